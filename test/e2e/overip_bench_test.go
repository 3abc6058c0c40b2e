//go:build linux

package e2e

import (
	"cmp"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"
)

// The two sides of a comparison.
const (
	ours = iota
	baseline
)

var sideNames = [...]string{ours: "ours", baseline: "baseline"}

// contest is a site whose nodes each have our switch and the baseline's bridge, with a host on each.
type contest struct {
	*site
	b     *testing.B
	nodes []string
	hosts [2][]string // by side, in the order of the nodes
}

// BenchmarkTargetOverIP compares 32 nodes on a routed network, or YESNO_NODES, with Linux bridges
// and VXLAN head-end replication on the same nodes and uplinks. Each side's hosts have the largest
// MTU that it allows, and their default offloads.
func BenchmarkTargetOverIP(b *testing.B) {
	size, err := strconv.Atoi(cmp.Or(os.Getenv("YESNO_NODES"), "32"))
	if err != nil || size < 8 || size > 64 {
		b.Fatal("YESNO_NODES must be from 8 to 64")
	}
	c := &contest{site: newSite(b), b: b}
	c.joinFlags = nil
	c.nodes, c.hosts[ours] = c.addNodes(size)
	c.hosts[baseline] = c.addHeadEnd(c.nodes)
	c.startController()
	c.join(c.nodes...)
	c.awaitMesh(size)

	// A veth passes a host's 64 KB packet whole, which no wire does.
	c.measure("tcp-uplinks-pass-64KB", measureTCP)

	// From here on, uplinks carry only finished frames.
	for _, node := range c.nodes {
		c.finishFrames(node, "uplink")
		c.finishFrames("router", node)
	}
	c.measure("uplink-load", measureUplinks)
	c.measure("multicast-latency", measureMulticastLatency)
	c.measure("round-trip", measureRoundTrip)
	c.measure("tcp-default-tunnel-offloads", measureTCP)
	c.measure("udp-default-tunnel-offloads", measureUDP)

	for _, node := range c.nodes {
		c.copyOffloads(node)
	}
	c.measure("tcp-same-tunnel-offloads", measureTCP)
	c.measure("udp-same-tunnel-offloads", measureUDP)

	// A VXLAN device merges the baseline's TCP segments as they arrive, and cannot merge wrapped ones.
	// The first of these stops it, and the second has our receiving host do the merging instead.
	receiver, host := c.nodes[size-1], c.hosts[ours][size-1]
	c.setFeature(receiver, headEndDevice, "gro", "off")
	c.measure("tcp-same-tunnel-offloads-no-gro", measureTCP)
	c.setFeature(receiver, headEndDevice, "gro", "on")
	c.setFeature(host, device(host), "gro", "on")
	c.setFeature(receiver, host, "tso", "off") // or its peer would not use GRO
	c.measure("tcp-same-tunnel-offloads-our-host-gro", measureTCP)

	c.measure("igmp-join", measureGroupJoin)
	c.measure("node-join", measureNodeJoin)
	c.measure("relay-death", measureRelayDeath)
}

// measure runs a sub-benchmark on the site.
func (c *contest) measure(name string, measure func(*contest)) {
	c.b.Run(name, func(b *testing.B) {
		own, site, lab := *c, *c.site, *c.lab
		own.b, own.site, site.lab, lab.t = b, &site, &lab, b
		measure(&own)
		b.ReportMetric(0, "ns/op")
	})
}

// samples holds times, by side.
type samples [2][]time.Duration

func (s *samples) add(side int, d time.Duration) { s[side] = append(s[side], d) }

// report gives a statistic of each side's times, in the unit that ends the name.
func (s *samples) report(b *testing.B, name string, unit time.Duration, statistic func([]time.Duration) time.Duration) {
	for side, times := range s {
		b.ReportMetric(float64(statistic(times))/float64(unit), sideNames[side]+"-"+name)
	}
}

func medianOf(times []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)/2]
}
