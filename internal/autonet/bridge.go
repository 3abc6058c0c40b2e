package autonet

import (
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/drops"
)

// delivery is what to do about a frame. The zero value drops it.
type delivery struct {
	to []Port
	// flood sends it out of every port that may have hosts.
	flood bool
	// reply, unless nil, is sent in its place, on behalf of the host at replyFrom.
	reply     []byte
	replyFrom Port
}

// deliverTo returns a delivery to some ports. It leaves out those that are not
// known, and the one that the frame came from, whose hosts have had it already.
func deliverTo(from Port, to ...Port) delivery {
	return delivery{to: slices.DeleteFunc(to, func(p Port) bool { return !p.isKnown() || p == from })}
}

// bridge decides where hosts' frames go, as a learning bridge does.
type bridge struct {
	config   *Config
	stations *stationTable
	flows    *flowSet
	queriers *queriers
	snooper  *snooper
	resolver *resolver
	// Until floodVLANsUntil, the members of groups in VLANs are not known.
	floodVLANsUntil time.Time
}

// dispatch learns from a host's frame, and decides where it goes. flooded means that the
// frame is a copy of one that its switch has flooded.
func (b *bridge) dispatch(at Port, f *hostnet.Frame, flooded bool) delivery {
	id := StationID{f.VLAN, f.Source}
	sender, isNew, ok := b.config.Hosts.Learn(at, id)
	if isNew {
		b.queriers.askAt(at) // it may have joined groups before it came
	}
	if !ok || f.Kind == hostnet.Invalid {
		return delivery{}
	}
	if id.VLAN != 0 && b.config.Switches.Port(at).VLANs.IsZero() && b.stations.heardInOthers(id) >= b.config.MaxVLANs {
		b.config.Drops.Count(drops.HostsPerPort, b.config.portName(at))
		return delivery{}
	}
	s := b.stations.of(sender, f.VLAN)
	s.heardAt = time.Now()
	if d, stopped := b.resolver.defend(s, f); stopped {
		return d
	}
	b.resolver.learn(s, f)

	var declared DeclaredMatch
	if f.Kind != hostnet.Report && f.Kind != hostnet.Query {
		declared = b.config.Flows.Declared(at, dataplane.KeysFor(&f.Headers))
	}
	switch {
	case declared.Found:
		return deliverTo(at, declared.Receivers...)
	case b.config.DeclaredOnly:
		return delivery{}
	case f.Kind == hostnet.Request && f.ForMany() && !f.ForOneLink():
		return b.resolver.resolve(s, f, flooded)
	default:
		// An automatic flow could take the frames of a declared one whose rule is yet to come.
		return b.forward(s, f, !declared.Pending)
	}
}

// forward decides where a frame goes that belongs to no declared flow.
func (b *bridge) forward(sender *station, f *hostnet.Frame, mayAddFlow bool) delivery {
	if f.FromMulticastRouter() {
		b.snooper.addRouter(sender, f.SourceIP)
		mayAddFlow = false // a flow would keep the router's next hello from the controller
	}
	key := dataplane.FlowKey{VLAN: dataplane.InVLAN(f.VLAN)}
	var target *station
	switch to, _ := b.config.Hosts.ByMAC(StationID{f.VLAN, f.Destination}); {
	case f.ForOneLink() || f.Destination == MAC{} || f.Destination == hostnet.Querier:
		return delivery{}
	case f.Kind == hostnet.Report:
		return deliverTo(sender.port, b.snooper.takeReport(sender, f)...)
	case to.Port.isKnown():
		key.MAC, target = to.MAC, b.stations.of(to, f.VLAN)
	case f.ForMembers() && f.Protocol != dataplane.ProtocolIGMP && (f.VLAN == 0 || time.Now().After(b.floodVLANsUntil)):
		key.IP, key.Source = f.DestinationIP, f.SourceIP
	default:
		return delivery{flood: true}
	}

	var d delivery
	receivers := b.receivers(key, sender.port)
	for _, receiver := range receivers {
		d.to = append(d.to, receiver.port)
	}
	if f.Kind == hostnet.Data && mayAddFlow && f.VLAN <= dataplane.MaxVLAN {
		b.flows.ensure(sender, target, key, receivers)
	}
	return d
}

// receivers returns the stations that an automatic flow from a port should reach.
// Those on the same port have had the frame already.
func (b *bridge) receivers(key dataplane.FlowKey, ingress Port) (stations []*station) {
	vlan := vlanOf(key)
	if key.IP.IsValid() {
		stations = b.snooper.listeners(vlan, key.IP, key.Source)
	} else if h, ok := b.config.Hosts.ByMAC(StationID{vlan, key.MAC}); ok {
		stations = []*station{b.stations.of(h, vlan)}
	}
	return slices.DeleteFunc(stations, func(s *station) bool { return !s.port.isKnown() || s.port == ingress })
}
