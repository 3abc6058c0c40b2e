package hostnet

import (
	"maps"
	"net/netip"
	"slices"
	"time"
)

// RecordType says how a record changes a membership. Its values are stored.
type RecordType uint8

// The first six are those of IGMPv3 and MLDv2.
const (
	IsInclude RecordType = iota + 1
	IsExclude
	ToInclude
	ToExclude
	Allow
	Block
	// Join and Leave are from IGMPv2 and MLDv1.
	Join
	Leave
	// JoinV1 is from IGMPv1, whose hosts never say that they leave.
	JoinV1
)

// Record is what a host says of one group.
type Record struct {
	Type    RecordType   `json:"type"`
	Group   netip.Addr   `json:"group"`
	Sources []netip.Addr `json:"sources,omitempty"`
}

// Limits on one host. Further groups are ignored. A membership that would pass a
// limit on sources gets every source, and the host filters them itself.
const (
	MaxGroups       = 4096
	MaxGroupSources = 64
	MaxSources      = 4 * MaxGroups
)

// EveryGroup returns the address that stands for all the groups of ip's family.
// Multicast routers are members of it, and general queries ask for it.
func EveryGroup(ip netip.Addr) netip.Addr {
	if ip.Is4() {
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}

// Groups is the memberships of one host. The zero value has none.
//
// It is the router's state of RFC 3376 and RFC 3810, kept for each host and not for
// each link. A router must send a query before it drops a group or source, since
// another host on the link may want it. Here a leave can take effect at once.
type Groups struct {
	// Dropped counts the joins past [MaxGroups], and the source filters given up
	// for having too many sources.
	Dropped struct{ Joins, Filters uint64 }

	filters map[netip.Addr]*filter
	sources int
	// nextExpiry is no later than the first timer, so that Expire can skip its scan.
	nextExpiry time.Time
}

// filter is a host's source filter for one group. In include mode the host wants the
// included sources alone, and in exclude mode every source but the excluded.
type filter struct {
	// excludeUntil is the group timer: when the filter goes back from exclude mode to
	// include mode. It is zero in include mode.
	excludeUntil time.Time
	excluded     map[netip.Addr]struct{}
	included     map[netip.Addr]time.Time
	// excludeBy is the record that began exclude mode: Join, JoinV1 or IsExclude. It
	// is zero in include mode.
	excludeBy RecordType
	// overflowed means that the host is in include mode, with more sources than are
	// kept. The filter is then in exclude mode, and lets every source through.
	overflowed bool
}

func (f *filter) size() int { return len(f.excluded) + len(f.included) }

func (f *filter) isEmpty() bool { return f.excludeBy == 0 && len(f.included) == 0 }

func (f *filter) setExclude(by RecordType, until time.Time, excluded []netip.Addr) {
	*f = filter{excludeUntil: until, excludeBy: by}
	f.block(excluded)
}

func (f *filter) allow(sources []netip.Addr, until time.Time) {
	for _, source := range sources {
		if f.included == nil {
			f.included = map[netip.Addr]time.Time{}
		}
		f.included[source] = until
		delete(f.excluded, source)
	}
}

func (f *filter) block(sources []netip.Addr) {
	for _, source := range sources {
		if delete(f.included, source); f.excludeBy == 0 {
			continue
		}
		if f.excluded == nil {
			f.excluded = map[netip.Addr]struct{}{}
		}
		f.excluded[source] = struct{}{}
	}
}

func (f *filter) same(other *filter) bool {
	return f.excludeBy == other.excludeBy && maps.Equal(f.excluded, other.excluded) &&
		maps.EqualFunc(f.included, other.included, func(_, _ time.Time) bool { return true })
}

// Apply takes a record that holds until the given time, and reports whether it
// changed more than timers.
func (g *Groups) Apply(r Record, until time.Time) (changed bool) {
	before := g.filters[r.Group]
	isNew := before == nil
	if isNew {
		before = new(filter)
	}
	f := &filter{before.excludeUntil, maps.Clone(before.excluded), maps.Clone(before.included), before.excludeBy, before.overflowed}
	switch r.Type {
	case IsInclude, Allow:
		// IsInclude may list only the sources that some router asked about.
		f.allow(r.Sources, until)
	case ToInclude, Leave:
		// A host splits a list that does not fit in a report over several records of
		// this type (RFC 3376, 4.2.16; RFC 3810, 5.2.15). So in include mode a record
		// adds its sources, and those that the host no longer wants run out.
		if len(r.Sources) == 0 || f.excludeBy != 0 && !f.overflowed {
			*f = filter{}
		}
		f.allow(r.Sources, until)
	case IsExclude, ToExclude:
		f.setExclude(IsExclude, until, r.Sources)
	case Join, JoinV1:
		f.setExclude(r.Type, until, nil)
	case Block:
		f.block(r.Sources)
	}
	if isNew && !f.isEmpty() && len(g.filters) >= MaxGroups {
		g.Dropped.Joins++
		return false
	}
	if f.size() > MaxGroupSources || g.sources-before.size()+f.size() > MaxSources {
		including := f.excludeBy == 0 || f.overflowed
		f.setExclude(IsExclude, until, nil)
		f.overflowed = including
		g.Dropped.Filters++
	}
	g.sources += f.size() - before.size()
	g.store(r.Group, f)
	g.noteExpiry(until)
	return !f.same(before)
}

func (g *Groups) noteExpiry(t time.Time) {
	if g.nextExpiry.IsZero() || t.Before(g.nextExpiry) {
		g.nextExpiry = t
	}
}

func (g *Groups) store(group netip.Addr, f *filter) {
	switch {
	case f.isEmpty():
		delete(g.filters, group)
	case g.filters == nil:
		g.filters = map[netip.Addr]*filter{group: f}
	default:
		g.filters[group] = f
	}
}

// Wants reports whether the host should get a source's packets to a group.
func (g *Groups) Wants(group, source netip.Addr) bool {
	if g.Has(EveryGroup(group)) {
		return true
	}
	f := g.filters[group]
	if f == nil {
		return false
	}
	_, included := f.included[source]
	_, excluded := f.excluded[source]
	return included || f.excludeBy != 0 && !excluded
}

// Filter returns, in order, the only sources of a group that the host wants, or else those
// that it does not want.
func (g *Groups) Filter(group netip.Addr) (only, except []netip.Addr) {
	switch f := g.filters[group]; {
	case f == nil || g.Has(EveryGroup(group)):
		return nil, nil
	case f.excludeBy == 0:
		return slices.SortedFunc(maps.Keys(f.included), netip.Addr.Compare), nil
	default:
		return nil, slices.SortedFunc(maps.Keys(f.excluded), netip.Addr.Compare)
	}
}

// IsSelective reports whether the host wants a group only from sources that it has named.
func (g *Groups) IsSelective(group netip.Addr) bool {
	f := g.filters[group]
	return f != nil && f.excludeBy == 0
}

// Has reports whether the host is a member of a group, for any source.
func (g *Groups) Has(group netip.Addr) bool { return g.filters[group] != nil }

// List returns the host's groups, in order.
func (g *Groups) List() []netip.Addr {
	return slices.SortedFunc(maps.Keys(g.filters), netip.Addr.Compare)
}

// Overhear takes a record from another host on the same link. In IGMPv1, IGMPv2 and
// MLDv1 a member suppresses its report when it hears another's, so another's join
// renews this host's membership too. After another's leave, this host must report by
// the given time.
func (g *Groups) Overhear(r Record, until time.Time) {
	switch f := g.filters[r.Group]; {
	case f == nil || f.excludeBy != Join && f.excludeBy != JoinV1:
	case r.Type == Join || r.Type == JoinV1:
		f.excludeUntil = until
	case r.Type == Leave && f.excludeBy == Join && until.Before(f.excludeUntil):
		f.excludeUntil = until
		g.noteExpiry(until)
	}
}

// Expire drops what has run out, and returns the groups that it changed.
func (g *Groups) Expire(now time.Time) (changed []netip.Addr) {
	if now.Before(g.nextExpiry) {
		return nil
	}
	g.nextExpiry = time.Time{}
	for group, f := range g.filters {
		size, excludeBy := f.size(), f.excludeBy
		for source, until := range f.included {
			if now.Before(until) {
				g.noteExpiry(until)
			} else {
				delete(f.included, source)
			}
		}
		if now.Before(f.excludeUntil) {
			g.noteExpiry(f.excludeUntil)
		} else {
			*f = filter{included: f.included}
		}
		if f.size() != size || f.excludeBy != excludeBy {
			g.sources += f.size() - size
			g.store(group, f)
			changed = append(changed, group)
		}
	}
	return changed
}

// Records returns records that rebuild the memberships, or renew them all.
func (g *Groups) Records() (records []Record) {
	for _, group := range g.List() {
		f := g.filters[group]
		if f.excludeBy != 0 {
			records = append(records, Record{f.excludeBy, group, slices.SortedFunc(maps.Keys(f.excluded), netip.Addr.Compare)})
		}
		if len(f.included) > 0 {
			records = append(records, Record{IsInclude, group, slices.SortedFunc(maps.Keys(f.included), netip.Addr.Compare)})
		}
	}
	return records
}
