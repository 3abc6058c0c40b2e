package autonet

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/drops"
	"github.com/yesno-sdn/yesno/internal/text/names"
)

// NamePrefix begins the name of every automatic flow, and of no other.
const NamePrefix = "auto:"

// portShare keeps the hosts of one port to a tenth of the automatic flows. A limit
// for each host would not do, since a host can make up MAC addresses.
const portShare = 10

// autoFlow is an automatic flow, and when it last had packets.
type autoFlow struct {
	Flow
	sender   *station
	packets  uint64 // the switch's counter, as last read
	activeAt time.Time
}

// flowSet holds the automatic flows, and keeps the controller's table the same.
type flowSet struct {
	config        *Config
	byName        map[string]*autoFlow // folded
	perIngress    map[Port]int
	bySender      index[*station, *autoFlow]
	byDestination index[dataplane.FlowKey, *autoFlow]
}

func newFlowSet(config *Config) *flowSet {
	return &flowSet{
		config: config, byName: map[string]*autoFlow{}, perIngress: map[Port]int{},
		bySender: index[*station, *autoFlow]{}, byDestination: index[dataplane.FlowKey, *autoFlow]{},
	}
}

// destination returns the key with only its VLAN, and its group or MAC address, set.
func destination(k dataplane.FlowKey) dataplane.FlowKey {
	return dataplane.FlowKey{VLAN: dataplane.InVLAN(vlanOf(k)), IP: k.IP, MAC: k.MAC}
}

// vlanOf returns the VLAN of a flow's hosts, which is 0 for one that takes any.
func vlanOf(k dataplane.FlowKey) uint16 {
	id, _ := k.VLAN.ID()
	return id
}

// key returns the key of the flows to a station.
func (id StationID) key() dataplane.FlowKey {
	return dataplane.FlowKey{VLAN: dataplane.InVLAN(id.VLAN), MAC: id.MAC}
}

func (x *flowSet) named(name string) *autoFlow { return x.byName[names.Fold(name)] }

// ensure sees to it that there is a flow for frames like one that is being relayed.
// Where there can be none yet, the next such frame tries again. to is nil for a group.
func (x *flowSet) ensure(sender, to *station, key dataplane.FlowKey, receivers []*station) {
	var target string
	if to != nil {
		target = to.label()
	} else {
		target = key.Source.String() + "-" + key.IP.String()
	}
	name := NamePrefix + sender.label() + "-" + target
	if sender.VLAN != 0 {
		name += "-vlan" + strconv.Itoa(int(sender.VLAN))
	}
	if f := x.named(name); f != nil {
		f.activeAt = time.Now()
		return
	}
	if x.config.Flows.Owner(sender.port, key) != "" {
		return // another host on the port has one
	}
	// A rule made before its ports are open would drop what relaying delivers.
	isOpening := func(s *station) bool { return x.config.Switches.Port(s.port).State == PortOpening }
	if x.config.Switches.Port(sender.port).State != PortOpen || slices.ContainsFunc(receivers, isOpening) {
		return
	}
	if limit := x.config.MaxFlows; len(x.byName) >= limit || x.perIngress[sender.port]*portShare >= limit {
		x.config.Drops.Count(drops.AutomaticFlows, sender.name)
		return
	}
	f := x.track(Flow{Name: name, Source: sender.name, Receivers: namesOf(receivers), Key: key}, sender)
	x.config.Flows.Put(f.Flow)
}

// label stands for a host in a flow's name. It has no dash, so that no two flows
// get the same name.
func (s *station) label() string {
	const plain = "abcdefghijklmnopqrstuvwxyz0123456789_."
	if len(s.name) <= 32 && strings.Trim(names.Fold(s.name), plain) == "" {
		return s.name
	}
	return formatMAC(s.MAC)
}

// track enters a flow in the set alone.
func (x *flowSet) track(flow Flow, sender *station) *autoFlow {
	f := &autoFlow{Flow: flow, sender: sender, activeAt: time.Now()}
	x.byName[names.Fold(f.Name)] = f
	x.perIngress[sender.port]++
	x.bySender.set(sender, f, true)
	x.byDestination.set(destination(f.Key), f, true)
	return f
}

// forget takes a flow, which may be nil, out of the set alone.
func (x *flowSet) forget(f *autoFlow) {
	if f != nil {
		delete(x.byName, names.Fold(f.Name))
		x.perIngress[f.sender.port]--
		if x.perIngress[f.sender.port] == 0 {
			delete(x.perIngress, f.sender.port)
		}
		x.bySender.set(f.sender, f, false)
		x.byDestination.set(destination(f.Key), f, false)
	}
}

func (x *flowSet) has(f *autoFlow) bool { return x.named(f.Name) == f }

func (x *flowSet) remove(f *autoFlow) {
	x.forget(f)
	x.config.Flows.Remove(f.Name)
}

// involves reports whether a station sends a flow, or is the destination of one.
func (x *flowSet) involves(s *station) bool {
	return len(x.bySender[s])+len(x.byDestination[s.key()]) > 0
}

// removeAllOf removes the flows that a station sends, and those to its MAC address.
func (x *flowSet) removeAllOf(s *station) {
	for f := range x.bySender[s] {
		x.remove(f)
	}
	for f := range x.byDestination[s.key()] {
		x.remove(f)
	}
}

func (x *flowSet) setReceivers(f *autoFlow, receivers []string) {
	f.Receivers = receivers
	x.config.Flows.Put(f.Flow)
}

// setReceiver makes one host a receiver of a flow, or takes it out.
func (x *flowSet) setReceiver(f *autoFlow, name string, wanted bool) {
	switch i, listed := slices.BinarySearch(f.Receivers, name); {
	case wanted && !listed:
		x.setReceivers(f, slices.Concat(f.Receivers[:i], []string{name}, f.Receivers[i:]))
	case listed && !wanted:
		x.setReceivers(f, slices.Concat(f.Receivers[:i], f.Receivers[i+1:]))
	}
}

// bySwitch lists the flows by the index of their ingress switch.
func (x *flowSet) bySwitch() map[int][]*autoFlow {
	flows := map[int][]*autoFlow{}
	for _, f := range x.byName {
		flows[f.sender.port.Switch] = append(flows[f.sender.port.Switch], f)
	}
	return flows
}

// takeCounter takes a flow's packet counter, as it was at some time, and removes
// the flow if that has stood still for the idle timeout.
func (x *flowSet) takeCounter(f *autoFlow, packets uint64, readAt time.Time) {
	if !x.has(f) {
		return
	}
	// While a declared flow has the same key, the packets counted are that flow's.
	owner := x.config.Flows.Owner(f.sender.port, f.Key)
	switch overridden := owner != "" && owner != f.Name; {
	case dataplane.IsLinkLocalGroup(f.Key.IP):
		x.remove(f) // the first release made it, and by now the switches flood its packets
	case packets != f.packets && !overridden:
		f.packets, f.activeAt = packets, time.Now()
		x.config.Hosts.MarkActive(f.sender.StationID)
	case readAt.Sub(f.activeAt) >= x.config.IdleTimeout:
		x.remove(f)
	}
}
