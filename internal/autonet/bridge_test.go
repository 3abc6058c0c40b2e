package autonet_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/record"
)

func TestUnicastIsFloodedUntilItsDestinationIsKnown(t *testing.T) {
	run(t, func(f *fabric) {
		f.wantRelayed(a, a.toHost(c), b, c, d)
		f.wantFlows()
		f.wantRelayed(c, c.toHost(a), a)
		f.wantRelayed(a, a.toHost(c), c)
		f.wantFlows("auto:a-c c", "auto:c-a a")
		f.locked(func() {
			if flow := f.flows["auto:a-c"]; flow.Source != "a" || flow.Key != (dataplane.FlowKey{VLAN: dataplane.InVLAN(0), MAC: c.MAC}) {
				f.t.Errorf("the flow is %+v", flow)
			}
		})
	})
}

func TestFramesThatGoNowhere(t *testing.T) {
	run(t, func(f *fabric) {
		f.declare(b)
		querier := a
		querier.MAC = hostnet.Querier
		f.wantRelayed(a, a.Ethernet(autonet.MAC{0x01, 0x80, 0xc2, 0, 0, 2}, 0x8809, []byte("LACP")))
		f.wantRelayed(a, a.Ethernet(autonet.MAC{}, 0x88b5))
		f.wantRelayed(a, a.Ethernet(hostnet.Querier, 0x88b5))
		f.wantRelayed(a, a.Ask(b.IPv4)[:20])
		f.wantRelayed(querier, querier.toEveryone("from the controller's address"))
		f.wantRelayed(b.on(d), b.toEveryone("from a port where b is not declared"))
		f.wantFlows()
	})
}

func TestHostsOnOnePortShareTheirFlows(t *testing.T) {
	run(t, func(f *fabric) {
		f.plug(a, c, e)
		f.wantRelayed(c, c.toHost(a), a)
		f.wantRelayed(e, e.toHost(a), a)
		f.wantRelayed(c, c.toHost(e)) // e has had it already, so the flow only drops
		f.wantFlows("auto:c-a a", "auto:c-e")
	})
}

func TestNameWithADashIsReplacedByTheMACAddress(t *testing.T) {
	run(t, func(f *fabric) {
		dashed := b
		dashed.name = "b-1"
		f.declare(dashed)
		f.send(a, a.toHost(b))
		f.wantFlows("auto:a-02:00:00:00:00:02 b-1")
	})
}

func TestNoFlowIsMadeWhileItWouldLosePackets(t *testing.T) {
	for name, prepare := range map[string]func(*fabric){
		"the sender's port is opening":   func(f *fabric) { f.portStates[a.at] = autonet.PortOpening },
		"the sender's port is down":      func(f *fabric) { f.portStates[a.at] = autonet.PortDown },
		"the receiver's port is opening": func(f *fabric) { f.portStates[c.at] = autonet.PortOpening },
		"a declared flow is pending":     func(f *fabric) { f.pending = true },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fabric) {
				f.plug(a, c)
				f.locked(func() { prepare(f) })
				f.wantRelayed(a, a.toHost(c), c)
				f.wantFlows()
				f.locked(func() { clear(f.portStates); f.pending = false })
				f.wantRelayed(a, a.toHost(c), c)
				f.wantFlows("auto:a-c c")
			})
		})
	}
}

func TestDeclaredFlowsComeFirst(t *testing.T) {
	run(t, func(f *fabric) {
		f.plug(a, c)
		key := dataplane.FlowKey{IP: addr(c.IPv4), Protocol: dataplane.ProtocolUDP, DstPort: 5001}
		// Among its receivers are the source's own port, an unknown one, and one twice.
		f.locked(func() { f.declaredFlows[rule{a.at, key}] = []autonet.Port{a.at, {}, b.at, d.at, d.at} })
		f.wantRelayed(a, a.toHost(c), b, d)
		f.wantFlows()
		f.wantRelayed(a, a.UDP(c.MAC, c.IPv4, 5002, "another port"), c)
		f.wantFlows("auto:a-c c")
	})
}

func TestDeclaredOnlyLearnsHostsAndRelaysDeclaredFlowsAlone(t *testing.T) {
	run(t, func(f *fabric) {
		f.declare(b)
		f.locked(func() { f.declaredFlows[rule{a.at, dataplane.FlowKey{MAC: d.MAC}}] = []autonet.Port{d.at} })
		f.wantRelayed(a, a.toHost(d), d)
		f.wantRelayed(a, a.toHost(b))
		f.wantRelayed(c, c.Ask(b.IPv4))
		f.wantRelayed(d, d.Announce(b.IPv4))
		f.sleep(2 * queryInterval)
		f.wantFlows()
		f.wantPorts(f.takeQueries("224.0.0.1"))
		f.locked(func() {
			if f.owners[record.Address{IP: addr(c.IPv4)}] != c.MAC {
				f.t.Error("c's address was not learned")
			}
		})
	}, func(config *autonet.Config) { config.DeclaredOnly = true })
}

func TestDisconnectedSwitchIsSentNothing(t *testing.T) {
	run(t, func(f *fabric) {
		f.plug(c)
		f.locked(func() { f.disconnected[1] = true })
		f.wantRelayed(a, a.toEveryone("hello"), b)
		f.wantRelayed(a, a.toHost(c))
	})
}

func TestFloodThatComesBackIsDroppedAndItsPortIsLeftOut(t *testing.T) {
	run(t, func(f *fabric) {
		frame := a.toEveryone("first")
		f.wantRelayed(a, frame, b, c, d)
		f.wantRelayed(a, frame, b, c, d) // a host may repeat itself
		f.wantRelayed(a.on(d), frame)
		f.locked(func() {
			if f.hosts[a.MAC].Port != a.at {
				f.t.Error("the looped frame moved its sender")
			}
		})
		f.wantRelayed(a, a.toEveryone("second"), b, c)
		f.sleep(hostnet.EchoTime)
		f.wantRelayed(a, a.toEveryone("third"), b, c, d)
	})
}

func TestFloodsAreLimitedForEachPort(t *testing.T) {
	run(t, func(f *fabric) {
		f.plug(c)
		for i := range 200 {
			f.wantRelayed(a, a.toEveryone(fmt.Sprint(i)), b, c, d)
		}
		f.wantRelayed(a, a.toEveryone("one too many"))
		f.wantDrops("flood_rate", 1)
		f.wantRelayed(a, a.toHost(c), c)
		f.wantRelayed(b, b.toEveryone("another port"), a, c, d)
		f.sleep(10 * time.Millisecond)
		f.wantRelayed(a, a.toEveryone("later"), b, c, d)
	})
}
