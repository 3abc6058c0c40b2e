package controller_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
	"github.com/yesno-sdn/yesno/topology"
)

// lan is a fabric with hosts that send what a test tells them to.
type lan struct {
	*fabrictest.Fabric
	t *testing.T
	// h holds the topology's hosts.
	h []*peer

	mu      sync.Mutex
	heard   map[topology.Port][][]byte
	queries map[topology.Port][][]byte // the controller's own
	serial  int
}

type peer struct {
	hosttest.Host
	name string
	port topology.Port
}

func noHosts(config *controller.Config) { config.Hosts = nil }

// quickly brings timeouts within cheap simulated time.
func quickly(config *controller.Config) {
	slowProbes(config)
	config.Timing.IdleTimeout, config.Timing.QueryInterval = 10*time.Second, 4*time.Second
}

// startLAN starts a ring of four switches, each with a host.
func startLAN(t *testing.T, configure ...func(*controller.Config)) *lan {
	t.Helper()
	return lanOf(t, fabrictest.Start(t, "ring:4", configure...))
}

func lanOf(t *testing.T, f *fabrictest.Fabric) *lan {
	l := &lan{Fabric: f, t: t}
	l.forget()
	for _, h := range controller.HostsOf(f.Topology) {
		mac, err := net.ParseMAC(h.MAC)
		must(t, err)
		address := func(i int) string { return strings.Split(h.Addresses[i], "/")[0] }
		l.h = append(l.h, &peer{hosttest.Host{MAC: [6]byte(mac), IPv4: address(0), IPv6: address(1)}, h.Name, f.Port(h.Name)})
	}
	f.Listen(func(port topology.Port, frame []byte) {
		l.mu.Lock()
		defer l.mu.Unlock()
		if [6]byte(frame[6:]) == hostnet.Querier {
			l.queries[port] = append(l.queries[port], frame)
		} else {
			l.heard[port] = append(l.heard[port], frame)
		}
	})
	return l
}

// stranger returns a host that is not in the configuration, on a port of the
// switch that has another.
func stranger(n int, beside *peer, port uint32) *peer {
	mac := [6]byte{0x06, 0, 0, 0, byte(n >> 8), byte(n)}
	host := hosttest.Host{MAC: mac, IPv4: fmt.Sprintf("10.9.%d.%d", n>>8, n&0xff), IPv6: fmt.Sprintf("fd00::9:%x", n)}
	return &peer{host, net.HardwareAddr(mac[:]).String(), topology.Port{Switch: beside.port.Switch, Number: port}}
}

// bothFamilies runs a test with a group of each, which also picks hosts' addresses.
func bothFamilies(t *testing.T, test func(t *testing.T, group string)) {
	t.Parallel()
	t.Run("IPv4", func(t *testing.T) { bubble(t, func(t *testing.T) { test(t, "239.1.2.3") }) })
	t.Run("IPv6", func(t *testing.T) { bubble(t, func(t *testing.T) { test(t, "ff15::123") }) })
}

// forget returns what each port has heard, and starts afresh.
func (l *lan) forget() (heard, queries map[topology.Port][][]byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	heard, queries = l.heard, l.queries
	l.heard, l.queries = map[topology.Port][][]byte{}, map[topology.Port][][]byte{}
	return heard, queries
}

// send sends frames at once, and returns what each port has heard by the time that
// the controller has done all that they ask for.
func (l *lan) send(from *peer, frames ...[]byte) map[topology.Port][][]byte {
	synctest.Wait()
	l.forget()
	for _, frame := range frames {
		l.Fabric.Fabric.Send(from.port, bytes.Clone(frame))
	}
	time.Sleep(time.Millisecond)
	heard, _ := l.forget()
	return heard
}

// wantHeard checks that the ports of these hosts heard a frame once, and nothing
// else. It does not look at ports without hosts, unless strict.
func (l *lan) wantHeard(heard map[topology.Port][][]byte, frame []byte, strict bool, to ...*peer) {
	l.t.Helper()
	for _, p := range to {
		// The controller's own frames are padded.
		if got := heard[p.port]; len(got) != 1 || !bytes.Equal(bytes.TrimRight(got[0], "\x00"), bytes.TrimRight(frame, "\x00")) {
			l.t.Fatalf("%s heard %d frames: %x\nwant once: %x", p.name, len(got), got, frame)
		}
	}
	for port, got := range heard {
		if strict && !slices.ContainsFunc(to, func(p *peer) bool { return p.port == port }) {
			l.t.Fatalf("port %s heard %x; want nothing", port, got)
		}
	}
}

// expect sends a frame, which must reach these hosts once and no other port.
func (l *lan) expect(from *peer, frame []byte, to ...*peer) {
	l.t.Helper()
	l.wantHeard(l.send(from, frame), frame, true, to...)
}

// expectAnswer sends a frame, which must get this answer and reach nobody.
func (l *lan) expectAnswer(from *peer, frame, answer []byte) {
	l.t.Helper()
	l.wantHeard(l.send(from, frame), answer, true, from)
}

// expectFlood sends a frame, which must reach every other host once, and one that
// has never spoken too.
func (l *lan) expectFlood(from *peer, frame []byte) {
	l.t.Helper()
	heard := l.send(from, frame)
	others := slices.DeleteFunc(append(slices.Clone(l.h), stranger(0, l.h[0], 9)), func(p *peer) bool { return p.port == from.port })
	l.wantHeard(heard, frame, false, others...)
	if len(heard[from.port]) > 0 {
		l.t.Fatalf("%s heard its own flood", from.name)
	}
}

// plugIn has hosts announce themselves, and waits for their ports to open.
func (l *lan) plugIn(peers ...*peer) {
	l.t.Helper()
	for _, p := range peers {
		l.send(p, p.Announce(p.IPv4))
	}
	l.SettleAt(-1)
}

// datagram returns a new frame to a host's MAC address, or to a group.
func (l *lan) datagram(from *peer, mac [6]byte, address string) []byte {
	l.serial++
	return from.UDP(mac, address, 5000, fmt.Sprint("datagram ", l.serial, "."))
}

func (l *lan) unicast(from, to *peer) []byte { return l.datagram(from, to.MAC, to.IPv4) }

func (l *lan) multicast(from *peer, group string) []byte {
	return l.datagram(from, hosttest.MACOf(group), group)
}

// expectSwitched is expect for a frame that an automatic flow must take.
func (l *lan) expectSwitched(from *peer, frame []byte, to ...*peer) {
	l.t.Helper()
	counted := func() (packets uint64) {
		for _, name := range l.automatic() {
			if traffic := l.Flow(name).Status.Traffic; traffic != nil {
				packets += traffic.Packets
			}
		}
		return packets
	}
	before := counted()
	l.expect(from, frame, to...)
	if got := counted() - before; got != 1 {
		l.t.Fatalf("automatic flows %v counted %d packets; want 1", l.automatic(), got)
	}
}

// automatic returns the names of the automatic flows.
func (l *lan) automatic() (names []string) {
	l.t.Helper()
	flows, _, _, err := l.Controller.Flows(controller.FlowQuery{Automatic: new(true)})
	must(l.t, err)
	for _, flow := range flows {
		names = append(names, flow.Name)
	}
	return names
}

func (l *lan) wantAutomatic(names ...string) {
	l.t.Helper()
	if got := l.automatic(); !slices.Equal(got, names) {
		l.t.Fatalf("the automatic flows are %v; want %v", got, names)
	}
}

// wantPlace checks where the controller has a host; the zero port for nowhere.
func (l *lan) wantPlace(p *peer, want topology.Port) {
	l.t.Helper()
	h, _ := l.Controller.Host(p.name)
	if got := (topology.Port{Switch: h.Switch, Number: h.Port}); got != want {
		l.t.Fatalf("%s is at %v; want %v", p.name, got, want)
	}
}

// stream sends numbered frames without waiting for the controller, while it does
// what the first of them asks for. Each must reach these hosts once.
func (l *lan) stream(from *peer, next func() []byte, to ...*peer) {
	l.t.Helper()
	const count = 200 // in 200 ms, which is long enough for a port to open
	synctest.Wait()
	l.forget()
	for i := range count {
		if l.Fabric.Fabric.Send(from.port, next()); i%20 == 19 {
			time.Sleep(20 * time.Millisecond)
		}
	}
	heard, _ := l.forget()
	for _, p := range to {
		frames := heard[p.port]
		slices.SortFunc(frames, bytes.Compare)
		if got, distinct := len(frames), len(slices.CompactFunc(frames, bytes.Equal)); got != count || distinct != count {
			l.t.Fatalf("%s got %d frames, %d of them distinct; want %d", p.name, got, distinct, count)
		}
	}
	if len(heard) != len(to) {
		l.t.Fatalf("%d ports heard the stream; want %d", len(heard), len(to))
	}
}

// slowStore takes its time, as a disk does, so that new ports stay closed a while.
func slowStore(config *controller.Config) { config.Store = &laggingStore{lag: 12 * time.Millisecond} }

type laggingStore struct {
	memoryStore
	lag time.Duration
	// lagOnce is added to the next commit.
	lagOnce atomic.Int64
}

func (s *laggingStore) Commit(ctx context.Context, records []controller.Record) error {
	time.Sleep(s.lag + time.Duration(s.lagOnce.Swap(0)))
	return s.memoryStore.Commit(ctx, records)
}
