// Package p4v1 declares the P4Runtime messages that yesno uses. Only the
// P4Runtime driver and the embedded switch may import it, so that moving to the
// upstream module stays a small change.
package p4v1

import (
	"bytes"
	"math/bits"
)

//go:generate go run generate.go

// OutcomeTypeURL marks the result of one update in the details of a failed write.
const OutcomeTypeURL = "type.googleapis.com/p4.v1.Error"

// Shortest returns a big-endian number in P4Runtime's canonical form, which has
// no leading zeros but is never empty. The result may share b's memory.
func Shortest(b []byte) []byte {
	if b = bytes.TrimLeft(b, "\x00"); len(b) == 0 {
		return []byte{0}
	}
	return b
}

// AppendFixed appends a big-endian number in the whole bytes that a field of
// the given width takes, and reports whether it fits the field.
func AppendFixed(to, value []byte, width int) ([]byte, bool) {
	value = bytes.TrimLeft(value, "\x00")
	if len(value) > 0 && 8*(len(value)-1)+bits.Len8(value[0]) > width {
		return to, false
	}
	to = append(to, make([]byte, (width+7)/8-len(value))...)
	return append(to, value...), true
}

// Uint returns the low 32 bits of a big-endian number.
func Uint[Bytes string | []byte](b Bytes) (n uint32) {
	for i := range len(b) {
		n = n<<8 | uint32(b[i])
	}
	return n
}

// PortNumber returns the replica's port, in whichever form it was given.
func (r *Replica) PortNumber() uint32 {
	return r.GetEgressPort() | Uint(r.GetPort())
}
