//go:build linux

package datapath

import (
	"encoding/binary"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// ReadLabel returns the frame that the program has sent to the tap, the port that it arrived on,
// and whether it is the copy of a flood. ok is false for anything else on the tap.
func ReadLabel(data []byte) (port uint32, isCopy bool, frame []byte, ok bool) {
	if !dataplane.HasType(data, uint16(bpfLabelLABEL_TYPE)) || int(data[bpfLabelLABEL_LENGTH_AT]) > len(data) {
		return 0, false, nil, false
	}
	port = uint32(binary.BigEndian.Uint16(data[bpfLabelLABEL_PORT_AT:]))
	return port, data[bpfLabelLABEL_IS_COPY_AT] != 0, data[data[bpfLabelLABEL_LENGTH_AT]:], true
}

// LabelLoopback returns what the tap must be sent for a frame to arrive on [dataplane.Loopback].
func LabelLoopback(frame []byte) []byte {
	label := make([]byte, dataplane.EthernetLength, dataplane.EthernetLength+len(frame))
	label[bpfLabelLABEL_LENGTH_AT] = dataplane.EthernetLength
	binary.BigEndian.PutUint16(label[dataplane.EthernetLength-2:], uint16(bpfLabelLABEL_TYPE))
	return append(label, frame...)
}
