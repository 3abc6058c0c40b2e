// Package capture finds the fabric's headers in packet captures and in hex.
package capture

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// maxPacket is the most that libpcap captures of an Ethernet frame.
const maxPacket = 256 << 10

var errFormat = errors.New("not a pcap or pcapng file")

// Packet is a wrapped frame in a capture.
type Packet struct {
	Wrapped
	// Number counts all the capture's frames from 1, as Wireshark does.
	Number int
	Time   time.Time
	// Length is the frame's length on the wire.
	Length int
}

// Read calls visit for each wrapped frame of a pcap or pcapng stream, which may
// be gzipped. It returns how many frames of any kind it read, after an error too.
func Read(r io.Reader, visit func(Packet) error) (frames int, err error) {
	next, err := open(bufio.NewReader(r))
	if err != nil {
		return 0, err
	}
	for ethernet, other := 0, layers.LinkTypeEthernet; ; {
		data, info, link, err := next()
		switch {
		case errors.Is(err, io.EOF) && info.CaptureLength == 0:
			if frames > 0 && ethernet == 0 {
				return frames, fmt.Errorf("the link type is %v, which lacks the MAC addresses that hold part of the header: capture on one interface, not on any", other)
			}
			return frames, nil
		case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
			return frames, fmt.Errorf("frame %d: the file ends in the middle of it", frames+1)
		case err != nil:
			return frames, fmt.Errorf("frame %d: the file is damaged: %w", frames+1, err)
		}
		if frames++; link != layers.LinkTypeEthernet {
			other = link
			continue
		}
		ethernet++
		if needed := bytesNeeded(data); len(data) < needed && info.Length >= needed {
			return frames, fmt.Errorf("frame %d: only %d bytes were captured, and the header takes the first %d: raise the snapshot length", frames, len(data), needed)
		}
		if wrapped, ok := Unwrap(data); ok {
			if err := visit(Packet{wrapped, frames, info.Timestamp, info.Length}); err != nil {
				return frames, err
			}
		}
	}
}

// bytesNeeded returns how much of a frame [Unwrap] needs, or 0 if it is not NSH.
func bytesNeeded(frame []byte) int {
	if w, ok := readWrapping(frame); ok && w.IsOnDetour() {
		return dataplane.Overhead + max(dataplane.Overhead, wrappingBytes(w.Inner()))
	}
	return wrappingBytes(frame)
}

// wrappingBytes is like bytesNeeded, for the outermost wrapping alone.
func wrappingBytes(frame []byte) int {
	const tagLength = 4
	switch {
	case dataplane.HasType(frame, dataplane.TypeNSH):
		return dataplane.Overhead
	case len(frame) >= dataplane.EthernetLength && dataplane.ParseHeaders(frame, 0).EtherType == dataplane.TypeNSH:
		// The outer tag's place is in the host's Ethernet header.
		return dataplane.Overhead + tagLength + dataplane.EthernetLength
	}
	return 0
}

type source func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error)

func open(r *bufio.Reader) (source, error) {
	if magic, _ := r.Peek(2); string(magic) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(r)
		if err != nil {
			return nil, err
		}
		r = bufio.NewReader(unzipped)
	}
	magic, err := r.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if string(magic) == "\n\r\r\n" {
		ng, err := pcapgo.NewNgReader(r, pcapgo.NgReaderOptions{WantMixedLinkType: true})
		if err != nil {
			return nil, fmt.Errorf("%w: %w", errFormat, err)
		}
		return func() (data []byte, info gopacket.CaptureInfo, link layers.LinkType, err error) {
			if data, info, err = ng.ReadPacketData(); err == nil {
				link, _ = info.AncillaryData[0].(layers.LinkType)
			}
			return data, info, link, err
		}, nil
	}
	pcap, err := pcapgo.NewReader(r)
	if err != nil {
		return nil, errFormat
	}
	pcap.SetSnaplen(maxPacket)
	return func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
		data, info, err := pcap.ReadPacketData()
		return data, info, pcap.LinkType(), err
	}, nil
}
