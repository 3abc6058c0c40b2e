package embedded_test

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// What one switch does is tested beside BMv2, in internal/dataplane/p4rt.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func at(sw int, number uint32) topology.Port {
	return topology.Port{Switch: fmt.Sprint("s", sw), Number: number}
}

var (
	group = netip.MustParseAddr("239.0.0.1")
	frame = switchtest.Packet{To: group}.Frame()
)

// network has a host on port 1 of each switch. Every port forwards every
// packet, and s0 holds one flow.
type network struct {
	*embedded.Fabric
	t        testing.TB
	rules    map[string]dataplane.Rules
	sessions map[string]dataplane.Session

	mu       sync.Mutex
	received map[topology.Port]int
}

func start(t testing.TB, spec string) *network {
	t.Helper()
	top, err := topology.Load(spec)
	check(t, err)
	fabric, err := embedded.NewFabric(top)
	check(t, err)
	t.Cleanup(func() { fabric.Close() })
	n := &network{Fabric: fabric, t: t, rules: map[string]dataplane.Rules{}, sessions: map[string]dataplane.Session{}}
	n.rules["s0"] = dataplane.Rules{Flows: []dataplane.FlowRule{{Key: dataplane.FlowKey{InPort: 1, IP: group}, Headers: []planner.Header{{}}}}}
	add := func(port topology.Port, fabric bool) {
		rules := n.rules[port.Switch]
		rules.Ports = append(rules.Ports, dataplane.PortRule{Port: port.Number, Fabric: fabric, IDs: []planner.ID{{}}})
		n.rules[port.Switch] = rules
	}
	for _, l := range top.Links {
		add(l.A, true)
		add(l.B, true)
	}
	for _, h := range top.Hosts {
		add(h.Port, false)
		check(t, n.program(h.Port.Switch))
	}
	fabric.OnReceive(func(port topology.Port, _ []byte) {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.received[port]++
	})
	return n
}

func (*network) Frame(uint32, []byte)    {}
func (*network) PortStatus(uint32, bool) {}

func (n *network) program(name string) error {
	ctx, cancel := context.WithTimeout(n.t.Context(), time.Minute)
	defer cancel()
	session, err := n.Driver(name).Connect(ctx, 1, n)
	if err != nil {
		return err
	}
	n.t.Cleanup(func() { session.Close() })
	n.sessions[name] = session
	_, err = session.Sync(ctx, n.rules[name])
	return err
}

func (n *network) send() map[topology.Port]int {
	n.received = map[topology.Port]int{}
	n.Send(at(0, 1), frame)
	return n.received
}

func (n *network) expect(when string, switches ...int) {
	n.t.Helper()
	want := map[topology.Port]int{}
	for _, sw := range switches {
		want[at(sw, 1)]++
	}
	if got := n.send(); fmt.Sprint(got) != fmt.Sprint(want) {
		n.t.Errorf("%s, a frame reached %v; want %v", when, got, want)
	}
}

func TestLinks(t *testing.T) {
	n := start(t, "line:3")
	n.expect("at first", 1, 2)
	check(t, n.SetLink(at(2, 2), false))
	n.expect("with the last link cut at its far end", 1)
	check(t, n.SetLink(at(1, 3), true))
	check(t, n.SetLink(at(1, 1), false))
	n.expect("with the link restored and a host unplugged", 2)
	if got := [3]uint64{n.Frames(at(0, 2)), n.Frames(at(1, 3)), n.Frames(at(1, 2))}; got != [3]uint64{3, 2, 0} {
		t.Errorf("the links carried %v frames", got)
	}
	check(t, n.Disconnect(at(0, 2)))
	n.expect("with the first link gone")
	check(t, n.Disconnect(at(2, 2)))
	check(t, n.Connect(at(2, 2), at(0, 2)))
	n.expect("with a new link", 2)
	check(t, n.SetLink(at(0, 1), false))
	n.expect("with the source unplugged")
}

func TestMistakes(t *testing.T) {
	n := start(t, "line:2")
	_, noSwitch := n.Listen("s9", "127.0.0.1:0")
	_, notLoopback := n.Listen("s0", "localhost")
	_, badTopology := embedded.NewFabric(&topology.Topology{
		Switches: []topology.Switch{{Name: "s0"}}, Hosts: []topology.Host{{Name: "h", Port: at(0, 510)}},
	})
	for _, c := range []struct {
		err  error
		want string
	}{
		{n.AddSwitch("s1"), `already a switch "s1"`},
		{n.Connect(at(0, 5), at(1, 2)), "port s1:2 already has a link"},
		{n.Connect(at(0, 5), at(0, 5)), "port s0:5 already has a link"},
		{n.Disconnect(at(0, 1)), "port s0:1 has no link"},
		{n.SetLink(at(9, 1), true), `no embedded switch "s9"`},
		{n.program("s9"), `no embedded switch "s9"`},
		{noSwitch, `no embedded switch "s9"`},
		{notLoopback, "loopback"},
		{badTopology, "host h: port s0:510: an embedded switch has ports 1 to 509"},
	} {
		if c.err == nil || !strings.Contains(c.err.Error(), c.want) {
			t.Errorf("got the error %v, want one with %q", c.err, c.want)
		}
	}
	n.expect("after the mistakes", 1)
}

func TestTTLAllows63Links(t *testing.T) {
	got := start(t, "line:66").send()
	if len(got) != planner.MaxHops || got[at(63, 1)] != 1 {
		t.Errorf("a frame reached %d hosts, and %d copies the host 63 links away", len(got), got[at(63, 1)])
	}
}

func TestAStormEnds(t *testing.T) {
	if got := start(t, "grid:3x3").send(); got[at(8, 1)] < 1000 {
		t.Errorf("there was no storm: %v", got)
	}
}

func TestSwitchFaults(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		n := start(t, "line:3")
		s := n.Switch("s1")
		for _, state := range []embedded.Control{embedded.ControlCut, embedded.ControlHung} {
			s.SetControl(state)
			<-n.sessions["s1"].Done()
			if n.program("s1") == nil {
				t.Errorf("connected in state %d", state)
			}
			n.expect("with no control channel", 1, 2)
			s.SetControl(embedded.ControlUp)
			check(t, n.program("s1"))
		}
		held := s.Entries()
		if want := (embedded.Entries{IDs: 3, Ports: 6, Groups: 18}); held != want || s.Writes() != 27 {
			t.Errorf("the switch holds %+v after %d writes, want %+v after 27", held, s.Writes(), want)
		}

		s.Stop()
		<-n.sessions["s1"].Done()
		if n.program("s1") == nil {
			t.Error("connected to a stopped switch")
		}
		s.Restart()
		n.expect("through an empty switch")
		s.FailWrites(-1)
		for range 3 {
			if n.program("s1") == nil {
				t.Error("a write succeeded")
			}
		}
		if got := s.Entries(); got == held || got == (embedded.Entries{}) {
			t.Errorf("after failed writes the switch holds %+v, want a part of %+v", got, held)
		}
		s.FailWrites(0)
		check(t, n.program("s1"))
		n.expect("after repair", 1, 2)
	})
}

func TestTamperAlwaysChangesSomething(t *testing.T) {
	n := start(t, "line:2")
	for seed := range uint64(100) {
		tampered := n.Switch("s0").Tamper(seed)
		if written, err := n.sessions["s0"].Sync(t.Context(), n.rules["s0"]); !tampered || written != 1 || err != nil {
			t.Fatalf("seed %d: Tamper gave %v, and Sync made %d repairs: %v", seed, tampered, written, err)
		}
	}
}

func TestListen(t *testing.T) {
	n := start(t, "line:2")
	address, err := n.Listen("s0", "127.0.0.1:0")
	check(t, err)
	session, err := p4rt.New(p4rt.Config{Address: address}).Connect(t.Context(), 2, n)
	check(t, err)
	defer session.Close()
	_, err = session.Sync(t.Context(), dataplane.Rules{})
	check(t, err)
	n.expect("after a controller on TCP emptied the switch")
}

// FuzzFrame checks that any frame from a host arrives whole or not at all.
func FuzzFrame(f *testing.F) {
	f.Add(frame)
	f.Add(switchtest.Packet{To: group, Options: true}.Frame())
	f.Add(switchtest.Packet{To: netip.IPv6Loopback(), Options: true, Fragment: 1}.Frame())
	f.Add(switchtest.Wrap(planner.Header{}, 2, frame))
	n := start(f, "line:2")
	flow := dataplane.FlowRule{Key: dataplane.FlowKey{InPort: 1, MAC: switchtest.TargetMAC}, Headers: []planner.Header{{}}}
	check(f, n.sessions["s0"].Apply(f.Context(), dataplane.Rules{Flows: []dataplane.FlowRule{flow}}))
	f.Fuzz(func(t *testing.T, sent []byte) {
		n.OnReceive(func(port topology.Port, got []byte) {
			if port != at(1, 1) || string(got) != string(sent) {
				t.Errorf("%x reached %s as %x", sent, port, got)
			}
		})
		n.Send(at(0, 1), sent)
		n.OnReceive(nil)
		n.Send(at(1, 2), sent) // as if from a link
	})
}
