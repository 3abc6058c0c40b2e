package autonet

import (
	"net/netip"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/drops"
)

// routerTimeout is how long a multicast router is remembered: two of its queries at
// the default interval, which need not be ours.
const routerTimeout = 260 * time.Second

// groupID is an IP group in a VLAN.
type groupID struct {
	vlan  uint16
	group netip.Addr
}

// snooper follows hosts' IGMP and MLD (RFC 4541), and keeps the receivers of each
// group's flows the same as its members.
type snooper struct {
	config   *Config
	stations *stationTable
	flows    *flowSet
	querier  *querier
	// members holds the stations by group. Multicast routers are members of
	// [hostnet.EveryGroup].
	members index[groupID, *station]
}

// membershipExpiry returns when a membership that is reported now runs out.
func (x *snooper) membershipExpiry() time.Time {
	return time.Now().Add(hostnet.Robustness*x.config.QueryInterval + x.querier.responseTime())
}

// listeners returns the stations that want a source's packets to a group.
func (x *snooper) listeners(vlan uint16, group, source netip.Addr) (stations []*station) {
	every := hostnet.EveryGroup(group)
	for s := range x.members[groupID{vlan, every}] {
		stations = append(stations, s)
	}
	for s := range x.members[groupID{vlan, group}] {
		if !s.groups.Has(every) && s.groups.Wants(group, source) {
			stations = append(stations, s)
		}
	}
	return stations
}

// takeReport takes a host's report, and returns the ports to pass it on to. Those
// are the multicast routers' alone: a host of an early version that heard it would
// keep quiet about its own membership.
func (x *snooper) takeReport(s *station, f *hostnet.Frame) (routers []Port) {
	for _, r := range f.Records {
		until := x.membershipExpiry()
		if r.Type == hostnet.Leave {
			until = time.Now().Add(lastMemberTime)
			x.querier.schedule(query{s.port, s.VLAN, r.Group})
		}
		if r.Type >= hostnet.Join {
			for other := range x.stations.byPort[s.port] {
				if other != s && other.VLAN == s.VLAN {
					other.groups.Overhear(r, until)
				}
			}
		}
		if r.Type == hostnet.Leave && x.config.Switches.Port(s.port).Hosts > 1 && s.groups.Has(r.Group) {
			// It may have reported for a neighbour that kept quiet, so the port keeps
			// the group until that neighbour has had time to answer the query.
			r.Type = hostnet.IsExclude
		}
		x.apply(s, r, until)
	}
	for router := range x.members[groupID{s.VLAN, hostnet.EveryGroup(f.SourceIP)}] {
		routers = append(routers, router.port)
	}
	return routers
}

// addRouter makes a multicast router a member of every group of its IP version.
func (x *snooper) addRouter(s *station, address netip.Addr) {
	until := time.Now().Add(max(routerTimeout, time.Until(x.membershipExpiry())))
	x.apply(s, hostnet.Record{Type: hostnet.IsExclude, Group: hostnet.EveryGroup(address)}, until)
}

func (x *snooper) apply(s *station, r hostnet.Record, until time.Time) {
	before := s.groups.Dropped
	if s.groups.Apply(r, until) {
		x.membershipChanged(s, r.Group)
	}
	if s.groups.Dropped.Joins != before.Joins {
		x.config.Drops.Count(drops.Groups, s.name)
	}
	if s.groups.Dropped.Filters != before.Filters {
		x.config.Drops.Count(drops.Sources, s.name)
	}
}

func (x *snooper) membershipChanged(s *station, group netip.Addr) {
	x.members.set(groupID{s.VLAN, group}, s, s.groups.Has(group))
	x.updateGroupFlows(s, group)
	x.config.Changed(s.StationID)
}

// updateFlows is updateGroupFlows for each of a station's groups.
func (x *snooper) updateFlows(s *station) {
	for _, group := range s.groups.List() {
		x.updateGroupFlows(s, group)
	}
}

// updateGroupFlows adds a station to each flow of a group, or takes it out, as its
// membership and port now say.
func (x *snooper) updateGroupFlows(s *station, group netip.Addr) {
	if group.IsUnspecified() {
		for to := range x.flows.byDestination {
			if vlanOf(to) == s.VLAN && to.IP.BitLen() == group.BitLen() {
				x.updateGroupFlows(s, to.IP)
			}
		}
		return
	}
	for f := range x.flows.byDestination[dataplane.FlowKey{VLAN: dataplane.InVLAN(s.VLAN), IP: group}] {
		x.flows.setReceiver(f, s.name, s.port.isKnown() && s.port != f.sender.port && s.groups.Wants(group, f.Key.Source))
	}
}

// expire drops the memberships that a station has not reported again in time. While
// its switch is not connected its reports cannot be heard, so they are all renewed.
func (x *snooper) expire(s *station) {
	if s.port.isKnown() && x.config.Switches.Session(s.port.Switch) == nil {
		for _, r := range s.groups.Records() {
			s.groups.Apply(r, x.membershipExpiry())
		}
	}
	for _, group := range s.groups.Expire(time.Now()) {
		x.membershipChanged(s, group)
	}
}

func (x *snooper) expireAt(at Port) {
	for s := range x.stations.byPort[at] {
		x.expire(s)
	}
}

func (x *snooper) expireAll() {
	for _, s := range x.stations.byID {
		x.expire(s)
	}
}

func (x *snooper) restore(s *station, records []hostnet.Record) {
	for _, r := range records {
		s.groups.Apply(r, x.membershipExpiry())
		x.members.set(groupID{s.VLAN, r.Group}, s, s.groups.Has(r.Group))
	}
}

// forget takes a station that is gone out of every group.
func (x *snooper) forget(s *station) {
	for _, group := range s.groups.List() {
		x.members.set(groupID{s.VLAN, group}, s, false)
	}
}
