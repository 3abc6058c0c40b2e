package autonet

import (
	"slices"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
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
	querier  *querier
	snooper  *snooper
	resolver *resolver
}

// dispatch learns from a host's frame, and decides where it goes.
func (b *bridge) dispatch(at Port, f *hostnet.Frame) delivery {
	sender, isNew, ok := b.config.Hosts.Learn(at, f.Source)
	if isNew {
		b.querier.schedule(query{at: at}) // it may have joined groups before it came
	}
	if !ok || f.Kind == hostnet.Invalid {
		return delivery{}
	}
	if d, stopped := b.resolver.defend(sender, f); stopped {
		return d
	}
	b.resolver.learn(b.stations.of(sender), f)

	var declared DeclaredMatch
	if f.Kind != hostnet.Report && f.Kind != hostnet.Query {
		declared = b.config.Flows.Declared(at, dataplane.KeysFor(&f.Headers))
	}
	switch {
	case declared.Found:
		return deliverTo(at, declared.Receivers...)
	case b.config.DeclaredOnly:
		return delivery{}
	default:
		// An automatic flow could take the frames of a declared one whose rule is yet to come.
		return b.forward(sender, f, !declared.Pending)
	}
}

// forward decides where a frame goes that belongs to no declared flow.
func (b *bridge) forward(sender Host, f *hostnet.Frame, mayAddFlow bool) delivery {
	s := b.stations.of(sender)
	if f.FromMulticastRouter() && f.VLAN == 0 {
		b.snooper.addRouter(s, f.SourceIP)
		mayAddFlow = false // a flow would keep the router's next hello from the controller
	}
	var key dataplane.FlowKey
	var target *station
	switch to, _ := b.config.Hosts.ByMAC(f.Destination); {
	case f.ForOneLink() || f.Destination == MAC{} || f.Destination == hostnet.Querier:
		return delivery{}
	case f.Kind == hostnet.Report && f.VLAN == 0:
		return deliverTo(sender.Port, b.snooper.takeReport(s, f)...)
	case to.Port.isKnown():
		key.MAC, target = to.MAC, b.stations.of(to)
	case f.Kind == hostnet.Request && f.VLAN == 0 && f.Destination[0]&1 == 1:
		return b.resolver.resolve(sender, f)
	case f.ToGroup() && f.Protocol != dataplane.ProtocolIGMP:
		key.IP, key.Source = f.DestinationIP, f.SourceIP
	default:
		return delivery{flood: true}
	}

	var d delivery
	receivers := b.receivers(key, sender.Port)
	for _, receiver := range receivers {
		d.to = append(d.to, receiver.port)
	}
	if f.Kind == hostnet.Data && mayAddFlow {
		b.flows.ensure(s, target, key, receivers)
	}
	return d
}

// receivers returns the stations that an automatic flow from a port should reach.
// Those on the same port have had the frame already.
func (b *bridge) receivers(key dataplane.FlowKey, ingress Port) (stations []*station) {
	if key.IP.IsValid() {
		stations = b.snooper.listeners(key.IP, key.Source)
	} else if h, ok := b.config.Hosts.ByMAC(key.MAC); ok {
		stations = []*station{b.stations.of(h)}
	}
	return slices.DeleteFunc(stations, func(s *station) bool { return !s.port.isKnown() || s.port == ingress })
}
