// Package openflow speaks the little of OpenFlow 1.4 that go-openvswitch lacks:
// a lasting connection with a role, packets in and out, port status, meters, and
// reading rules back. It builds no rules: those are opaque messages, which
// ovs-ofctl encodes.
package openflow

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

const (
	version    = 5 // OpenFlow 1.4, the first with bundles and role status
	headerSize = 8
	maxSize    = 1<<16 - 1
)

// Message types.
const (
	typeHello            = 0
	typeError            = 1
	typeEchoRequest      = 2
	typeEchoReply        = 3
	typeSetConfig        = 9
	typePacketIn         = 10
	typePortStatus       = 12
	typePacketOut        = 13
	typeFlowMod          = 14
	typeMultipartRequest = 18
	typeMultipartReply   = 19
	typeBarrierRequest   = 20
	typeBarrierReply     = 21
	typeRoleRequest      = 24
	typeMeterMod         = 29
	typeRoleStatus       = 30
	typeBundleControl    = 33
	typeBundleAdd        = 34
)

// Multipart types.
const (
	multipartFlow          = 1
	multipartMeterStats    = 9
	multipartMeterConfig   = 10
	multipartMeterFeatures = 11
	multipartPortDesc      = 13
)

// Bundle control types. Each reply's is one more than its request's.
const (
	bundleOpen    = 0
	bundleCommit  = 4
	bundleDiscard = 6
)

// Port numbers.
const (
	// PortTable, as an output, is the switch's own pipeline.
	PortTable = 0xfffffff9
	// PortController is where a frame that the controller sent arrives from.
	PortController = 0xfffffffd
)

// AllTables selects every table in [Conn.Rules].
const AllTables = 0xff

const (
	roleMaster          = 2
	none         uint32 = 0xffffffff // no buffer, any port, any group
	bundleFlags         = 3          // atomic and ordered
	multipartMin        = 8          // type, flags and padding
)

var be = binary.BigEndian

// Message is one whole OpenFlow message, header included.
type Message []byte

func (m Message) kind() uint8  { return m[1] }
func (m Message) xid() uint32  { return be.Uint32(m[4:]) }
func (m Message) body() []byte { return m[headerSize:] }

func (m Message) withXID(xid uint32) Message {
	be.PutUint32(m[4:], xid)
	return m
}

// newMessage lays out fields, each a sized integer or a byte slice, in order.
func newMessage(kind uint8, fields ...any) Message {
	m := append(make(Message, 0, 64), version, kind, 0, 0, 0, 0, 0, 0)
	for _, field := range fields {
		switch field := field.(type) {
		case uint8:
			m = append(m, field)
		case uint16:
			m = be.AppendUint16(m, field)
		case uint32:
			m = be.AppendUint32(m, field)
		case uint64:
			m = be.AppendUint64(m, field)
		default:
			m = append(m, field.([]byte)...)
		}
	}
	be.PutUint16(m[2:], uint16(len(m)))
	return m
}

func pad(n int) []byte { return make([]byte, n) }

func readMessage(r io.Reader) (Message, error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	size := int(be.Uint16(header[2:]))
	if size < headerSize {
		return nil, fmt.Errorf("an OpenFlow message claims a length of %d", size)
	}
	m := make(Message, size)
	copy(m, header[:])
	_, err := io.ReadFull(r, m.body())
	return m, err
}

const helloVersionBitmap = 1

func hello() Message {
	return newMessage(typeHello, uint16(helloVersionBitmap), uint16(8), uint32(1<<version))
}

// checkHello returns nil when the peer's first message offers our version.
func checkHello(m Message) error {
	if m.kind() != typeHello {
		return errors.New("the peer does not speak OpenFlow")
	}
	offered := m[0] >= version
	for b := m.body(); len(b) >= 8; {
		if be.Uint16(b) == helloVersionBitmap {
			offered = be.Uint32(b[4:])&(1<<version) != 0
			break
		}
		b = b[min(max(roundUp(int(be.Uint16(b[2:]))), 8), len(b)):]
	}
	if !offered {
		return errors.New("the bridge does not offer OpenFlow 1.4: add OpenFlow14 to its protocols")
	}
	return nil
}

func roundUp(n int) int { return (n + 7) &^ 7 }

func claimMaster(generation uint64) Message {
	return newMessage(typeRoleRequest, uint32(roleMaster), pad(4), generation)
}

// setConfig asks for events, which Open vSwitch withholds from a connection
// that it did not start until miss_send_len is set. The flag is its "nx-match"
// mode, in which a first fragment shows its transport ports.
func setConfig() Message {
	const fragmentsNXMatch, wholeFrame = 3, 0xffff
	return newMessage(typeSetConfig, uint16(fragmentsNXMatch), uint16(wholeFrame))
}

func describePorts() Message {
	return newMessage(typeMultipartRequest, uint16(multipartPortDesc), pad(6))
}

func describeRules(table uint8, cookie, mask uint64) Message {
	const matchOXM, emptyMatchSize = 1, 4
	return newMessage(typeMultipartRequest, uint16(multipartFlow), pad(6),
		table, pad(3), none, none, pad(4), cookie, mask,
		uint16(matchOXM), uint16(emptyMatchSize), pad(4))
}

// packetOutSize is the size of a packet-out without its frame.
const packetOutSize = 40

// packetOut sends a frame by a port, after some encoded actions.
func packetOut(port uint32, frame, actions []byte) Message {
	const actionOutput, actionSize, wholeFrame = 0, 16, 0xffff
	return newMessage(typePacketOut, none, uint32(PortController), uint16(len(actions)+actionSize), pad(6),
		actions, uint16(actionOutput), uint16(actionSize), port, uint16(wholeFrame), pad(6), frame)
}

// wrapActions returns Open vSwitch's actions encap(nsh) and encap(ethernet).
func wrapActions() (actions []byte) {
	const experimenter, size, nicira, encap = 0xffff, 16, 0x2320, 46
	const packetNSH, packetEthernet = 1<<16 | 0x894f, 0
	for _, packetType := range []uint32{packetNSH, packetEthernet} {
		actions = append(actions, newMessage(0, uint16(experimenter), uint16(size), uint32(nicira), uint16(encap), pad(2), packetType).body()...)
	}
	return actions
}

func bundleControl(id uint32, action uint16) Message {
	return newMessage(typeBundleControl, id, action, uint16(bundleFlags))
}

// bundleAdd wraps m. The two must carry the same transaction ID.
func bundleAdd(id, xid uint32, m Message) Message {
	add := newMessage(typeBundleAdd, id, pad(2), uint16(bundleFlags), []byte(m))
	Message(add.body()[8:]).withXID(xid)
	return add.withXID(xid)
}
