// Package switchtest holds the one contract test that every kind of switch must
// pass, and what it takes to put a real switch under test.
package switchtest

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// Ports lists the ports that a switch under test has. P4 switches treat those
// above 8 in another way.
var Ports = []uint32{1, 2, 3, 8, 9, 40}

// Controller is the Port of a [Frame] that reached the controller.
const Controller = 1 << 16

// Copied is like [Controller], for a frame that came as the copy of a flood.
const Copied = 2 * Controller

// waitTimeout is how long to wait for what should happen at once.
const waitTimeout = 30 * time.Second

// Harness is one switch, with something to send and receive on each of [Ports].
type Harness struct {
	Driver dataplane.Driver
	Wiring Wiring
	// Settle, if set, waits until packets see what has just been written.
	Settle func()
	// SetCarrier, if set, takes a port's carrier away or gives it back. It is for a switch
	// that can see that.
	SetCarrier func(port uint32, up bool)
	// OuterTags says that the switch may wrap a tagged frame with the tag in the outer
	// Ethernet header, as on Linux's Open vSwitch datapath. The tests then take either
	// form, and otherwise only the one with the tag inside. They also expect that
	// datapath's limits: on a link, an 802.1ad tag becomes 802.1Q, and two tags are dropped.
	OuterTags bool
}

// Wiring is the outside of a switch's ports.
type Wiring interface {
	// Inject makes a frame arrive on a port.
	Inject(port uint32, frame []byte) error
	// OnFrame sets the function that gets what leaves the switch, in order for
	// each port. It owns the slice.
	OnFrame(func(port uint32, frame []byte))
}

// Frame is a frame on a port. For one that reached the controller, Port is
// [Controller] or [Copied] plus the port that it arrived on.
type Frame struct {
	Port uint32
	Data []byte
}

func (f Frame) String() string {
	where := fmt.Sprint("port ", f.Port)
	if f.Port >= Copied {
		where = fmt.Sprint("the controller, as a copy from port ", f.Port-Copied)
	} else if f.Port >= Controller {
		where = fmt.Sprint("the controller, from port ", f.Port-Controller)
	}
	return fmt.Sprintf("%s: %d bytes, %.120x", where, len(f.Data), f.Data)
}

// Bench is a session on a harness, and what has come out of the switch. Its
// methods fail the test when the switch does not do as asked.
type Bench struct {
	T       testing.TB
	Harness Harness
	Session dataplane.Session

	flowsRemoved atomic.Int64 // by the latest Sync

	mu      sync.Mutex
	frames  []Frame
	markers map[string]int
	news    chan struct{}
}

var lastTerm, lastMarker atomic.Uint64

// NextTerm returns a term above all that it has returned before.
func NextTerm() uint64 { return lastTerm.Add(1) }

// NewBench connects to a switch and empties it. The session ends with the test.
func NewBench(t testing.TB, h Harness) *Bench {
	t.Helper()
	b := &Bench{T: t, Harness: h, markers: map[string]int{}, news: make(chan struct{}, 1)}
	h.Wiring.OnFrame(b.record)
	b.Connect()
	b.Sync(dataplane.Rules{})
	return b
}

// Connect opens a new session, in a new term.
func (b *Bench) Connect() {
	b.T.Helper()
	session, err := b.Harness.Driver.Connect(b.T.Context(), NextTerm(), b)
	if err != nil {
		b.T.Fatal(err)
	}
	b.T.Cleanup(func() { session.Close() })
	b.Session = session
}

// Frame implements [dataplane.Events].
func (b *Bench) Frame(port uint32, frame []byte) { b.record(Controller+port, frame) }

// Copy implements [dataplane.Copies].
func (b *Bench) Copy(port uint32, frame []byte) { b.record(Copied+port, frame) }

// PortStatus implements [dataplane.Events].
func (b *Bench) PortStatus(uint32, bool) {}

// ListsPorts implements [dataplane.Reports].
func (b *Bench) ListsPorts() {}

// SendDropped implements [dataplane.Reports].
func (b *Bench) SendDropped() {}

// FlowsRemoved implements [dataplane.Reports].
func (b *Bench) FlowsRemoved(count int) { b.flowsRemoved.Store(int64(count)) }

var markerPrefix = ethernet(lldpMAC, typeLLDP, []byte("marker"))[:20]

func (b *Bench) record(port uint32, frame []byte) {
	if b.Harness.OuterTags && port < Controller {
		frame = tagInside(frame)
	}
	b.mu.Lock()
	if bytes.HasPrefix(frame, markerPrefix) {
		b.markers[string(frame)]++
	} else {
		b.frames = append(b.frames, Frame{port, frame})
	}
	b.mu.Unlock()
	select {
	case b.news <- struct{}{}:
	default:
	}
}

func (b *Bench) settle() {
	if b.Harness.Settle != nil {
		b.Harness.Settle()
	}
}

// Sync returns how many entries it wrote.
func (b *Bench) Sync(all dataplane.Rules) int {
	b.T.Helper()
	written, err := b.Session.Sync(b.T.Context(), all)
	if err != nil {
		b.T.Fatalf("Sync: %v", err)
	}
	b.settle()
	return written
}

// Apply changes rules.
func (b *Bench) Apply(change dataplane.Rules) {
	b.T.Helper()
	if err := b.Session.Apply(b.T.Context(), change); err != nil {
		b.T.Fatalf("Apply: %v", err)
	}
	b.settle()
}

// Inject makes a frame arrive on a port.
func (b *Bench) Inject(port uint32, frame []byte) {
	b.T.Helper()
	if err := b.Harness.Wiring.Inject(port, frame); err != nil {
		b.T.Fatalf("sending into port %d: %v", port, err)
	}
}

// await reports whether a condition, which runs under the lock, came true.
func (b *Bench) await(condition func() bool) bool {
	timeout := time.NewTimer(waitTimeout)
	defer timeout.Stop()
	for {
		b.mu.Lock()
		met := condition()
		b.mu.Unlock()
		if met {
			return true
		}
		select {
		case <-b.news:
		case <-timeout.C:
			return false
		}
	}
}

// flush sends a marker at each port, and waits for all of them.
func (b *Bench) flush(ports []uint32, send func(uint32, []byte)) {
	b.T.Helper()
	marker := ethernet(lldpMAC, typeLLDP, fmt.Append(nil, "marker", lastMarker.Add(1)))
	for _, port := range ports {
		send(port, marker)
	}
	if !b.await(func() bool { return b.markers[string(marker)] >= len(ports) }) {
		b.T.Fatalf("LLDP frames between the controller and ports %v were lost; the session's error is %v", ports, b.Session.Err())
	}
}

// Collect returns, sorted, all that has come out since the last call. It waits for
// at least n frames. To be sure that no more are on their way without sleeping, it
// then sends marker frames in by the ports that were used and out by every port, and
// waits for those.
func (b *Bench) Collect(n int, used ...uint32) []Frame {
	b.T.Helper()
	b.await(func() bool { return len(b.frames) >= n })
	b.flush(used, b.Inject)
	b.flush(append([]uint32{dataplane.Loopback}, Ports...), b.Session.Send)
	b.mu.Lock()
	defer b.mu.Unlock()
	frames := b.frames
	b.frames = nil
	slices.SortFunc(frames, compareFrames)
	return frames
}

func compareFrames(a, b Frame) int {
	if a.Port != b.Port {
		return int(a.Port) - int(b.Port)
	}
	return bytes.Compare(a.Data, b.Data)
}

// Expect sends a frame in, and checks that exactly these come out.
func (b *Bench) Expect(what string, port uint32, frame []byte, want ...Frame) {
	b.T.Helper()
	b.Inject(port, frame)
	b.Compare(what, b.Collect(len(want), port), want)
}

// expectAs is like Expect where a switch has a choice: it first passes what came out
// through usual, which maps each form that is allowed to the one in want.
func (b *Bench) expectAs(usual func(Frame) Frame, what string, port uint32, frame []byte, want ...Frame) {
	b.T.Helper()
	b.Inject(port, frame)
	got := b.Collect(len(want), port)
	for i := range got {
		got[i] = usual(got[i])
	}
	slices.SortFunc(got, compareFrames)
	b.Compare(what, got, want)
}

// Compare checks that what Collect returned is, in any order, what is wanted.
func (b *Bench) Compare(what string, got, want []Frame) {
	b.T.Helper()
	report := ""
	got = slices.Clone(got)
	for _, frame := range want {
		if i, found := slices.BinarySearchFunc(got, frame, compareFrames); found {
			got = slices.Delete(got, i, i+1)
		} else {
			report += "\n  missing at " + frame.String()
		}
	}
	for _, frame := range got {
		report += "\n  unwanted at " + frame.String()
	}
	if report != "" {
		b.T.Fatalf("%s:%.4000s", what, report)
	}
}

// Eventually waits until a value, such as a counter that lags, is as wanted.
func Eventually[T comparable](t testing.TB, what string, want T, get func() T) {
	t.Helper()
	for deadline := time.Now().Add(waitTimeout); ; time.Sleep(20 * time.Millisecond) {
		if got := get(); got == want {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("%s: got %+v, want %+v", what, got, want)
		}
	}
}
