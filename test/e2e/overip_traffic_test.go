//go:build linux

package e2e

import (
	"io"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/yesno-sdn/yesno/internal/testutil/benchmark"
)

// This file has the parts of BenchmarkTargetOverIP that measure steady traffic.

const benchmarkPort = 5000

// audience is a group that all of one side's hosts have joined.
type audience struct {
	group   netip.Addr
	sockets []*plainSocket
}

func (c *contest) newAudience(side int, group string) audience {
	a := audience{group: netip.MustParseAddr(group)}
	for _, host := range c.hosts[side] {
		socket := c.plainSocket(host, benchmarkPort)
		socket.join(a.group)
		a.sockets = append(a.sockets, socket)
	}
	return a
}

// warmUp has a host send until the switches alone take its packets to all the others.
func (c *contest) warmUp(side int, a audience, source int) (tree shape) {
	a.sockets[source].send(a.group)
	if side == ours {
		tree = shapeOf(c.awaitGroup(c.hosts[ours][source], a.group.String(), len(c.nodes)-1))
	}
	time.Sleep(50 * time.Millisecond) // for a packet that went by the controller
	for _, socket := range a.sockets {
		socket.drain()
	}
	return tree
}

// others returns the sockets of all hosts but one.
func (a audience) others(source int) []*plainSocket {
	return slices.Delete(slices.Clone(a.sockets), source, source+1)
}

// uplinkCounters returns what the router has received from each node.
func (c *contest) uplinkCounters() map[string]*netlink.LinkStatistics {
	counters := map[string]*netlink.LinkStatistics{}
	c.in("router", func() error {
		links, err := netlink.LinkList()
		for _, link := range links {
			counters[link.Attrs().Name] = link.Attrs().Statistics
		}
		return err
	})
	return counters
}

// measureUplinks has each host in turn send to all the others, and reports the worst that any node's
// uplink carried for any of them. That is everything on the wire, with headers, probes and the
// control channel, for each byte or packet of payload.
func measureUplinks(c *contest) {
	const packets = 500
	audiences := [...]audience{c.newAudience(ours, "239.1.0.1"), c.newAudience(baseline, "239.1.0.1")}
	var bytes, copies [2]float64
	depth := 0
	for c.b.Loop() {
		for source := range c.nodes {
			for side, a := range audiences {
				depth = max(depth, c.warmUp(side, a, source).depth)
				receivers, before := a.others(source), c.uplinkCounters()
				for range packets {
					a.sockets[source].send(a.group)
					for _, socket := range receivers {
						socket.receive()
					}
				}
				after := c.uplinkCounters()
				for _, node := range c.nodes {
					bytes[side] = max(bytes[side], float64(after[node].RxBytes-before[node].RxBytes)/(packets*datagramSize))
					copies[side] = max(copies[side], float64(after[node].RxPackets-before[node].RxPackets)/packets)
				}
				for _, socket := range a.sockets {
					if extra := socket.drain(); extra > 0 {
						c.b.Fatalf("%s got %d packets too many", socket.host, extra)
					}
				}
			}
		}
	}
	for side, name := range sideNames {
		c.b.ReportMetric(bytes[side], name+"-bytes/byte")
		c.b.ReportMetric(copies[side], name+"-packets/packet")
	}
	c.b.ReportMetric(bytes[ours]/bytes[baseline], "of-baseline-bytes")
	c.b.ReportMetric(float64(depth), "ours-tunnels/path")
	c.b.ReportMetric(1, "baseline-tunnels/path")
}

// measureMulticastLatency reports, for the median packet, when it reaches the median receiver and the last.
// One core makes all of a packet's copies, on every node, and a veth has no delay.
func measureMulticastLatency(c *contest) {
	audiences := [...]audience{c.newAudience(ours, "239.1.0.2"), c.newAudience(baseline, "239.1.0.2")}
	for side, a := range audiences {
		for _, socket := range a.sockets {
			socket.stampArrivals()
		}
		c.warmUp(side, a, 0)
	}
	var middle, last samples
	for c.b.Loop() {
		for side, a := range audiences {
			var delays []time.Duration
			sent := time.Now()
			a.sockets[0].send(a.group)
			for _, socket := range a.sockets[1:] {
				delays = append(delays, socket.receiveStamped().Sub(sent))
			}
			middle.add(side, medianOf(delays))
			last.add(side, slices.Max(delays))
		}
	}
	middle.report(c.b, "median-us", time.Microsecond, medianOf)
	last.report(c.b, "last-us", time.Microsecond, medianOf)
}

// pair returns a side's first and last hosts, once the switches alone carry their unicast.
func (c *contest) pair(side int) (from, to string) {
	from, to = c.hosts[side][0], c.hosts[side][len(c.nodes)-1]
	output(c.b, c.on(from, "ping", "-n", "-c", "5", "-i", "0.05", "-w", "30", c.ipv4(to).String()))
	c.awaitMesh(len(c.nodes))
	return from, to
}

// compareUDP times rounds of work between a socket on each host of a side's pair.
func (c *contest) compareUDP(operations int, round func(from, to *plainSocket, fromAddress, toAddress netip.Addr)) {
	var work [2]func()
	for side := range work {
		from, to := c.pair(side)
		a, b, aAddress, bAddress := c.plainSocket(from, benchmarkPort), c.plainSocket(to, benchmarkPort), c.ipv4(from), c.ipv4(to)
		work[side] = func() { round(a, b, aAddress, bAddress) }
	}
	benchmark.Compare(c.b, operations, work[ours], work[baseline])
}

// In measureRoundTrip, an operation is a packet and its answer.
func measureRoundTrip(c *contest) {
	c.compareUDP(1, func(from, to *plainSocket, fromAddress, toAddress netip.Addr) {
		from.send(toAddress)
		to.receive()
		to.send(fromAddress)
		from.receive()
	})
}

// In measureUDP, an operation is a packet, sent and received.
func measureUDP(c *contest) {
	const bursts, burst = 32, 32
	c.compareUDP(bursts*burst, func(from, to *plainSocket, _, toAddress netip.Addr) {
		for range bursts {
			for range burst {
				from.send(toAddress)
			}
			for range burst {
				to.receive()
			}
		}
	})
}

// In measureTCP, an operation is a kilobyte of one stream.
func measureTCP(c *contest) {
	const kilobytes = 8000
	var work [2]func()
	for side := range work {
		sender, receiver := c.dial(c.pair(side))
		data, received := make([]byte, 1000*kilobytes), make([]byte, 1000*kilobytes)
		work[side] = func() {
			go func() { _, _ = sender.Write(data) }() // the reader sees any failure
			check(c.b, receiver.SetDeadline(time.Now().Add(waitLimit)))
			_, err := io.ReadFull(receiver, received)
			check(c.b, err)
		}
	}
	benchmark.Compare(c.b, kilobytes, work[ours], work[baseline])
}

// dial returns the two ends of a TCP connection.
func (l *lab) dial(from, to string) (client, server net.Conn) {
	var listener net.Listener
	l.in(to, func() (err error) {
		listener, err = net.Listen("tcp", netip.AddrPortFrom(l.ipv4(to), 0).String())
		return err
	})
	defer listener.Close()
	l.in(from, func() (err error) {
		client, err = net.DialTimeout("tcp", listener.Addr().String(), waitLimit)
		return err
	})
	server, err := listener.Accept()
	check(l.t, err)
	l.t.Cleanup(func() { client.Close(); server.Close() })
	return client, server
}
