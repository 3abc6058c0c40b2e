package controller

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/drops"
)

// maxLeads bounds the flows that one inquiry examines.
const maxLeads = 32

// inquiry is the part of a [Diagnosis] that the state alone decides. Its methods need the state
// lock. Its own findings are those that hold for every flow.
type inquiry struct {
	findings
	planner      *flowPlanner
	auto         *autonet.Network
	declaredOnly bool
	group        netip.Addr

	hostName   string
	host       *host
	isHost     func(name string) bool
	source     *host // nil for any
	joins      []autonet.Join
	unexamined int
}

// run returns a lead for each flow to the group, or none if the inquiry has a verdict of its own.
func (q *inquiry) run(question GroupQuestion) (leads []*lead, err error) {
	if question.Source != "" {
		if q.source, err = q.planner.hosts.find(question.Source); err != nil {
			return nil, refuse(ErrInvalid, "source", "%v", err)
		}
	}
	if !q.checkHost(question.Host) {
		return nil, nil
	}
	if q.source == q.host {
		return nil, refuse(ErrInvalid, "source", "%s is the host that is asked about", quote(question.Source))
	}
	flows := q.flows()
	if !q.checkJoin(flows) {
		return nil, nil
	}
	if len(flows) == 0 {
		q.explainNoFlow()
	}
	for _, f := range flows {
		leads = append(leads, q.examine(f))
	}
	return leads, nil
}

func (q *inquiry) checkHost(ref string) bool {
	h, err := q.planner.hosts.find(ref)
	if err != nil {
		q.hostName = ref
		return q.fail(faultUnknownHost, "%v", err)
	}
	q.host, q.hostName, q.isHost = h, h.name, h.nameMatcher()
	if h.isReady() {
		return q.pass("host", "%s is ready on port %s", h.name, h.port.ref())
	}
	kind := faultHostNotReady
	if h.port == nil {
		kind = faultHostNotSeen
	}
	return q.fail(kind, "%s is not ready: %s", h.name, h.view().Problem)
}

// receives reports whether the host is among a flow's receivers.
func (q *inquiry) receives(f *flow) bool { return slices.ContainsFunc(f.spec.Receivers, q.isHost) }

// flows returns the flows that take other hosts' packets to the group. If there are too many,
// those that the host receives come first.
func (q *inquiry) flows() []*flow {
	mac, isSource := hostnet.GroupMAC(q.group), q.source.nameMatcher()
	var received, others []*flow
	for f := range q.planner.flows.all() {
		switch {
		case f.key.IP != q.group && f.key.MAC != mac || f.hidden:
		case q.isHost(f.spec.Source) || q.source != nil && !isSource(f.spec.Source) && !q.takesSourcesPort(f):
		case f.automatic && q.isTakenOver(f):
		case len(received) < maxLeads && q.receives(f):
			received = append(received, f)
		default:
			others = append(others, f)
		}
	}
	flows := append(received, others[:min(len(others), maxLeads-len(received))]...)
	q.unexamined = len(received) + len(others) - len(flows)
	slices.SortFunc(flows, func(a, b *flow) int { return cmp.Compare(a.spec.Name, b.spec.Name) })
	return flows
}

// takesSourcesPort reports whether a flow is declared on the source's port. It then takes the
// packets of every host there.
func (q *inquiry) takesSourcesPort(f *flow) bool {
	return f.isDeclared() && f.entry != nil && q.source.port != nil && f.entry.node.ports[f.entry.key.InPort] == q.source.port
}

// isTakenOver reports whether a declared flow takes all the packets of an automatic one.
func (q *inquiry) isTakenOver(f *flow) bool {
	if f.entry == nil {
		return false
	}
	for _, vlan := range []VLANMatch{f.key.VLAN, dataplane.AnyVLAN} {
		for _, key := range []FlowKey{{IP: q.group}, {MAC: hostnet.GroupMAC(q.group)}} {
			key.InPort, key.VLAN = f.entry.key.InPort, vlan
			if owner := f.entry.node.entries[key].owner(); owner != nil && owner.isDeclared() {
				return true
			}
		}
	}
	return false
}

// needsJoin reports whether the fabric goes by hosts' joins for the group.
func (q *inquiry) needsJoin() bool { return !q.declaredOnly && !dataplane.IsLinkLocalGroup(q.group) }

func (q *inquiry) checkJoin(flows []*flow) bool {
	q.joins = q.auto.Joins(q.host.auto(), q.group)
	switch {
	case q.declaredOnly:
		return q.pass("join", "joins are not followed, since the configuration has automatic: false")
	case !q.needsJoin():
		return q.pass("join", "the fabric needs no join for a link-local group")
	case len(q.joins) > 0:
		return q.pass("join", "%s has joined %s", q.hostName, joinWords(q.joins))
	case slices.ContainsFunc(flows, (*flow).isDeclared):
		return q.pass("join", "%s has not joined, which a declared flow does not need", q.hostName)
	}
	return q.fail(faultNotJoined, "%s has not joined %s, and no declared flow brings it", q.hostName, q.group)
}

func (q *inquiry) explainNoFlow() {
	sender := "another host"
	if q.source != nil {
		sender = q.source.name
	}
	switch {
	case q.source != nil && !q.source.isReady():
		q.fail(faultSourceNotReady, "the source %s is not ready: %s", sender, q.source.view().Problem)
	case q.declaredOnly:
		q.fail(faultDeclaredOnly, "only declared flows are carried (automatic: false), and none goes from %s to %s", sender, q.group)
	case !q.needsJoin():
		q.checkFlood()
	case q.planner.flows.out.drops.Total(drops.AutomaticFlows) > 0:
		q.fail(faultNoFlowMade, "no flow goes from %s to %s", sender, q.group)
	default:
		q.fail(faultNoSender, "no flow goes from %s to %s: none is declared, and no packet has come lately", sender, q.group)
	}
}

// checkFlood checks the way of a link-local group, which has no flow and so no counter.
func (q *inquiry) checkFlood() bool {
	q.pass("flow", "%s is link-local, so it is flooded and has no flow", q.group)
	island := islandOf(q.host.port.node)
	down := island.downLinks()
	isCutOff := len(island) == 1 && len(down) > 0
	if s := q.source; s != nil {
		if !sharesVLAN(s.vlan, s.port.vlans, q.host.port.vlans) {
			return q.fail(faultOtherVLAN, "the port of %s carries none of the VLANs of %s", q.hostName, s.name)
		}
		isCutOff = !island[s.port.node]
	}
	switch {
	case isCutOff && len(down) == 0:
		return q.fail(faultUnreachable, "no path leads from %s to %s", q.source.name, q.hostName)
	case isCutOff:
		return q.fail(faultLinkDown, "%s is cut off: %s", q.hostName, downWords(down))
	case q.source == nil && len(down) > 0:
		return q.fail(faultLinkDown, "%s is cut off from part of the fabric: %s", q.hostName, downWords(down))
	}
	q.OK, q.Summary = true, fmt.Sprintf("%s is flooded to every host of the sender's VLAN, and no counter tells its packets from others", q.group)
	q.Advice = "If they are missing, capture on the host, and look for storm_control among what the controller's status has dropped."
	return true
}

// joinWords describes joins, as "in VLAN 10 for 10.0.0.1 only".
func joinWords(joins []autonet.Join) string {
	var parts []string
	for _, j := range joins {
		sources := "for every source"
		switch {
		case j.Router:
			sources = "as a multicast router"
		case len(j.Only) > 0:
			sources = "for " + firstFew(j.Only) + " only"
		case len(j.Except) > 0:
			sources += " but " + firstFew(j.Except)
		}
		parts = append(parts, "in "+vlanWords(j.VLAN)+" "+sources)
	}
	return firstFew(parts)
}

func vlanWords(vlan uint16) string {
	if vlan == 0 {
		return "the untagged network"
	}
	return fmt.Sprint("VLAN ", vlan)
}
