//go:build linux

package e2e

import (
	"slices"
	"time"
)

// This file has the parts of BenchmarkTargetOverIP that time changes. In each, the first host
// sends to a group with members on all nodes.

// streamOn starts one side's stream, of small packets. Its members read nothing, to spare the cores.
func (c *contest) streamOn(side int, group string, interval time.Duration, members ...string) (s *stream, stop func()) {
	s = c.newStream(c.hosts[side][0], group)
	s.size = 100
	for _, host := range members {
		c.member(s, host)
	}
	return s, s.run(interval)
}

// member joins a host to a stream's group.
func (c *contest) member(s *stream, host string) *plainSocket {
	socket := c.plainSocket(host, int(s.to.Port()))
	socket.stampArrivals()
	socket.join(s.to.Addr())
	return socket
}

// awaitMembers waits until our side's flow reaches so many hosts.
func (c *contest) awaitMembers(s *stream, members int) shape {
	return shapeOf(c.awaitGroup(s.source, s.to.Addr().String(), members))
}

// measureGroupJoin times a socket's join to its first packet, of one a millisecond. The baseline
// sends every group to every host, so it waits only for the next packet.
func measureGroupJoin(c *contest) {
	var waits samples
	for c.b.Loop() {
		for side, hosts := range c.hosts {
			s, stop := c.streamOn(side, "239.1.0.3", time.Millisecond)
			var sockets []*plainSocket
			for _, host := range hosts[1:] {
				sockets = append(sockets, c.member(s, host))
			}
			for _, socket := range sockets {
				socket.receive()
			}
			for i, socket := range sockets {
				socket.close()
				if side == ours {
					c.awaitMembers(s, len(sockets)-1)
				}
				time.Sleep(20 * time.Millisecond)
				began := time.Now()
				sockets[i] = c.member(s, socket.host)
				waits.add(side, sockets[i].receiveStamped().Sub(began))
			}
			stop()
		}
	}
	waits.report(c.b, "median-ms", time.Millisecond, medianOf)
	waits.report(c.b, "worst-ms", time.Millisecond, slices.Max)
}

// measureNodeJoin times the start of `switch --join` to the first packet at the node's host. That is
// a member already, so it must be asked for its groups, and takes up to a second to answer.
func measureNodeJoin(c *contest) {
	const rounds = 7
	var waits samples
	var connected []time.Duration
	for c.b.Loop() {
		for side, hosts := range c.hosts {
			s, stop := c.streamOn(side, "239.1.0.4", 2*time.Millisecond, hosts[1+rounds:]...)
			var sockets []*plainSocket
			for _, host := range hosts[1:][:rounds] {
				sockets = append(sockets, c.member(s, host))
			}
			for _, socket := range sockets {
				socket.receive()
				node := c.host(socket.host).Port.Switch
				if side == ours {
					c.leave(node)
					c.awaitMesh(len(c.nodes) - 1)
				} else {
					c.leaveHeadEnd(node, c.nodes)
				}
				socket.drain()
				began := time.Now()
				if side == ours {
					c.join(node)
					connected = append(connected, c.joinedAt(node).Sub(began))
				} else {
					c.joinHeadEnd(node, c.nodes)
				}
				waits.add(side, socket.receiveStamped().Sub(began))
				c.awaitMesh(len(c.nodes))
			}
			stop()
		}
	}
	waits.report(c.b, "median-ms", time.Millisecond, medianOf)
	waits.report(c.b, "worst-ms", time.Millisecond, slices.Max)
	c.b.ReportMetric(medianOf(connected).Seconds()*1000, "ours-connected-ms")
}

// joinedAt returns the time in a node's log at which the controller had it.
func (s *site) joinedAt(node string) time.Time {
	at, err := time.Parse(time.RFC3339, s.agents[node].awaitText(s.t, `time=(\S+) \S+ msg=joined\b`))
	check(s.t, err)
	return at
}

// measureRelayDeath kills a relay in silence, and reports the longest that any other member then goes
// without a packet, of one each 10 ms. The baseline has no relays, and loses the same node.
func measureRelayDeath(c *contest) {
	const rounds = 5
	var gaps samples
	var streams [2]*stream
	for side, hosts := range c.hosts {
		streams[side], _ = c.streamOn(side, "239.1.0.5", pace)
		streams[side].listen(hosts[1:]...)
	}
	var killed []string
	for c.b.Loop() {
		for range rounds {
			c.awaitMesh(len(c.nodes))
			// A link that has failed is judged differently for a while, so each round takes another relay.
			relays := c.awaitMembers(streams[ours], len(c.nodes)-1).relays
			if len(relays) == 0 {
				c.b.Fatal("the stream has no relay")
			}
			node := append(without(relays, killed...), relays...)[0]
			killed = append(killed, node)
			var survivors [2][]string
			for side, hosts := range c.hosts {
				survivors[side] = without(hosts[1:], hosts[slices.Index(c.nodes, node)])
				streams[side].reach(hosts[1:]...)
			}
			began := time.Now()
			c.kill(node)
			c.awaitMesh(len(c.nodes) - 1)
			for side, s := range streams {
				s.reach(survivors[side]...)
				gaps.add(side, s.outageSince(began, survivors[side]...))
			}
			c.restore(node)
			c.join(node)
		}
	}
	streams[ours].expectOnce(0, 0, c.hosts[ours][1:]...)
	gaps.report(c.b, "median-ms", time.Millisecond, medianOf)
	gaps.report(c.b, "worst-ms", time.Millisecond, slices.Max)
	c.b.ReportMetric(1000, "target-ms")
}

// outageSince is like outage, for the gaps that ended after a time.
func (s *stream) outageSince(since time.Time, hosts ...string) (longest time.Duration) {
	for _, host := range hosts {
		got := s.at(host)
		for i := len(got) - 1; i > 0 && got[i].at.After(since); i-- {
			longest = max(longest, got[i].at.Sub(got[i-1].at))
		}
	}
	return longest
}
