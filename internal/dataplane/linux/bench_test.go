//go:build linux

package linux_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/ovs"
	"github.com/yesno-sdn/yesno/internal/testutil/benchmark"
	"github.com/yesno-sdn/yesno/internal/testutil/ovstest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

const chainLength = 5

// BenchmarkTargetLinuxSwitch compares chains of switches with chains of Linux bridges. An operation is a
// packet sent, or for TCP a kilobyte, with the hosts' work. "speedup" is the ratio of their rates.
func BenchmarkTargetLinuxSwitch(b *testing.B) {
	for _, c := range []struct {
		name              string
		length, receivers int
		tables            int
		start             func(b *testing.B, length, receivers int) (*chain, []dataplane.Driver)
	}{
		{"chain", chainLength, 1, 1, linuxChain},
		{"chain-8-tables", chainLength, 1, 8, linuxChain},
		{"8-ports", 1, 8, 1, linuxChain},
		{"32-ports", 1, 32, 1, linuxChain},
		{"chain-ovs", chainLength, 1, 1, ovsChain},
		{"chain-bmv2", chainLength, 1, 1, bmv2Chain},
	} {
		b.Run(c.name, func(b *testing.B) {
			ours, drivers := c.start(b, c.length, c.receivers)
			ours.program(drivers, ours.rules(ids{c.tables}))
			benchmark.Compare(b, packetsPerRound, ours.pump(group), bridgeChain(b, c.length, c.receivers).pump(group))
		})
	}
	for name, inUse := range map[string]int{"100000-flows-one-used": 1, "100000-flows-all-used": 100_000} {
		b.Run(name, func(b *testing.B) {
			benchmark.Compare(b, packetsPerRound, pumpIntoFlows(b, 100_000, inUse), pumpIntoFlows(b, 1, inUse))
		})
	}
	for name, sameOffloads := range map[string]bool{"tcp": true, "tcp-bridges-default-offloads": false} {
		b.Run(name, func(b *testing.B) {
			ours, drivers := linuxChain(b, chainLength, 1)
			ours.program(drivers, ours.rules(ids{1}))
			bridges := bridgeChain(b, chainLength, 1)
			if sameOffloads {
				bridges.turnOffOffloads(true)
			}
			const kilobytes = 8000
			stream := func(c *chain) func() {
				from, to := c.dial("10.0.0.2")
				data, received := make([]byte, 1000*kilobytes), make([]byte, 1000*kilobytes)
				return func() { transfer(b, from, to, data, received) }
			}
			benchmark.Compare(b, kilobytes, stream(ours), stream(bridges))
		})
	}
}

func linuxChain(b *testing.B, length, receivers int) (*chain, []dataplane.Driver) {
	c := newChain(newMachine(b), length, receivers)
	return c, c.startLinux()
}

func ovsChain(b *testing.B, length, receivers int) (c *chain, drivers []dataplane.Driver) {
	node := ovstest.Start(b)
	c = newChain(on(b, node.Wires), length, receivers)
	c.turnOffOffloads(false)
	for i := range length {
		driver, err := ovs.New(ovs.Config{Address: node.AddBridge(fmt.Sprint("s", i), c.interfaces(i))})
		check(b, err)
		drivers = append(drivers, driver)
	}
	return c, drivers
}

func bmv2Chain(b *testing.B, length, receivers int) (c *chain, drivers []dataplane.Driver) {
	testenv.Require(b, "bmv2")
	c = newChain(newMachine(b), length, receivers)
	c.turnOffOffloads(false)
	for i := range length {
		drivers = append(drivers, c.fabric.StartBMv2(c.interfaces(i)).Harness().Driver)
	}
	return c, drivers
}

// bridgeChain makes each switch a bridge, which forwards the group by an entry and not by flooding.
func bridgeChain(b *testing.B, length, receivers int) *chain {
	c := newChain(newMachine(b), length, receivers)
	// Where this module is loaded, it would slow the bridges down.
	c.fabric.run("for f in /proc/sys/net/bridge/bridge-nf-call-*; do [ ! -e $f ] || echo 0 > $f; done")
	for i := range length {
		// A bridge uses its entries only once a querier has had time to be answered.
		c.fabric.ip(fmt.Sprintf("link add s%d type bridge mcast_query_response_interval 10", i),
			fmt.Sprintf("link set s%d up type bridge mcast_querier 1", i))
		for port, device := range c.interfaces(i) {
			c.fabric.run(fmt.Sprintf("ip link set %s master s%d; bridge link set dev %[1]s mcast_flood off", device, i))
			if port >= outPort {
				c.fabric.run(fmt.Sprintf("bridge mdb add dev s%d port %s grp %v permanent", i, device, group))
			}
		}
	}
	time.Sleep(1500 * time.Millisecond) // and a bridge may take a second to see its ports' carrier
	return c
}

// pumpIntoFlows returns a pump that sends to so many addresses in turn. The ingress has a flow for each of
// 100,000, or one flow for them all.
func pumpIntoFlows(b *testing.B, flows, inUse int) func() {
	c, drivers := linuxChain(b, chainLength, 1)
	c.receivers[0].ip("route add local 10.128.0.0/9 dev lo")
	addresses := make([]netip.Addr, 100_000)
	for i := range addresses {
		addresses[i] = netip.AddrFrom4([4]byte{10, 128 + byte(i>>16), byte(i >> 8), byte(i)})
	}
	rules := c.rules(ids{1})
	byMAC := rules[0].Flows[1]
	if rules[0].Flows = []dataplane.FlowRule{byMAC}; flows > 1 {
		rules[0].Flows = nil
		for _, address := range addresses {
			rules[0].Flows = append(rules[0].Flows, dataplane.FlowRule{Key: dataplane.FlowKey{InPort: inPort, IP: address}, Headers: byMAC.Headers})
		}
	}
	c.program(drivers, rules)
	return c.pump(addresses[:inUse]...)
}
