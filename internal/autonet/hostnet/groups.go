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
// It is the router's state of RFC 3376 and RFC 3810, kept for a host and not for
// a link. A router must ask before it drops a group or source, since another host
// may want it; here a host's word is final.
type Groups struct {
	// Dropped counts the joins past [MaxGroups], and the source filters given up
	// for having too many sources.
	Dropped struct{ Joins, Filters uint64 }

	filters map[netip.Addr]*filter
	sources int
	// nothingBefore is a time before which nothing runs out.
	nothingBefore time.Time
}

type filter struct {
	// openUntil is when the host stops wanting every source but the excluded. It is
	// zero in include mode.
	openUntil time.Time
	excluded  map[netip.Addr]struct{}
	included  map[netip.Addr]time.Time
	// openedBy is Join, JoinV1 or IsExclude, and zero in include mode.
	openedBy RecordType
	// overflowed means that the host is in include mode, with more sources than are kept.
	overflowed bool
}

func (f *filter) size() int { return len(f.excluded) + len(f.included) }

func (f *filter) isEmpty() bool { return f.openedBy == 0 && len(f.included) == 0 }

func (f *filter) open(by RecordType, until time.Time, excluded []netip.Addr) {
	*f = filter{openUntil: until, openedBy: by}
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
		if delete(f.included, source); f.openedBy == 0 {
			continue
		}
		if f.excluded == nil {
			f.excluded = map[netip.Addr]struct{}{}
		}
		f.excluded[source] = struct{}{}
	}
}

func (f *filter) same(other *filter) bool {
	return f.openedBy == other.openedBy && maps.Equal(f.excluded, other.excluded) &&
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
	f := &filter{before.openUntil, maps.Clone(before.excluded), maps.Clone(before.included), before.openedBy, before.overflowed}
	switch r.Type {
	case IsInclude, Allow:
		// IsInclude may list only the sources that some router asked about.
		f.allow(r.Sources, until)
	case ToInclude, Leave:
		// A host splits a list that does not fit in a report over several records of
		// this type (RFC 3376, 4.2.16; RFC 3810, 5.2.15). So in include mode a record
		// adds its sources, and those that the host no longer wants run out.
		if len(r.Sources) == 0 || f.openedBy != 0 && !f.overflowed {
			*f = filter{}
		}
		f.allow(r.Sources, until)
	case IsExclude, ToExclude:
		f.open(IsExclude, until, r.Sources)
	case Join, JoinV1:
		f.open(r.Type, until, nil)
	case Block:
		f.block(r.Sources)
	}
	if isNew && !f.isEmpty() && len(g.filters) >= MaxGroups {
		g.Dropped.Joins++
		return false
	}
	if f.size() > MaxGroupSources || g.sources-before.size()+f.size() > MaxSources {
		including := f.openedBy == 0 || f.overflowed
		f.open(IsExclude, until, nil)
		f.overflowed = including
		g.Dropped.Filters++
	}
	g.sources += f.size() - before.size()
	g.keep(r.Group, f)
	g.lookAt(until)
	return !f.same(before)
}

func (g *Groups) lookAt(t time.Time) {
	if g.nothingBefore.IsZero() || t.Before(g.nothingBefore) {
		g.nothingBefore = t
	}
}

func (g *Groups) keep(group netip.Addr, f *filter) {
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
	return included || f.openedBy != 0 && !excluded
}

// Has reports whether the host is a member of a group, for any source.
func (g *Groups) Has(group netip.Addr) bool { return g.filters[group] != nil }

// List returns the host's groups, in order.
func (g *Groups) List() []netip.Addr {
	return slices.SortedFunc(maps.Keys(g.filters), netip.Addr.Compare)
}

// Overhear takes another host's record on the same link. A member of an early
// version keeps quiet when another has answered for the group, so a join renews
// it too. After a leave it must speak up by the given time.
func (g *Groups) Overhear(r Record, until time.Time) {
	switch f := g.filters[r.Group]; {
	case f == nil || f.openedBy != Join && f.openedBy != JoinV1:
	case r.Type == Join || r.Type == JoinV1:
		f.openUntil = until
	case r.Type == Leave && f.openedBy == Join && until.Before(f.openUntil):
		f.openUntil = until
		g.lookAt(until)
	}
}

// Expire drops what has run out, and returns the groups that it changed.
func (g *Groups) Expire(now time.Time) (changed []netip.Addr) {
	if now.Before(g.nothingBefore) {
		return nil
	}
	g.nothingBefore = time.Time{}
	for group, f := range g.filters {
		size, openedBy := f.size(), f.openedBy
		for source, until := range f.included {
			if now.Before(until) {
				g.lookAt(until)
			} else {
				delete(f.included, source)
			}
		}
		if now.Before(f.openUntil) {
			g.lookAt(f.openUntil)
		} else {
			*f = filter{included: f.included}
		}
		if f.size() != size || f.openedBy != openedBy {
			g.sources += f.size() - size
			g.keep(group, f)
			changed = append(changed, group)
		}
	}
	return changed
}

// Records returns records that rebuild the memberships, or renew them all.
func (g *Groups) Records() (records []Record) {
	for _, group := range g.List() {
		f := g.filters[group]
		if f.openedBy != 0 {
			records = append(records, Record{f.openedBy, group, slices.SortedFunc(maps.Keys(f.excluded), netip.Addr.Compare)})
		}
		if len(f.included) > 0 {
			records = append(records, Record{IsInclude, group, slices.SortedFunc(maps.Keys(f.included), netip.Addr.Compare)})
		}
	}
	return records
}
