package planner

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/topology"
)

// The stored form is the magic, a format byte, the fields in the order of
// MarshalBinary, and a CRC-32 of all that. Numbers are unsigned varints, and a
// string is its length and its bytes. It holds every bit of every ID, and so
// does not depend on how they were chosen.
const (
	magic  = "YNID"
	format = 1
)

var errDamaged = errors.New("the stored link IDs are damaged")

// MarshalBinary implements [encoding.BinaryMarshaler]. Equal allocations give
// equal bytes.
func (a *Allocation) MarshalBinary() ([]byte, error) {
	w := writer(append([]byte(magic), format))
	w.text(string(a.options.Profile))
	w.number(a.options.Seed)
	w.flag(a.options.YesOnly)
	w.number(uint64(len(a.tables)))
	for _, l := range a.tables {
		w.text(l.name)
		w.number(uint64(l.number), uint64(l.selectBits), uint64(l.noFilters), uint64(l.noBits))
	}
	w.number(uint64(len(a.ports)))
	for _, p := range slices.SortedFunc(maps.Keys(a.ports), comparePorts) {
		ids := a.ports[p]
		w.port(p)
		w.port(ids.peer)
		w.flag(ids.late)
		for t, c := range ids.linkIDs {
			w.bits(c.yes)
			w.number(c.no[:a.tables[t].noFilters]...)
		}
	}
	return binary.BigEndian.AppendUint32(w, crc32.ChecksumIEEE(w)), nil
}

func comparePorts(a, b topology.Port) int {
	return cmp.Or(strings.Compare(a.Switch, b.Switch), cmp.Compare(a.Number, b.Number))
}

// UnmarshalBinary implements [encoding.BinaryUnmarshaler]. It refuses damaged
// data and newer formats, and then leaves a as it was.
func (a *Allocation) UnmarshalBinary(data []byte) error {
	end := len(data) - crc32.Size
	if end <= len(magic) || string(data[:len(magic)]) != magic {
		return errDamaged
	}
	if got := data[len(magic)]; got != format {
		return fmt.Errorf("the stored link IDs have format %d, and this version reads format %d", got, format)
	}
	if crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return errDamaged
	}
	r := reader{rest: data[len(magic)+1 : end]}
	read := Allocation{ports: map[topology.Port]portIDs{}}
	read.options = Options{Profile: Profile(r.text()), Seed: r.number(1<<64 - 1), YesOnly: r.flag()}
	for range r.size(tablesPerAllocation) {
		read.tables = append(read.tables, r.layout())
	}
	for n := r.size(len(r.rest)); n > 0 && !r.failed; n-- {
		p, ids := r.port(), portIDs{peer: r.port(), late: r.flag()}
		for t := range read.tables {
			ids.linkIDs = append(ids.linkIDs, r.linkID(&read.tables[t]))
		}
		read.ports[p] = ids
	}
	if r.failed || len(r.rest) > 0 || read.options.check() != nil || !read.tablesAreValid() {
		return errDamaged
	}
	*a = read
	return nil
}

// tablesAreValid reports whether there is a table, and no header selects two.
func (a *Allocation) tablesAreValid() bool {
	for t, l := range a.tables {
		if a.selected(l.selector()) != t || len(a.tables) > 1 && (l.selectBits != selectBits || a.isPrivate()) {
			return false
		}
	}
	return len(a.tables) > 0 && (!a.isPrivate() || a.tables[0].yesBits() == privateBits)
}

type writer []byte

func (w *writer) number(numbers ...uint64) {
	for _, n := range numbers {
		*w = binary.AppendUvarint(*w, n)
	}
}

func (w *writer) flag(set bool) {
	if set {
		w.number(1)
	} else {
		w.number(0)
	}
}

func (w *writer) text(s string) {
	w.number(uint64(len(s)))
	*w = append(*w, s...)
}

func (w *writer) port(p topology.Port) {
	w.text(p.Switch)
	w.number(uint64(p.Number))
}

// bits writes the count of set bits, then the position of each.
func (w *writer) bits(h Header) {
	w.number(uint64(h.count()))
	for i := range h.positions {
		w.number(uint64(i))
	}
}

// reader returns zeros after its first failure.
type reader struct {
	rest   []byte
	failed bool
}

func (r *reader) require(ok bool) { r.failed = r.failed || !ok }

func (r *reader) number(limit uint64) uint64 {
	n, size := binary.Uvarint(r.rest)
	if r.require(size > 0 && n <= limit); r.failed {
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

func (r *reader) flag() bool         { return r.number(1) == 1 }
func (r *reader) size(limit int) int { return int(r.number(uint64(limit))) }

func (r *reader) text() string {
	n := r.size(len(r.rest))
	if r.require(n <= len(r.rest)); r.failed {
		return ""
	}
	s := string(r.rest[:n])
	r.rest = r.rest[n:]
	return s
}

func (r *reader) port() topology.Port {
	return topology.Port{Switch: r.text(), Number: uint32(r.number(1<<32 - 1))}
}

func (r *reader) layout() layout {
	l := layout{
		name:       r.text(),
		number:     r.size(MaxTables - 1),
		selectBits: r.size(selectBits),
		noFilters:  r.size(maxNoFilters),
		noBits:     r.size(64),
	}
	// Extend needs room to draw IDs, and the number must fit the select bits.
	r.require(l.noFilters == 0 || l.noBits >= 8)
	r.require(span(0, l.selectBits).Covers(l.selector()))
	return l
}

func (r *reader) linkID(l *layout) (c linkID) {
	for range r.size(headerBits) {
		c.yes = c.yes.Or(bit(r.size(headerBits - 1)))
	}
	r.require(span(l.selectBits, l.yesBits()).Covers(c.yes))
	for j := range l.noFilters {
		c.no[j] = r.number(1<<l.noBits - 1)
		r.require(c.no[j] != 0)
	}
	return c
}
