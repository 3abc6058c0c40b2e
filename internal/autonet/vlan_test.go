package autonet_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
)

func TestEachVLANHasItsOwnMembersAndFlows(t *testing.T) {
	runForBothVersions(t, group4, group6, func(f *fabric, group string) {
		f.send(b, b.Join(group))
		f.send(c, hosttest.Tagged(c.Join(group), 10))
		f.send(d, hosttest.Tagged(d.Query(group), 20))
		f.wantRelayed(a, a.toGroup(group), b)
		f.wantRelayed(a, hosttest.Tagged(a.toGroup(group), 10), c)
		f.wantRelayed(a, hosttest.Tagged(a.toGroup(group), 20), d)
		f.wantRelayed(b, hosttest.Tagged(b.toHost(a), 10), a)
		f.wantRelayed(c, hosttest.Tagged(c.Leave(group), 10)) // the router is in another VLAN
		name := a.groupFlow(group)
		f.wantFlows(name+" b", name+"-vlan10", name+"-vlan20 d", "auto:b-a-vlan10 a")
	})
}

func TestDeclaredPortsGetTheirVLANsAlone(t *testing.T) {
	run(t, func(f *fabric) {
		f.locked(func() {
			f.vlans[a.at], f.vlans[b.at] = dataplane.PortVLANs{Untagged: 10}, dataplane.PortVLANs{Untagged: 10}
			f.vlans[c.at] = dataplane.PortVLANs{Tagged: []uint16{20}}
		})
		frame := a.toEveryone("hello")
		sent := f.send(a, frame)
		if f.wantPorts(sent, b, d); len(sent) == 2 && (!bytes.Equal(sent[0].frame, frame) || !bytes.Equal(sent[1].frame, hosttest.Tagged(frame, 10))) {
			f.t.Errorf("sent %x, want it untagged and then in VLAN 10", sent)
		}
		f.wantRelayed(a, hosttest.Tagged(frame, 20))
		f.wantRelayed(c, c.toEveryone("untagged"))
		f.wantRelayed(d, hosttest.Tagged(d.toEveryone("hello"), 20), c)
	})
}

func TestQueriesFollowTheVLANsInUse(t *testing.T) {
	run(t, func(f *fabric) {
		inVLAN := func() []packet {
			return slices.DeleteFunc(f.takeQueries("224.0.0.1"), func(p packet) bool { return dataplane.VLANOf(p.frame) != 10 })
		}
		f.plug(a)
		f.send(a, hosttest.Tagged(a.Join(group4), 10))
		f.sleep(500 * time.Millisecond)
		f.wantPorts(inVLAN(), a, b, c, d)

		f.sleep(10 * time.Second)
		inVLAN()
		f.sleep(queryInterval)
		f.wantPorts(inVLAN(), a)

		f.sleep(3 * queryInterval) // and a has not answered
		inVLAN()
		f.sleep(queryInterval)
		f.wantPorts(inVLAN())
	})
}

func TestVLANsOfOneHostAreBounded(t *testing.T) {
	run(t, func(f *fabric) {
		for vlan := range 4 {
			f.wantRelayed(a, hosttest.Tagged(a.toEveryone("hello"), 1+vlan), b, c, d)
		}
		f.wantRelayed(a, hosttest.Tagged(a.toEveryone("hello"), 5))
		f.wantDrops("hosts_per_port", 1)
	})
}

func TestQuerierAddressesCanBeSet(t *testing.T) {
	run(t, func(f *fabric) {
		for to, want := range map[string]string{"224.0.0.1": "10.0.0.254", "ff02::1": "fe80::99"} {
			f.sleep(queryInterval)
			if got := hostnet.Parse(f.takeQueries(to)[0].frame); got.Kind != hostnet.Query || got.SourceIP != addr(want) {
				f.t.Errorf("the query is %+v, want one from %s", got, want)
			}
		}
	}, func(config *autonet.Config) {
		config.QuerierIPv4, config.QuerierIPv6 = addr("10.0.0.254"), addr("fe80::99")
	})
}
