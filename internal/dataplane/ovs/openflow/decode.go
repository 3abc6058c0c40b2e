package openflow

import (
	"errors"
	"fmt"

	"github.com/zeebo/xxh3"
)

var errMalformed = errors.New("malformed OpenFlow message")

// Error is an error message from the switch: its type in the high half, and its
// code in the low.
type Error uint32

// Errors that callers tell apart.
const (
	ErrNotMaster   Error = 1<<16 | 10
	ErrTableFull   Error = 5<<16 | 1
	ErrStaleRole   Error = 11 << 16
	ErrOutOfMeters Error = 12<<16 | 10
)

func (e Error) Error() string {
	switch e {
	case ErrNotMaster:
		return "another controller has taken the switch"
	case ErrTableFull:
		return "the switch's table is full"
	case ErrStaleRole:
		return "the switch has seen a controller with a later term"
	case ErrOutOfMeters:
		return "the switch has no more meters"
	}
	return fmt.Sprintf("OpenFlow error of type %d, code %d", e>>16, e&0xffff)
}

func decodeError(m Message) error {
	if len(m.body()) < 4 {
		return errMalformed
	}
	return Error(be.Uint32(m.body()))
}

// splitMatch returns the fields of the match that b starts with, and what
// follows its padding.
func splitMatch(b []byte) (fields, rest []byte, err error) {
	if len(b) < 4 {
		return nil, nil, errMalformed
	}
	size := int(be.Uint16(b[2:]))
	if size < 4 || roundUp(size) > len(b) {
		return nil, nil, errMalformed
	}
	return b[4:size], b[roundUp(size):], nil
}

func decodePacketIn(body []byte) (table uint8, port uint32, frame []byte, err error) {
	const tableAt, matchAt, inPortField = 7, 16, 0x80000004
	if len(body) < matchAt {
		return 0, 0, nil, errMalformed
	}
	fields, rest, err := splitMatch(body[matchAt:])
	if err != nil || len(rest) < 2 {
		return 0, 0, nil, errMalformed
	}
	for len(fields) >= 8 {
		if be.Uint32(fields) == inPortField {
			return body[tableAt], be.Uint32(fields[4:]), rest[2:], nil
		}
		fields = fields[min(4+int(fields[3]), len(fields)):]
	}
	return 0, 0, nil, errMalformed
}

// eachRecord visits a list of records. Each has at least minSize bytes, and its own
// size at sizeAt.
func eachRecord(b []byte, sizeAt, minSize int, visit func(record []byte)) error {
	for len(b) > 0 {
		if len(b) < minSize {
			return errMalformed
		}
		size := int(be.Uint16(b[sizeAt:]))
		if size < minSize || size > len(b) {
			return errMalformed
		}
		visit(b[:size])
		b = b[size:]
	}
	return nil
}

// decodePorts reports each port in a list of port descriptions.
func decodePorts(b []byte, report func(port uint32, up bool)) error {
	const sizeAt, fixedSize, configAt, stateAt, down = 4, 40, 32, 36, 1
	return eachRecord(b, sizeAt, fixedSize, func(port []byte) {
		report(be.Uint32(port), (be.Uint32(port[configAt:])|be.Uint32(port[stateAt:]))&down == 0)
	})
}

func decodePortStatus(body []byte, report func(port uint32, up bool)) error {
	const portAt, reasonDelete = 8, 1
	if len(body) < portAt {
		return errMalformed
	}
	return decodePorts(body[portAt:], func(port uint32, up bool) { report(port, up && body[0] != reasonDelete) })
}

// Digest stands for a rule as it is encoded, so that the rule that a switch
// holds can be compared with the one that it was sent.
type Digest struct {
	// Match is a hash of the table, the priority and the match. Adding a rule replaces
	// the one that has the same three.
	Match uint64
	// Actions is a hash of the instructions and the timeouts.
	Actions uint64
}

// digest returns a rule's digest. timeouts is the idle and the hard timeout
// together, and b is the encoded match followed by the instructions.
func digest(table uint8, priority uint16, timeouts uint32, b []byte) (Digest, error) {
	fields, instructions, err := splitMatch(b)
	return Digest{
		Match:   xxh3.HashSeed(fields, uint64(table)<<16|uint64(priority)),
		Actions: xxh3.HashSeed(instructions, uint64(timeouts)),
	}, err
}

// Digest returns the digest of the rule that a flow-mod adds.
func (m Message) Digest() (Digest, error) {
	const tableAt, timeoutsAt, priorityAt, matchAt = 16, 18, 22, 40
	b := m.body()
	if m.kind() != typeFlowMod || len(b) < matchAt {
		return Digest{}, errMalformed
	}
	return digest(b[tableAt], be.Uint16(b[priorityAt:]), be.Uint32(b[timeoutsAt:]), b[matchAt:])
}

// Rule is a rule that a switch holds.
type Rule struct {
	Cookie         uint64
	Digest         Digest
	Packets, Bytes uint64
	Table          uint8
	Priority       uint16
}

func appendRules(rules []Rule, b []byte) ([]Rule, error) {
	const tableAt, priorityAt, timeoutsAt, cookieAt, packetsAt, bytesAt, matchAt = 2, 12, 14, 24, 32, 40, 48
	for len(b) > 0 {
		if len(b) < matchAt {
			return nil, errMalformed
		}
		size := int(be.Uint16(b))
		if size < matchAt || size > len(b) {
			return nil, errMalformed
		}
		d, err := digest(b[tableAt], be.Uint16(b[priorityAt:]), be.Uint32(b[timeoutsAt:]), b[matchAt:size])
		if err != nil {
			return nil, err
		}
		rules = append(rules, Rule{be.Uint64(b[cookieAt:]), d, be.Uint64(b[packetsAt:]), be.Uint64(b[bytesAt:]),
			b[tableAt], be.Uint16(b[priorityAt:])})
		b = b[size:]
	}
	return rules, nil
}

// multipart returns what a multipart reply of the given type holds.
func multipart(m Message, kind uint16) ([]byte, bool) {
	b := m.body()
	if m.kind() != typeMultipartReply || len(b) < multipartMin || be.Uint16(b) != kind {
		return nil, false
	}
	return b[multipartMin:], true
}
