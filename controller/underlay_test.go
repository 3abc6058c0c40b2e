package controller_test

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/store"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/topology"
)

// underlay gives embedded switches tunnels: it cables two of them together while each has the
// other as a peer. Their ports end at 509, so those of tunnels are renumbered on the way.
type underlay struct {
	*fabrictest.Fabric
	t *testing.T

	mu     sync.Mutex
	rules  map[string]controller.TunnelRule
	cables map[topology.Port]topology.Port
	// dead holds the switches whose machines have gone silent.
	dead sync.Map
	mtu  atomic.Int64 // of the tunnels
}

const tunnelShift = dataplane.FirstTunnelPort - 101

func inside(port uint32) uint32 {
	if dataplane.IsTunnelPort(port) {
		return port - tunnelShift
	}
	return port
}

func nodeAddress(i int) string { return fmt.Sprint("192.0.2.", i+1) }

// newUnderlay starts a controller with no switches. Switch sN has host hN on port 1, once it has joined.
func newUnderlay(t *testing.T, switches int) *underlay {
	top := &topology.Topology{}
	for i := range switches {
		name := fmt.Sprint("s", i)
		top.Switches = append(top.Switches, topology.Switch{Name: name})
		top.Hosts = append(top.Hosts, topology.Host{Name: fmt.Sprint("h", i), MAC: fmt.Sprintf("02:00:00:00:00:%02x", i+1), Port: topology.Port{Switch: name, Number: 1}})
	}
	u := &underlay{Fabric: fabrictest.Of(t, top), t: t, rules: map[string]controller.TunnelRule{}, cables: map[topology.Port]topology.Port{}}
	u.mtu.Store(1450)
	u.Config = controller.Config{Store: store.NewMemory(), NewDriver: func(spec controller.SwitchSpec) (controller.Driver, error) {
		return tunnelDriver{u.Fabric.Fabric.Driver(spec.Name), u, spec.Name}, nil
	}}
	u.Restart()
	return u
}

// join adds switches, with their hosts.
func (u *underlay) join(nodes ...int) {
	u.t.Helper()
	for _, i := range nodes {
		_, _, err := u.Controller.PutSwitch(u.t.Context(), controller.SwitchSpec{Name: fmt.Sprint("s", i), TunnelAddress: nodeAddress(i)})
		must(u.t, err)
	}
	for _, i := range nodes {
		_, _, err := u.Controller.PutHost(u.t.Context(), controller.HostsOf(u.Topology)[i])
		must(u.t, err)
	}
}

// kill makes a switch's tunnels and control connection go silent.
func (u *underlay) kill(name string) {
	u.dead.Store(name, true)
	u.setRule(name, controller.TunnelRule{})
}

func (u *underlay) setRule(name string, rule controller.TunnelRule) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.rules[name] = rule
	ends := map[[2]netip.Addr]topology.Port{}
	for name, rule := range u.rules {
		for port, peer := range rule.Peers {
			ends[[2]netip.Addr{rule.Local, peer}] = topology.Port{Switch: name, Number: inside(port)}
		}
	}
	wanted := map[topology.Port]topology.Port{}
	for pair, a := range ends {
		if b, both := ends[[2]netip.Addr{pair[1], pair[0]}]; both && a.Switch < b.Switch {
			wanted[a] = b
		}
	}
	report := func(err error) {
		if err != nil {
			u.t.Error(err)
		}
	}
	for a, b := range u.cables {
		if wanted[a] != b {
			report(u.Fabric.Fabric.Disconnect(a))
		}
	}
	for a, b := range wanted {
		if u.cables[a] != b {
			report(u.Fabric.Fabric.Connect(a, b))
		}
	}
	u.cables = wanted
}

type tunnelDriver struct {
	controller.Driver
	*underlay
	name string
}

func (tunnelDriver) SupportsEthernet() bool { return true }
func (tunnelDriver) SupportsDetours() bool  { return true }
func (tunnelDriver) SupportsTunnels() bool  { return true }

func (d tunnelDriver) isDead() bool {
	_, dead := d.dead.Load(d.name)
	return dead
}

func (d tunnelDriver) Connect(ctx context.Context, term uint64, events controller.Events) (controller.Session, error) {
	if d.isDead() {
		return nil, context.DeadlineExceeded
	}
	events.PortStatus(1, true)
	session, err := d.Driver.Connect(ctx, term, tunnelEvents{events})
	return tunnelSession{session, d, events}, err
}

type tunnelEvents struct{ controller.Events }

func (e tunnelEvents) Frame(port uint32, frame []byte) {
	if dataplane.IsTunnelPort(port + tunnelShift) {
		port += tunnelShift
	}
	e.Events.Frame(port, frame)
}

func (e tunnelEvents) Copy(port uint32, frame []byte) { e.Events.(dataplane.Copies).Copy(port, frame) }

type tunnelSession struct {
	controller.Session
	driver tunnelDriver
	events controller.Events
}

func (s tunnelSession) Send(port uint32, frame []byte) {
	if !s.driver.isDead() {
		s.Session.Send(inside(port), frame)
	}
}

func (s tunnelSession) Sync(ctx context.Context, all controller.Rules) (int, error) {
	if err := s.hangIfDead(ctx); err != nil {
		return 0, err
	}
	return s.Session.Sync(ctx, s.translate(all))
}

func (s tunnelSession) Apply(ctx context.Context, change controller.Rules) error {
	if err := s.hangIfDead(ctx); err != nil {
		return err
	}
	return s.Session.Apply(ctx, s.translate(change))
}

func (s tunnelSession) PortCounters(context.Context, []uint32) ([]controller.PortCounters, error) {
	return nil, context.DeadlineExceeded
}

func (s tunnelSession) hangIfDead(ctx context.Context) error {
	if s.driver.isDead() {
		<-ctx.Done()
	}
	return ctx.Err()
}

func (s tunnelSession) translate(rules controller.Rules) controller.Rules {
	if rules.Tunnels != nil {
		s.driver.setRule(s.driver.name, *rules.Tunnels)
		if reports, ok := s.events.(controller.TunnelReports); ok {
			reports.TunnelStatus(int(s.driver.mtu.Load()), "")
		}
	}
	allInside := func(ports []uint32) (renumbered []uint32) {
		for _, port := range ports {
			renumbered = append(renumbered, inside(port))
		}
		return renumbered
	}
	rules.Tunnels, rules.Ports, rules.RemovedPorts = nil, slices.Clone(rules.Ports), allInside(rules.RemovedPorts)
	for i := range rules.Ports {
		p := &rules.Ports[i]
		p.Port, p.Detour.Via, p.DetourEnd.From = inside(p.Port), inside(p.Detour.Via), inside(p.DetourEnd.From)
	}
	if rules.Flood != nil {
		rules.Flood = new(*rules.Flood)
		rules.Flood.Trees = slices.Clone(rules.Flood.Trees)
		for i := range rules.Flood.Trees {
			rules.Flood.Trees[i].Links = allInside(rules.Flood.Trees[i].Links)
		}
	}
	return rules
}
