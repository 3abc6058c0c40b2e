package pipeline

import "github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"

// The fields of a packet-in. A packet-out has only the first.
const (
	portMetadata    = 1
	floodedMetadata = 2
)

// NewPacketOut returns a packet-out to a port.
func NewPacketOut(port uint32, frame []byte) *p4v1.Packet {
	return &p4v1.Packet{Payload: frame, Metadata: []*p4v1.PacketMetadata{
		{MetadataId: portMetadata, Value: p4v1.Shortest(AppendPort(nil, port))},
	}}
}

// NewPacketIn returns a packet-in from a port. flooded marks a copy of a frame that
// the switch has forwarded.
func NewPacketIn(port uint32, flooded bool, frame []byte) *p4v1.Packet {
	packet, mark := NewPacketOut(port, frame), []byte{0}
	if flooded {
		mark[0] = 1
	}
	packet.Metadata = append(packet.Metadata, &p4v1.PacketMetadata{MetadataId: floodedMetadata, Value: mark})
	return packet
}

// ReadPacketOut returns the port of a packet-out, and whether its metadata is valid.
// As on BMv2, a missing port is zero.
func ReadPacketOut(packet *p4v1.Packet) (port uint32, ok bool) {
	values, ok := readMetadata(packet, portMetadata)
	return values[portMetadata], ok
}

// ReadPacketIn is the reverse of [NewPacketIn].
func ReadPacketIn(packet *p4v1.Packet) (port uint32, flooded, ok bool) {
	values, ok := readMetadata(packet, floodedMetadata)
	return values[portMetadata], values[floodedMetadata] != 0, ok
}

func readMetadata(packet *p4v1.Packet, lastID uint32) (values [floodedMetadata + 1]uint32, ok bool) {
	for _, m := range packet.Metadata {
		var buf [2]byte
		value, fits := p4v1.AppendFixed(buf[:0], m.Value, 16)
		if m.MetadataId == 0 || m.MetadataId > lastID || !fits {
			return values, false
		}
		values[m.MetadataId] = p4v1.Uint(value)
	}
	return values, true
}
