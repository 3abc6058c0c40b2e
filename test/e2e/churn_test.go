//go:build linux

package e2e

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// churn is a site under a stream to a group, whose nodes come and go. Each node has a host
// and a bystander. The first node's host sends, the last one's is no member, and nor is any bystander.
// The sender also broadcasts, since floods have a tree of their own.
type churn struct {
	*site
	stream  *stream
	flood   *stream
	nodes   []string
	members []string
	states  map[string]nodeState
	// crossings counts each packet's arrivals at nodes, by its number. The stream's lock guards it.
	crossings map[int]int
}

type nodeState int

const (
	outside nodeState = iota // it has no switch
	joined
	dead    // its uplink is silent and it has no process, but its switch is in the kernel
	deleted // it is dead, and the controller has been told to forget it
	stale   // it was deleted, and then its uplink came back under its old rules
)

// step is one thing that can happen to a node.
type step struct {
	name string
	from []nodeState
	to   nodeState
	do   func(c *churn, node string)
}

var (
	joins      = step{"joins", []nodeState{outside, stale}, joined, func(c *churn, node string) { c.join(node) }}
	leaves     = step{"leaves", []nodeState{joined}, outside, (*churn).leave}
	isKilled   = step{"is killed", []nodeState{joined}, dead, (*churn).kill}
	reconnects = step{"gets its uplink back", []nodeState{deleted}, stale, (*churn).restore}
	isDeleted  = step{"is deleted", []nodeState{dead}, deleted, func(c *churn, node string) {
		c.call(http.MethodDelete, "/v1/switches/"+node, nil, nil)
	}}
	returns = step{"returns with its old rules", []nodeState{dead, deleted}, joined, func(c *churn, node string) {
		c.restore(node)
		c.stream.pass(10)
		c.join(node)
	}}
	reboots = step{"returns empty", []nodeState{dead, deleted}, joined, func(c *churn, node string) {
		output(c.t, c.switchCommand(node, "remove"))
		c.restore(node)
		c.join(node)
	}}
	allSteps = []step{joins, leaves, isKilled, reconnects, isDeleted, returns, reboots}
)

// TestNodesComeAndGo takes relays through each kind of change, since those carry others' packets.
func TestNodesComeAndGo(t *testing.T) {
	overlap(t)
	c := startChurn(t, 10)
	c.take(joins, c.nodes[1])
	for _, steps := range [][]step{{leaves, joins}, {isKilled, returns}, {isKilled, isDeleted, reconnects, joins}} {
		relays := c.relays()
		if len(relays) == 0 {
			t.Fatal("the stream has no relay")
		}
		for _, step := range steps {
			c.take(step, relays[0])
			c.expectStream()
		}
	}
	c.finish()
}

// TestNodesComeAndGoAtRandom takes up to three steps at a time, chosen by YESNO_SEED.
func TestNodesComeAndGoAtRandom(t *testing.T) {
	testenv.Long(t)
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("YESNO_SEED"), "1"), 10, 64)
	check(t, err)
	random := rand.New(rand.NewPCG(seed, 0))
	c := startChurn(t, 16)
	const rounds, mostAway = 40, 6
	for range rounds {
		for steps := 1 + random.IntN(3); steps > 0; {
			step, node := allSteps[random.IntN(len(allSteps))], c.nodes[1+random.IntN(len(c.nodes)-1)]
			tooFew := c.states[node] == joined && len(c.joined()) <= len(c.nodes)-mostAway
			if slices.Contains(step.from, c.states[node]) && !tooFew {
				c.take(step, node)
				steps--
			}
		}
		c.expectStream()
		if t.Failed() {
			break
		}
	}
	c.finish()
}

// startChurn starts the stream, with all nodes joined but the second.
func startChurn(t *testing.T, size int) *churn {
	c := &churn{site: newSite(t), states: map[string]nodeState{}, crossings: map[int]int{}}
	var hosts []string
	c.nodes, hosts = c.addNodes(size)
	c.members = hosts[1 : size-1]
	for i, node := range c.nodes {
		bystander := fmt.Sprint("b", i)
		c.addHost(bystander, node, siteHostMTU)
		c.ports[node] = append(c.ports[node], bystander)
		c.states[node] = joined
	}
	c.states[c.nodes[1]] = outside
	c.startController()
	c.join(c.joined()...)
	c.awaitMesh(size - 1)

	s := c.newStream(hosts[0], "239.1.2.3")
	c.stream, s.size = s, siteFullSize
	s.listen(c.members...)
	s.tap(without(c.hostNames(), c.members...)...)
	for _, node := range c.nodes {
		s.read(c.packetSocketOn(node, "uplink", incoming), func(frame []byte) {
			if _, rest, ours := bytes.Cut(frame, s.mark); ours && len(rest) >= 4 && isTunnelled(frame) {
				c.crossings[int(binary.BigEndian.Uint32(rest))]++
			}
		})
	}
	s.run(pace)
	c.flood = c.newStream(hosts[0], "10.0.0.255")
	c.flood.size = siteFullSize
	c.flood.listen(c.members...)
	c.flood.run(4 * pace)
	c.expectStream()
	return c
}

func (c *churn) take(s step, node string) {
	c.t.Logf("at packet %d and broadcast %d, %s %s", c.stream.count(), c.flood.count(), node, s.name)
	s.do(c, node)
	c.states[node] = s.to
}

func (c *churn) joined() []string {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(node string) bool { return c.states[node] != joined })
}

// present returns the members whose nodes have joined.
func (c *churn) present() []string {
	return slices.DeleteFunc(slices.Clone(c.members), func(host string) bool { return c.states[c.host(host).Port.Switch] != joined })
}

// relays waits until the flow reaches just the members that are present, and returns its relays.
func (c *churn) relays() []string {
	c.awaitMesh(len(c.joined()))
	return shapeOf(c.awaitGroup(c.stream.source, c.stream.to.Addr().String(), len(c.present()))).relays
}

// expectStream checks that the members that are present get the stream again, and then lose none of it.
func (c *churn) expectStream() {
	c.t.Helper()
	c.relays()
	c.flood.reach(c.present()...)
	c.stream.expect(c.stream.reach(c.present()...), c.stream.pass(20), c.present()...)
}

// finish checks the whole stream for duplicates, leaks and loops.
func (c *churn) finish() {
	c.t.Helper()
	time.Sleep(drainTime)
	c.stream.expectOnce(0, 0, c.members...)
	c.flood.expectOnce(0, 0, c.members...)
	c.stream.expectNoLeak()

	c.stream.mu.Lock()
	defer c.stream.mu.Unlock()
	most := 0
	for _, count := range c.crossings {
		most = max(most, count)
	}
	// A tree has a tunnel for each member, and a detour makes two of one. A loop would go on to its TTL.
	if most < len(c.members)/2 || most > 2*len(c.members) {
		c.t.Errorf("one packet crossed %d tunnels, on its way to %d members", most, len(c.members))
	}
}
