package planner

import "math/bits"

// Table describes an ID table and its layout. All values are in position
// within the header.
type Table struct {
	// Number is the table's number in [ID.Table].
	Number int `json:"number"`
	// Name says how the table's IDs were made, for people.
	Name string `json:"name"`
	// The table applies to a header when header & SelectMask == Select.
	Select     Header `json:"select"`
	SelectMask Header `json:"select_mask"`
	// Yes marks the bits of the yes-filter, and No those of each no-filter.
	Yes Header   `json:"yes"`
	No  []Header `json:"no"`
}

const (
	headerBits = 256
	// An allocation and its successor are installed together, so each has half
	// of the tables and half of a port's entries.
	tablesPerAllocation = MaxTables / 2
	maxNoFilters        = MaxEntries/2/tablesPerAllocation - 1
	// selectBits is how many leading bits hold a table's number. The first bit
	// differs between an allocation and its successor, so an allocation with one
	// table uses that bit alone.
	selectBits = 4
)

// layout divides the header, from its most significant bit: the select bits,
// the yes-filter, then the no-filters, each of at most 64 bits.
type layout struct {
	name                                  string
	number, selectBits, noFilters, noBits int
}

func (l *layout) yesBits() int      { return headerBits - l.selectBits - l.noFilters*l.noBits }
func (l *layout) noStart(j int) int { return headerBits - (l.noFilters-j)*l.noBits }

// selector returns the header that selects this table and holds nothing else.
func (l *layout) selector() Header { return Header{uint64(l.number) << (64 - selectBits)} }

func (l *layout) selects(h Header) bool {
	return (h[0]^l.selector()[0])&^(^uint64(0)>>l.selectBits) == 0
}

// placeNo moves the value of no-filter j to its position in the header.
func (l *layout) placeNo(j int, value uint64) (h Header) {
	last := l.noStart(j) + l.noBits - 1
	word, shift := last/64, 63-last%64
	h[word] = value << shift
	if word > 0 {
		h[word-1] = value >> (64 - shift)
	}
	return h
}

// noFiltersOf takes the no-filters out of a header.
func (l *layout) noFiltersOf(h Header) (filters [maxNoFilters]uint64) {
	for j := range l.noFilters {
		last := l.noStart(j) + l.noBits - 1
		word, shift := last/64, 63-last%64
		value := h[word] >> shift
		if word > 0 {
			value |= h[word-1] << (64 - shift)
		}
		filters[j] = value & (1<<l.noBits - 1)
	}
	return filters
}

func (l *layout) table() Table {
	t := Table{
		Number:     l.number,
		Name:       l.name,
		Select:     l.selector(),
		SelectMask: span(0, l.selectBits),
		Yes:        span(l.selectBits, l.yesBits()),
		No:         make([]Header, 0, l.noFilters),
	}
	for j := range l.noFilters {
		t.No = append(t.No, span(l.noStart(j), l.noBits))
	}
	return t
}

// linkID is a port's link ID in one table. The yes-ID is in position; the no-IDs
// are shifted down, so that each takes one word.
type linkID struct {
	yes Header
	no  [maxNoFilters]uint64
}

// vetoedBy returns the first of the no-filters that covers c, or none.
func (c *linkID) vetoedBy(filters []uint64) int {
	for j, filter := range filters {
		if c.no[j]&^filter == 0 {
			return j
		}
	}
	return none
}

// bit returns the header with only bit i set, counted from the most significant.
func bit(i int) (h Header) {
	h[i/64] = 1 << (63 - i%64)
	return h
}

// span returns the header with count bits set from bit first on.
func span(first, count int) (h Header) {
	for w := range h {
		from, to := max(first-64*w, 0), max(first+count-64*w, 0)
		h[w] = ^uint64(0) >> from &^ (^uint64(0) >> to)
	}
	return h
}

func (h Header) count() int {
	return bits.OnesCount64(h[0]) + bits.OnesCount64(h[1]) + bits.OnesCount64(h[2]) + bits.OnesCount64(h[3])
}

// positions yields the set bits, as [bit] numbers them.
func (h Header) positions(yield func(int) bool) {
	for w, word := range h {
		for word != 0 {
			i := bits.LeadingZeros64(word)
			if !yield(64*w + i) {
				return
			}
			word &^= 1 << (63 - i)
		}
	}
}
