package autonet_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/drops"
	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

const (
	idleTimeout   = time.Minute
	queryInterval = 100 * time.Second
)

// host is a sender of frames, and where it is plugged in.
type host struct {
	hosttest.Host
	name string
	at   autonet.Port
}

func newHost(name string, sw int, port uint32) host {
	n := name[0] - 'a' + 1
	addresses := hosttest.Host{MAC: autonet.MAC{2, 0, 0, 0, 0, n}, IPv4: fmt.Sprint("10.0.0.", n), IPv6: fmt.Sprint("fd00::", n)}
	return host{addresses, name, autonet.Port{Switch: sw, Number: port}}
}

// The fabric has two switches with two edge ports each. Hosts c and e share a port.
var (
	a, b    = newHost("a", 0, 1), newHost("b", 0, 2)
	c, d, e = newHost("c", 1, 1), newHost("d", 1, 2), newHost("e", 1, 1)
)

// rule is a flow key on a port.
type rule struct {
	at  autonet.Port
	key dataplane.FlowKey
}

type packet struct {
	to    autonet.Port
	frame []byte
}

// fabric stands in for the controller: it is the hosts, the flows and the switches.
type fabric struct {
	t       *testing.T
	network *autonet.Network
	runner  *autonet.Runner
	drops   *drops.Counter

	mu            sync.Mutex
	hosts         map[autonet.MAC]autonet.Host
	owners        map[record.Address]autonet.MAC
	declaredIPs   map[record.Address]bool
	allowed       []string
	flows         map[string]autonet.Flow
	declaredFlows map[rule][]autonet.Port
	pending       bool // a declared flow has yet to get its rule
	portStates    map[autonet.Port]autonet.PortState
	disconnected  map[int]bool
	// floodsTo holds the ports that the switches flood to, and updating those that they are about to.
	floodsTo, updating map[autonet.Port]bool
	vlans              map[autonet.Port]dataplane.PortVLANs
	suspects           []autonet.Port
	stored             map[autonet.StationID]record.Station
	packets            uint64 // what every flow's counter reads
	countersFail       bool
	sent, queries      []packet
}

// run gives a test a running network on a fake clock.
func run(t *testing.T, test func(*fabric), options ...func(*autonet.Config)) {
	t.Helper()
	testenv.Bubble(t, func(t *testing.T) { test(start(t, options...)) })
}

// runForBothVersions runs a test with an IPv4 address, and then with an IPv6 one.
func runForBothVersions(t *testing.T, ipv4, ipv6 string, test func(f *fabric, address string)) {
	t.Helper()
	for _, address := range []string{ipv4, ipv6} {
		t.Run(address, func(t *testing.T) { run(t, func(f *fabric) { test(f, address) }) })
	}
}

func start(t *testing.T, options ...func(*autonet.Config)) *fabric {
	f := &fabric{
		t: t, drops: drops.NewCounter(slog.New(slog.DiscardHandler)),
		hosts: map[autonet.MAC]autonet.Host{}, owners: map[record.Address]autonet.MAC{}, declaredIPs: map[record.Address]bool{},
		flows: map[string]autonet.Flow{}, declaredFlows: map[rule][]autonet.Port{},
		floodsTo: map[autonet.Port]bool{}, updating: map[autonet.Port]bool{}, vlans: map[autonet.Port]dataplane.PortVLANs{},
		portStates: map[autonet.Port]autonet.PortState{}, disconnected: map[int]bool{}, stored: map[autonet.StationID]record.Station{},
	}
	config := autonet.Config{
		Hosts: f, Flows: f, Switches: f, SwitchNames: func() []string { return []string{"s0", "s1"} }, Drops: f.drops,
		IdleTimeout: idleTimeout, QueryInterval: queryInterval, MaxFlows: 1000, MaxVLANs: 4,
		QuerierIPv4: hostnet.DefaultQuerierIPv4, QuerierIPv6: hostnet.DefaultQuerierIPv6,
		Changed: func(id autonet.StationID) {
			delete(f.stored, id)
			if r, ok := f.network.Record(id); ok {
				f.stored[id] = r
			}
		},
	}
	for _, option := range options {
		option(&config)
	}
	f.network = autonet.New(config)
	f.runner = autonet.NewRunner(f.network, &f.mu)
	var running sync.WaitGroup
	running.Go(func() { f.runner.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return f
}

func (f *fabric) Learn(at autonet.Port, id autonet.StationID) (sender autonet.Host, isNew, ok bool) {
	mac := id.MAC
	h := f.hosts[mac]
	if isNew = h.Port != at; isNew && h.Pinned {
		return autonet.Host{}, false, false
	}
	if h.Name == "" {
		h.Name = string(rune('a' + mac[5] - 1))
	}
	h.MAC, h.Port, h.LastSeen = mac, at, time.Now()
	f.hosts[mac] = h
	f.network.HostChanged(mac)
	return h, isNew, true
}

func (f *fabric) MarkActive(id autonet.StationID) {
	h := f.hosts[id.MAC]
	h.LastSeen = time.Now()
	f.hosts[id.MAC] = h
}

func (f *fabric) ByMAC(id autonet.StationID) (autonet.Host, bool) {
	h, ok := f.hosts[id.MAC]
	return h, ok
}

func (f *fabric) ByAddress(vlan uint16, ip netip.Addr) (h autonet.Host, declared, ok bool) {
	address := record.Address{VLAN: vlan, IP: ip}
	mac, ok := f.owners[address]
	return f.hosts[mac], f.declaredIPs[address], ok
}

func (f *fabric) LearnAddress(id autonet.StationID, ip netip.Addr) {
	if address := (record.Address{VLAN: id.VLAN, IP: ip}); ip.IsValid() && !f.declaredIPs[address] {
		f.owners[address] = id.MAC
	}
}

func (f *fabric) AllowAddress(id autonet.StationID, ip netip.Addr) {
	f.allowed = append(f.allowed, f.hosts[id.MAC].Name+" "+ip.String())
}

func (f *fabric) ForgetAddress(vlan uint16, ip netip.Addr) {
	delete(f.owners, record.Address{VLAN: vlan, IP: ip})
}

func (f *fabric) RuleKey(from autonet.Port, key dataplane.FlowKey) dataplane.FlowKey {
	key.InPort = from.Number
	return key
}

func (f *fabric) MayDeliver(_, at autonet.Port, to autonet.StationID) bool {
	return f.floodsTo[at] && (to.MAC[0]&1 == 1 || f.hosts[to.MAC].Port == at)
}

func (f *fabric) IsLearning(at autonet.Port, _ autonet.StationID) bool {
	return f.updating[at] && !f.floodsTo[at]
}

func (f *fabric) SuspectLoop(at autonet.Port) { f.suspects = append(f.suspects, at) }

func (f *fabric) Declared(from autonet.Port, keys []dataplane.FlowKey) autonet.DeclaredMatch {
	for _, key := range keys {
		if receivers, ok := f.declaredFlows[rule{from, key}]; ok {
			return autonet.DeclaredMatch{Found: true, Receivers: slices.Clone(receivers), Pending: f.pending}
		}
	}
	return autonet.DeclaredMatch{Pending: f.pending}
}

func (f *fabric) Owner(from autonet.Port, key dataplane.FlowKey) string {
	anyVLAN := key
	anyVLAN.VLAN = dataplane.AnyVLAN
	if _, ok := f.declaredFlows[rule{from, anyVLAN}]; ok {
		return "declared"
	}
	for _, h := range f.hosts {
		for _, flow := range f.flows {
			if flow.Source == h.Name && h.Port == from && flow.Key == key {
				return flow.Name
			}
		}
	}
	return ""
}

func (f *fabric) Put(flow autonet.Flow) { f.flows[flow.Name] = flow }

func (f *fabric) Remove(name string) { delete(f.flows, name) }

func (f *fabric) Session(sw int) dataplane.Session {
	if f.disconnected[sw] {
		return nil
	}
	return session{fabric: f, sw: sw}
}

func (f *fabric) Port(at autonet.Port) autonet.PortInfo {
	info := autonet.PortInfo{State: autonet.PortOpen, VLANs: f.vlans[at]}
	if state, ok := f.portStates[at]; ok {
		info.State = state
	}
	for _, h := range f.hosts {
		if h.Port == at {
			info.Hosts++
		}
	}
	return info
}

func (f *fabric) EdgePorts(int) []uint32 { return []uint32{1, 2} }

// session has the two methods that the automatic network may call. Both take the
// lock, so a test hangs if they are called with it held.
type session struct {
	dataplane.Session
	fabric *fabric
	sw     int
}

func (s session) Send(port uint32, frame []byte) {
	f := s.fabric
	f.mu.Lock()
	defer f.mu.Unlock()
	p := packet{autonet.Port{Switch: s.sw, Number: port}, frame}
	if autonet.MAC(frame[6:]) == hostnet.Querier {
		f.queries = append(f.queries, p)
	} else {
		f.sent = append(f.sent, p)
	}
}

func (s session) FlowCounters(_ context.Context, keys []dataplane.FlowKey) ([]dataplane.Counter, error) {
	f := s.fabric
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.countersFail {
		return nil, errors.New("no answer")
	}
	counters := make([]dataplane.Counter, len(keys))
	for i, key := range keys {
		at := autonet.Port{Switch: s.sw, Number: key.InPort}
		if key.InPort = 0; f.Owner(at, key) != "" {
			counters[i].Packets = f.packets
		}
	}
	return counters, nil
}

// locked changes or reads the fabric while the runner is running.
func (f *fabric) locked(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

func (f *fabric) sleep(duration time.Duration) {
	time.Sleep(duration)
	synctest.Wait()
}

// plug makes hosts known without a frame from them.
func (f *fabric) plug(hosts ...host) {
	f.locked(func() {
		for _, h := range hosts {
			f.Learn(h.at, h.id())
		}
	})
}

// declare gives a host its port and both its addresses for good.
func (f *fabric) declare(h host) {
	f.locked(func() {
		f.hosts[h.MAC] = autonet.Host{Name: h.name, MAC: h.MAC, Port: h.at, Pinned: true}
		for _, ip := range []netip.Addr{addr(h.IPv4), addr(h.IPv6)} {
			f.owners[record.Address{IP: ip}], f.declaredIPs[record.Address{IP: ip}] = h.MAC, true
		}
	})
}

func addr(text string) netip.Addr { return netip.MustParseAddr(text) }

// send passes a host's frame to the network, and returns what that sent out.
func (f *fabric) send(from host, frame []byte) []packet {
	f.runner.Handle(autonet.Packet{At: from.at, Frame: frame})
	return f.takeSent()
}

// copy is send for a frame that the switches have flooded.
func (f *fabric) copy(from host, frame []byte) []packet {
	f.runner.Handle(autonet.Packet{At: from.at, Frame: frame, Flooded: true})
	return f.takeSent()
}

func (f *fabric) takeSent() (sent []packet) {
	f.locked(func() { sent, f.sent = f.sent, nil })
	return sent
}

func portsOf(packets []packet) (ports []string) {
	for _, p := range packets {
		ports = append(ports, fmt.Sprint(p.to))
	}
	slices.Sort(ports)
	return ports
}

func (f *fabric) wantPorts(packets []packet, of ...host) {
	f.t.Helper()
	var want []packet
	for _, h := range of {
		want = append(want, packet{to: h.at})
	}
	if got, want := portsOf(packets), portsOf(want); !slices.Equal(got, want) {
		f.t.Errorf("sent to the ports %v, want %v", got, want)
	}
}

// wantRelayed checks that a frame is sent on, unchanged, to these hosts' ports alone.
func (f *fabric) wantRelayed(from host, frame []byte, to ...host) {
	f.t.Helper()
	sent := f.send(from, frame)
	f.wantPorts(sent, to...)
	for _, p := range sent {
		if !bytes.Equal(p.frame, frame) {
			f.t.Errorf("port %v got %x, want %x", p.to, p.frame, frame)
		}
	}
}

// wantAnswer checks that a request's sender alone is told that owner has an address.
func (f *fabric) wantAnswer(from host, request []byte, address string, owner host) *hostnet.Frame {
	f.t.Helper()
	sent := f.send(from, request)
	if f.wantPorts(sent, from); len(sent) != 1 {
		f.t.FailNow()
	}
	answer := hostnet.Parse(sent[0].frame)
	if answer.Kind != hostnet.Reply || answer.Claim != addr(address) || answer.ClaimMAC != owner.MAC {
		f.t.Errorf("the answer is %+v, want %s at %x", answer, address, owner.MAC)
	}
	return answer
}

// wantFlows checks the automatic flows, each given as "name receiver,receiver".
func (f *fabric) wantFlows(want ...string) {
	f.t.Helper()
	var got []string
	f.locked(func() {
		for _, name := range slices.Sorted(maps.Keys(f.flows)) {
			got = append(got, strings.TrimSpace(name+" "+strings.Join(f.flows[name].Receivers, ",")))
		}
	})
	if !slices.Equal(got, want) {
		f.t.Errorf("the flows are %q, want %q", got, want)
	}
}

func (f *fabric) wantDrops(limit string, want uint64) {
	f.t.Helper()
	if got := f.drops.Totals()[limit]; got != want {
		f.t.Errorf("the limit %s dropped %d, want %d", limit, got, want)
	}
}

// takeQueries returns the queries sent to an address since the last call.
func (f *fabric) takeQueries(address string) (queries []packet) {
	f.locked(func() { queries, f.queries = f.queries, nil })
	return slices.DeleteFunc(queries, func(p packet) bool { return hostnet.Parse(p.frame).DestinationIP != addr(address) })
}

func (h host) id() autonet.StationID { return autonet.StationID{MAC: h.MAC} }

func (h host) toHost(to host) []byte { return h.UDP(to.MAC, to.IPv4, 5001, "data") }

func (h host) toGroup(group string) []byte { return h.UDP(hosttest.MACOf(group), group, 5001, "data") }

func (h host) toEveryone(text string) []byte {
	return h.UDP(hosttest.Everyone, "255.255.255.255", 5001, text)
}

// groupFlow returns the name of the flow from a host to a group.
func (h host) groupFlow(group string) string {
	return autonet.NamePrefix + h.name + "-" + h.Address(group) + "-" + group
}

func (h host) on(other host) host {
	h.at = other.at
	return h
}
