//go:build linux

package e2e

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/yesno-sdn/yesno/controller"
)

const (
	firstStreamPort = 5004
	// fullSize fills a 1,500-byte packet over IPv4.
	fullSize = 1472
	// drainTime is how long a packet that must not come is waited for.
	drainTime = 200 * time.Millisecond
)

// streamCount gives each stream a port of its own, so that several can reach one host.
var streamCount atomic.Uint32

// stream is numbered UDP packets from an ordinary socket, and what each host
// has had of them.
type stream struct {
	lab    *lab
	source string
	to     netip.AddrPort
	mark   []byte
	// size, unless 0, is that of every payload.
	size int
	// catchesUp makes a running stream send the packets that it was too late for.
	catchesUp bool
	conn      *net.UDPConn
	sent      atomic.Int64
	// sockets holds conn, and the receivers' and taps' sockets.
	sockets []io.Closer
	// arrived has a value after an arrival.
	arrived chan struct{}

	mu       sync.Mutex
	arrivals map[string][]arrival // at hosts' sockets
	reached  map[string]int       // one more than the highest number among them
	frames   map[string]int       // on the wires of tapped hosts
	damaged  int
}

type arrival struct {
	number int
	at     time.Time
}

func (l *lab) newStream(source, destination string) *stream {
	l.t.Helper()
	port := firstStreamPort + uint16(streamCount.Add(1)%10000)
	s := &stream{
		lab: l, source: source, mark: []byte(rand.Text()),
		to:       netip.AddrPortFrom(netip.MustParseAddr(destination), port),
		arrived:  make(chan struct{}, 1),
		arrivals: map[string][]arrival{}, reached: map[string]int{}, frames: map[string]int{},
	}
	l.in(source, func() (err error) {
		s.conn, err = net.ListenUDP(s.network(), nil)
		return err
	})
	s.sockets = append(s.sockets, s.conn)
	l.t.Cleanup(s.close)
	return s
}

func (s *stream) close() {
	var closing sync.WaitGroup // a tap takes some 20 ms to close
	for _, socket := range s.sockets {
		closing.Go(func() { socket.Close() })
	}
	closing.Wait()
}

func (s *stream) network() string {
	if s.to.Addr().Is4() {
		return "udp4"
	}
	return "udp6"
}

// packet returns the payload with a number. Every eighth fills the MTU.
func (s *stream) packet(number int) []byte {
	size := 100
	if number%8 == 7 {
		size = fullSize - (s.to.Addr().BitLen()/128)*20
	}
	size = cmp.Or(s.size, size)
	// The mark and number repeat, so that a tap knows every fragment.
	unit := binary.BigEndian.AppendUint32(slices.Clone(s.mark), uint32(number))
	return bytes.Repeat(unit, size/len(unit)+1)[:size]
}

// listen has hosts receive with ordinary sockets, joined to the group if the
// destination is one.
func (s *stream) listen(hosts ...string) {
	s.lab.t.Helper()
	for _, host := range hosts {
		var conn *net.UDPConn
		s.lab.in(host, func() (err error) {
			if s.to.Addr().IsMulticast() {
				conn, err = net.ListenMulticastUDP(s.network(), nil, net.UDPAddrFromAddrPort(s.to))
			} else {
				conn, err = net.ListenUDP(s.network(), &net.UDPAddr{Port: int(s.to.Port())})
			}
			return err
		})
		s.read(conn, func(data []byte) {
			rest, ours := bytes.CutPrefix(data, s.mark)
			if !ours || len(rest) < 4 {
				return
			}
			number := int(binary.BigEndian.Uint32(rest))
			s.arrivals[host] = append(s.arrivals[host], arrival{number, time.Now()})
			s.reached[host] = max(s.reached[host], number+1)
			if !bytes.Equal(data, s.packet(number)) {
				s.damaged++
			}
			select {
			case s.arrived <- struct{}{}:
			default:
			}
		})
	}
}

// tap counts the stream's frames on hosts' wires, however they are addressed or
// wrapped.
func (s *stream) tap(hosts ...string) {
	s.lab.t.Helper()
	for _, host := range hosts {
		s.read(s.lab.packetSocket(host, incoming), func(frame []byte) {
			if bytes.Contains(frame, s.mark) {
				s.frames[host]++
			}
		})
	}
}

// read passes on what a socket receives, under s.mu, until the test ends.
func (s *stream) read(conn interface {
	io.ReadCloser
	syscall.Conn
}, take func([]byte)) {
	raw, err := conn.SyscallConn()
	check(s.lab.t, err)
	check(s.lab.t, raw.Control(func(fd uintptr) { err = enlargeBuffer(int(fd)) }))
	check(s.lab.t, err)
	s.sockets = append(s.sockets, conn)
	go readEach(conn, func(data []byte) {
		s.mu.Lock()
		defer s.mu.Unlock()
		take(data)
	})
}

// send sends the next packet.
func (s *stream) send() error {
	number := int(s.sent.Add(1)) - 1 // first, so that no packet arrives uncounted
	if _, err := s.conn.WriteToUDPAddrPort(s.packet(number), s.to); err != nil {
		return fmt.Errorf("sending from %s: %w", s.source, err)
	}
	return nil
}

// run sends a packet at each interval, until stop is called or the test ends.
func (s *stream) run(interval time.Duration) (stop func()) {
	quit, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for next := time.Now(); ; {
			if err := s.send(); err != nil {
				s.lab.t.Error(err)
				return
			}
			if next = next.Add(interval); s.catchesUp && time.Since(next) >= interval {
				continue
			}
			select {
			case <-quit:
				return
			case <-ticker.C:
			}
		}
	}()
	stop = sync.OnceFunc(func() { close(quit); <-done })
	s.lab.t.Cleanup(stop)
	return stop
}

// count returns how many packets have been sent, which is the next one's number.
func (s *stream) count() int { return int(s.sent.Load()) }

// pass lets a running stream send n more packets, and returns the count.
func (s *stream) pass(n int) int {
	s.lab.t.Helper()
	goal := s.count() + n
	await(s.lab.t, func() error {
		if s.count() < goal {
			return fmt.Errorf("%s has sent %d packets of %d", s.source, s.count(), goal)
		}
		return nil
	})
	return goal
}

// reach waits until hosts get a packet that a running stream has yet to send,
// and returns the count by then.
func (s *stream) reach(hosts ...string) int {
	s.lab.t.Helper()
	next := s.count()
	for _, host := range hosts {
		await(s.lab.t, func() error {
			if !slices.ContainsFunc(s.at(host), func(a arrival) bool { return a.number >= next }) {
				return fmt.Errorf("the stream from %s to %v does not reach %s", s.source, s.to.Addr(), host)
			}
			return nil
		})
	}
	return s.count()
}

func (s *stream) at(host string) []arrival {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.arrivals[host]
}

// awaitBacklog waits until each host is within so many packets of the last one sent.
func (s *stream) awaitBacklog(packets int, hosts ...string) {
	s.lab.t.Helper()
	limit := time.After(waitLimit)
	for _, host := range hosts {
		for s.count()-s.latest(host)-1 > packets {
			select {
			case <-s.arrived:
			case <-limit:
				s.lab.t.Fatalf("%s got %d of the %d packets from %s to %v, and no more",
					host, len(s.at(host)), s.count(), s.source, s.to.Addr())
			}
		}
	}
}

// latest returns the highest number of a packet that a host got, or -1. That need not be
// the last to arrive, since Open vSwitch's kernel datapath may reorder packets.
func (s *stream) latest(host string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.reached[host] - 1
}

// sendBeside sends packets at a rate, each with one of a new declared multicast to the
// same hosts, and checks that both streams deliver every packet once.
//
// Software switches that are short of CPU overflow their queues, whatever they carry.
// So the sender waits whenever the multicast is a backlog behind. It never waits for
// the stream under test, which must keep up with the multicast.
func (s *stream) sendBeside(packets, perSecond int, hosts ...string) {
	l := s.lab
	l.t.Helper()
	var receivers []string
	for _, host := range hosts {
		receivers = append(receivers, parentOf(host))
	}
	flow := l.createFlow(controller.FlowSpec{Source: parentOf(s.source), Receivers: receivers})
	multicast := l.newStream(s.source, flow.Match.Destination)
	multicast.listen(hosts...)

	// BMv2 queues 64 packets for a port. That must hold both streams, twice over if a stall
	// is taken for a cut and a detour shares the port, and the probes that the stall sets off.
	const backlog = 10
	began := time.Now()
	for i := range packets {
		time.Sleep(time.Until(began.Add(time.Duration(i) * time.Second / time.Duration(perSecond))))
		multicast.awaitBacklog(backlog, hosts...)
		check(l.t, s.send())
		check(l.t, multicast.send())
	}
	rate := float64(packets) / time.Since(began).Seconds()
	multicast.awaitBacklog(0, hosts...)
	time.Sleep(drainTime)
	for _, host := range hosts {
		l.t.Logf("of %d packets at %.0f a second, %s got %d, and %d of the multicast",
			packets, rate, host, len(s.at(host)), len(multicast.at(host)))
	}
	multicast.expectOnce(0, packets, hosts...)
	defer s.run(pace)()
	s.expect(0, packets, hosts...)
}

// expect checks that hosts got each packet from first up to end, that they got
// no packet at all twice, and that none was changed. The stream is running, and
// a later packet shows that the earlier ones have had their time.
func (s *stream) expect(first, end int, hosts ...string) {
	s.lab.t.Helper()
	s.reach(hosts...)
	time.Sleep(drainTime)
	s.expectOnce(first, end, hosts...)
}

// expectOnce is like expect, for packets that have had their time.
func (s *stream) expectOnce(first, end int, hosts ...string) {
	s.lab.t.Helper()
	for _, host := range hosts {
		copies := map[int]int{}
		var lost, repeated []int
		for _, a := range s.at(host) {
			if copies[a.number]++; copies[a.number] == 2 {
				repeated = append(repeated, a.number)
			}
		}
		for number := first; number < end; number++ {
			if copies[number] == 0 {
				lost = append(lost, number)
			}
		}
		if len(lost)+len(repeated) > 0 {
			s.lab.t.Errorf("of packets %d to %d from %s, %s lost %d %v and had %d again %v", first, end-1, s.source,
				host, len(lost), lost[:min(len(lost), 10)], len(repeated), repeated[:min(len(repeated), 10)])
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.damaged > 0 {
		s.lab.t.Errorf("%d packets arrived changed", s.damaged)
	}
}

// expectNoLeak checks that no tapped host has seen the stream.
func (s *stream) expectNoLeak() {
	s.lab.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.frames) > 0 {
		s.lab.t.Errorf("frames from %s leaked to other hosts: %v", s.source, s.frames)
	}
}

// tapped returns how many of the stream's frames a tapped host has seen.
func (s *stream) tapped(host string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.frames[host]
}

// outage returns the longest that one of the hosts went without a packet.
func (s *stream) outage(hosts ...string) (longest time.Duration) {
	for _, host := range hosts {
		got := s.at(host)
		for i := 1; i < len(got); i++ {
			longest = max(longest, got[i].at.Sub(got[i-1].at))
		}
	}
	return longest
}

// awaitSilence waits until a host has had nothing of a running stream's last
// hundred packets.
func (s *stream) awaitSilence(host string) {
	s.lab.t.Helper()
	await(s.lab.t, func() error {
		if got := s.at(host); len(got) > 0 && got[len(got)-1].number >= s.count()-100 {
			return fmt.Errorf("%s still gets the stream from %s", host, s.source)
		}
		return nil
	})
}

// without returns the names that are not among the others.
func without(names []string, others ...string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return slices.Contains(others, name) })
}
