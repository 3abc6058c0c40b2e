package controller_test

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/topology"
)

// plainDriver hides all of a driver but Connect, as one written for the first release does.
type plainDriver struct{ controller.Driver }

// floodedByController gives the first switch such a driver, so that no switch floods.
func floodedByController(config *controller.Config) {
	config.Switches[0].Driver = plainDriver{config.Switches[0].Driver}
}

// stopController waits for the controller to settle, and stops it.
func (l *lan) stopController() {
	l.t.Helper()
	l.SettleAt(-1)
	must(l.t, l.Stop())
}

// others returns the topology's hosts, but for one.
func (l *lan) others(but *peer) []*peer {
	return slices.DeleteFunc(slices.Clone(l.h), func(p *peer) bool { return p == but })
}

func (l *lan) broadcast(from *peer) []byte {
	return l.datagram(from, hosttest.Everyone, "10.255.255.255")
}

func vrrp(from *peer) []byte {
	return from.IP(hosttest.MACOf("224.0.0.18"), "224.0.0.18", 112, 255, []byte("advertisement"))
}

// crossings returns how many frames have crossed links, probes aside.
func (l *lan) crossings() (total int) {
	for _, link := range l.Topology.Links {
		total += int(l.Fabric.Fabric.Frames(link.A) + l.Fabric.Fabric.Frames(link.B))
	}
	return total
}

func TestHostsNeedNoController(t *testing.T) {
	bothFamilies(t, func(t *testing.T, like string) {
		l := lanOf(t, fabrictest.Start(t, "abilene"))
		a, b, learned := l.h[0], l.h[7], stranger(1, l.h[3], 7)
		l.send(learned, learned.Probe(learned.Address(like))) // and has not used it yet
		l.stopController()
		l.h = append(l.h, learned)

		for _, frame := range [][]byte{l.broadcast(a), vrrp(a), l.multicast(a, "ff02::fb"), hosttest.Tagged(l.broadcast(a), 10)} {
			l.expect(a, frame, l.others(a)...)
		}
		for _, target := range []*peer{b, learned} {
			l.expect(a, a.Ask(target.Address(like)), l.others(a)...)
			l.expect(target, answerTo(a, target, like), a)
			l.expect(a, l.datagram(a, target.MAC, target.Address(like)), target)
			l.expect(target, l.datagram(target, a.MAC, a.Address(like)), a)
		}
		unknown := stranger(2, a, a.port.Number)
		l.expect(unknown, l.broadcast(unknown))
		l.expect(a, l.unicast(a, stranger(3, b, 7)))
	})
}

func TestFloodCrossesEachLinkOfItsTreeOnce(t *testing.T) {
	for _, name := range []string{"fat-tree:4", "ring:80", "Kdl"} { // the ring's tree is longer than the TTL
		t.Run(name, func(t *testing.T) {
			if name == "Kdl" {
				testenv.Long(t)
				name = testenv.Data(t, "zoo/gml/Kdl.gml")
			}
			bubble(t, func(t *testing.T) {
				l := lanOf(t, fabrictest.Start(t, name, slowProbes))
				l.stopController()
				for i := 0; i < len(l.h); i += 1 + len(l.h)/100 {
					before := l.crossings()
					l.expect(l.h[i], l.broadcast(l.h[i]), l.others(l.h[i])...)
					if got, want := l.crossings()-before, len(l.Topology.Switches)-1; got != want {
						t.Fatalf("a flood crossed %d links; want %d", got, want)
					}
				}
			})
		})
	}
}

func TestTreeChangesWithNoDuplicate(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := lanOf(t, fabrictest.Start(t, "grid:3x3", noFastReroute)) // so that only trees are written
		a, changes := l.h[0], 0
		for _, link := range l.Topology.Links {
			before := writes(l.Fabric)
			must(t, l.Fabric.Fabric.SetLink(link.A, false))
			for range 50 {
				for port, frames := range l.send(a, l.broadcast(a)) {
					if len(frames) > 1 {
						t.Fatalf("port %s heard a broadcast %d times", port, len(frames))
					}
				}
				time.Sleep(7 * time.Millisecond)
			}
			// The old tree goes, and the link returns, without loss.
			must(t, l.Fabric.Fabric.SetLink(link.A, true))
			for range 30 {
				l.expectFlood(a, l.broadcast(a))
				time.Sleep(50 * time.Millisecond)
			}
			if l.SettleAt(len(l.Topology.Links)); len(written(l.Fabric, before)) > 2 {
				changes++
			}
		}
		if changes == 0 || changes == len(l.Topology.Links) {
			t.Errorf("%d cuts changed the tree; want those of its own links alone", changes)
		}
	})
}

func TestNewLinkJoinsTwoIslandsWithNoLoss(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := lanOf(t, fabrictest.Start(t, "line:4"))
		a, near := l.h[0], l.h[1]
		must(t, l.Fabric.Fabric.SetLink(l.Topology.Links[1].A, false))
		l.SettleAt(2)
		must(t, l.Fabric.Fabric.Connect(stranger(0, a, 5).port, stranger(0, l.h[3], 5).port))
		for range 100 {
			frame := l.broadcast(a)
			l.wantHeard(l.send(a, frame), frame, false, near)
			time.Sleep(40 * time.Millisecond)
		}
		l.SettleAt(3)
		l.stopController()
		l.expect(a, l.broadcast(a), l.others(a)...)
	})
}

func TestHungSwitchDoesNotHoldUpTheTree(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := lanOf(t, fabrictest.Start(t, "grid:3x3"))
		a, hung := l.h[0], l.h[8]
		l.Fabric.Fabric.Switch(hung.port.Switch).SetControl(embedded.ControlHung)
		l.Fabric.Fabric.Switch(l.h[4].port.Switch).Stop() // the middle of the tree
		time.Sleep(20 * time.Second)
		l.wantHeardOnce(a, l.h[1], l.h[2], l.h[3], l.h[5], l.h[6], l.h[7])
		l.Fabric.Fabric.Switch(hung.port.Switch).SetControl(embedded.ControlUp)
		time.Sleep(20 * time.Second)
		l.wantHeardOnce(a, hung)
	})
}

func (l *lan) wantHeardOnce(from *peer, to ...*peer) {
	l.t.Helper()
	frame := l.broadcast(from)
	l.wantHeard(l.send(from, frame), frame, false, to...)
}

func TestNewHostCostsItsOwnSwitchAlone(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		before, learned, declared := writes(l.Fabric), stranger(1, l.h[2], 5), stranger(2, l.h[2], 6)
		l.plugIn(learned)
		l.declare(declared, controller.HostSpec{})
		l.stopController()
		if got := written(l.Fabric, before); !slices.Equal(got, []string{learned.port.Switch}) {
			t.Errorf("switches %v were written; want the hosts' own alone", got)
		}
		l.expect(l.h[0], l.broadcast(l.h[0]), append(l.others(l.h[0]), learned, declared)...)
	})
}

// declare registers a host with its MAC address, port and addresses, and the rest of spec.
func (l *lan) declare(p *peer, spec controller.HostSpec) {
	l.t.Helper()
	_, _, err := l.Controller.PutHost(l.t.Context(), p.spec(spec))
	must(l.t, err)
}

func (p *peer) spec(spec controller.HostSpec) controller.HostSpec {
	spec.Name, spec.MAC = p.name, net.HardwareAddr(p.MAC[:]).String()
	spec.Addresses, spec.Switch, spec.Port = []string{p.IPv4, p.IPv6}, p.port.Switch, p.port.Number
	return spec
}

func TestRestartLeavesTheTreeAndStationsAlone(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		l := lanOf(t, fabrictest.Start(t, "grid:3x3", store.use))
		learned := stranger(1, l.h[2], 7)
		l.send(learned, l.broadcast(learned), learned.Probe(learned.IPv6), hosttest.Tagged(learned.Announce(learned.IPv4), 10))
		for _, up := range []bool{false, true} { // so that the tree is not the one that a fresh start would make
			must(t, l.Fabric.Fabric.SetLink(l.Topology.Links[5].A, up))
			time.Sleep(5 * time.Second)
		}
		l.SettleAt(len(l.Topology.Links))
		before := writes(l.Fabric)
		crash(t, l.Fabric, store)
		for range 40 {
			l.wantHeardOnce(learned, l.h...)
			time.Sleep(50 * time.Millisecond)
		}
		if got := written(l.Fabric, before); len(got) > 0 {
			t.Errorf("switches %v were written", got)
		}
	})
}

func TestUnicastGetsItsFlowWhenTheControllerReturns(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, (&memoryStore{}).use)
		a, b := l.h[0], l.h[2]
		l.stopController()
		l.Restart()
		for range 10 {
			l.stream(a, func() []byte { return l.unicast(a, b) }, b)
		}
		l.expectSwitched(a, l.unicast(a, b), b)
	})
}

func TestAddressesAreDefendedWithNoController(t *testing.T) {
	bothFamilies(t, func(t *testing.T, like string) {
		shared := map[bool]string{true: "10.0.0.100", false: "fd00::100"}[netip.MustParseAddr(like).Is4()]
		l := startLAN(t, func(c *controller.Config) {
			c.SharedAddresses = []netip.Prefix{netip.MustParsePrefix("10.0.0.100/30"), netip.MustParsePrefix("fd00::100/120")}
		})
		a, owner, rival, late := l.h[0], l.h[1], l.h[2], stranger(1, l.h[3], 5)
		passed := stranger(2, a, 0).Address(like)
		for _, p := range []*peer{rival, a} {
			l.send(p, p.Announce(passed), p.Announce(late.Address(like)))
		}
		l.declare(late, controller.HostSpec{}) // which takes the address that they had
		l.stopController()
		l.h = append(l.h, late)

		for _, address := range []string{owner.Address(like), late.Address(like)} {
			forger := &peer{Host: rival.As(address)}
			l.expect(rival, rival.Announce(address))
			l.expect(rival, forger.Ask(a.Address(like)))
			l.expect(rival, answerTo(a, forger, like))
		}
		l.expect(rival, rival.As(owner.IPv6).AdvertiseRouter())
		l.expect(rival, owner.Announce(owner.Address(like))) // with the owner's MAC address too
		for _, address := range []string{rival.Address(like), passed, shared} {
			l.expect(rival, rival.Announce(address), l.others(rival)...)
		}
	})
}

func TestAnyAddressMayBeTakenWhileNoneIsDeclared(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, noHosts, (&memoryStore{}).use)
		a, b := l.h[0], l.h[1]
		l.plugIn(l.h...)
		l.stopController()
		l.expect(a, a.Announce("10.0.0.100"), l.others(a)...)

		l.Restart()
		l.declare(b, controller.HostSpec{})
		l.stopController()
		l.expect(a, a.Announce(b.IPv4))
	})
}

func TestAddressThatMovesUnannouncedIsFoundAtOnce(t *testing.T) {
	bothFamilies(t, func(t *testing.T, like string) {
		l := startLAN(t)
		client, old, heir := l.h[0], l.h[1], &peer{l.h[2].Host, l.h[2].name, l.h[2].port}
		address := stranger(1, old, 0).Address(like)
		l.expectFlood(old, old.Announce(address))
		heir.Host = heir.As(address)
		l.expect(client, client.Ask(address), l.others(client)...)
		l.expect(heir, answerTo(client, heir, like), client)
	})
}

func TestStormControl(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, slowProbes, func(c *controller.Config) { c.Limits.FloodRate = 500 })
		a, b, silent := l.h[0], l.h[1], stranger(0, l.h[2], 6)
		var storm [][]byte
		for range 3000 {
			storm = append(storm, l.broadcast(a))
		}
		heard := l.send(a, storm...)
		if known, unknown := len(heard[b.port]), len(heard[silent.port]); known != 500 || unknown != 200 {
			t.Errorf("a known host heard %d broadcasts, and a silent one %d; want 500 and 200", known, unknown)
		}
		l.expectFlood(a, vrrp(a))
		l.expectFlood(a, a.Ask("10.7.0.1"))
		l.expectFlood(b, l.broadcast(b))
		time.Sleep(time.Minute)
		if got := l.Controller.Status().Dropped["storm_control"]; got != 2500 {
			t.Errorf("%d frames are counted as dropped; want 2500", got)
		}
	})
}

// A hub has a host that is declared on each of its two ports, so the switches flood to both.
func TestSwitchesStopFloodingRoundASegmentOnTwoPorts(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		a, b := l.h[0], l.h[2]
		hub := map[topology.Port]topology.Port{a.port: b.port, b.port: a.port}
		unplugHub := l.Listen(func(port topology.Port, frame []byte) {
			if other, ok := hub[port]; ok && [6]byte(frame[6:]) == a.MAC {
				time.AfterFunc(time.Millisecond, func() { l.Fabric.Fabric.Send(other, slices.Clone(frame)) })
			}
		})
		frame := l.broadcast(a)
		l.forget()
		l.Fabric.Fabric.Send(a.port, slices.Clone(frame))
		l.Fabric.Fabric.Send(b.port, slices.Clone(frame))
		time.Sleep(3 * time.Second)
		// The two frames reach the controller in either order. It may see the loop only on the
		// second round, when the third is already in the hub.
		if heard, _ := l.forget(); len(heard[l.h[1].port]) == 0 || len(heard[l.h[1].port]) > 3 {
			t.Fatalf("a host heard the broadcast %d times; want 1 to 3", len(heard[l.h[1].port]))
		}

		unplugHub()
		l.stopController()
		l.expect(a, l.broadcast(a), l.others(a)...)
	})
}

func TestSettingsOfFloodsAndQueriesAreChecked(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.New(t, "line:2")
		for _, test := range []struct {
			change     func(*controller.Config)
			kind       error
			path, text string
		}{
			{func(c *controller.Config) { c.SharedAddresses = make([]netip.Prefix, 65) }, controller.ErrLimit, "shared_addresses", "limit of 64"},
			{func(c *controller.Config) { c.SharedAddresses = make([]netip.Prefix, 1) }, controller.ErrInvalid, "shared_addresses[0]", "not an IPv4"},
			{
				func(c *controller.Config) { c.SharedAddresses = []netip.Prefix{netip.MustParsePrefix("10.0.0.2/31")} },
				controller.ErrConflict, "hosts[1].addresses[0]", "10.0.0.2 is in 10.0.0.2/31 of shared_addresses",
			},
			{func(c *controller.Config) { c.QuerierIPv4 = netip.MustParseAddr("224.0.0.1") }, controller.ErrInvalid, "querier.ipv4", "not a unicast"},
			{func(c *controller.Config) { c.QuerierIPv6 = netip.MustParseAddr("fd00::1") }, controller.ErrInvalid, "querier.ipv6", "link-local"},
		} {
			config := f.Config
			test.change(&config)
			_, err := controller.New(t.Context(), config)
			wantRefusal(t, err, test.kind, test.path, test.text)
		}
	})
}

func TestEditedSourceStaysKnownToItsSwitch(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, slowProbes)
		p, b := stranger(1, l.h[2], 5), l.h[1]
		l.declare(p, controller.HostSpec{})
		var specs []controller.FlowSpec
		for i := range 900 {
			specs = append(specs, spec(fmt.Sprint("f", i), p.name, b.name))
		}
		_, _, err := l.Controller.CreateFlows(t.Context(), specs)
		must(t, err)
		l.SettleAt(-1)
		s := p.spec(controller.HostSpec{})
		s.Addresses = append(s.Addresses, "10.7.7.7")
		_, _, err = l.Controller.PutHost(t.Context(), s)
		must(t, err)
		time.Sleep(5 * time.Second)
		l.stopController()
		l.expect(b, l.unicast(b, p), p)
	})
}

func TestFailoverOfAVirtualMACAddressIsNoLoop(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t)
		a, backup := l.h[0], l.h[2]
		v := stranger(1, l.h[1], l.h[1].port.Number)
		l.plugIn(v)
		l.send(v, vrrp(v))
		time.Sleep(time.Second)
		v.port = backup.port
		l.send(v, vrrp(v))
		if heard := l.send(a, l.broadcast(a)); len(heard[backup.port]) != 1 {
			t.Errorf("the backup's own host heard a broadcast %d times", len(heard[backup.port]))
		}
		must(t, l.Stop())
		time.Sleep(time.Minute)
		if heard := l.send(a, l.unicast(a, backup)); len(heard[backup.port]) != 1 {
			t.Errorf("with no controller it heard unicast %d times", len(heard[backup.port]))
		}
	})
}

func TestFloodsAreRelayedPastASwitchThatLacksTheTree(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := lanOf(t, fabrictest.Start(t, "line:5"))
		l.Fabric.Fabric.Switch(l.h[1].port.Switch).SetControl(embedded.ControlCut)
		time.Sleep(5 * time.Second)
		l.wantHeardOnce(l.h[0], l.h[2])
		for _, up := range []bool{false, true} {
			must(t, l.Fabric.Fabric.SetLink(l.Topology.Links[3].A, up))
			time.Sleep(5 * time.Second)
		}
		must(t, l.Fabric.Fabric.SetLink(l.Topology.Links[3].A, false))
		time.Sleep(5 * time.Second)
		must(t, l.Fabric.Fabric.Connect(stranger(0, l.h[3], 5).port, stranger(0, l.h[4], 5).port))
		time.Sleep(20 * time.Second)
		l.wantHeardOnce(l.h[0], l.h[2])
	})
}
