package planner

// Limits of the wire format and of the switches.
const (
	// MaxHops is the most links that a packet can cross: the NSH TTL has six bits.
	MaxHops = 63
	// MaxCopies is the most headers that one flow may need.
	MaxCopies = 256
	// MaxTables is the most ID tables in a fabric at one time.
	MaxTables = 16
	// MaxEntries is the most filter entries that a port holds at one time.
	MaxEntries = 64
)

// ID is a port's link ID in one table. All values are in position within the
// header.
type ID struct {
	// Table numbers the ID table, from 0 to MaxTables-1.
	Table int
	// The table applies to a header when header & SelectMask == Select.
	Select, SelectMask Header
	// Yes is the port's bits in the yes-filter.
	Yes Header
	// No is the port's bits in each no-filter.
	No []Header
}

// Forwards reports whether a packet with header h leaves by the port that
// holds this ID. It is the whole forwarding rule, apart from the checks of the
// arrival port and the TTL.
func (id *ID) Forwards(h Header) bool {
	if h.And(id.SelectMask) != id.Select || !h.Covers(id.Yes) {
		return false
	}
	for _, no := range id.No {
		if h.Covers(no) {
			return false
		}
	}
	return true
}
