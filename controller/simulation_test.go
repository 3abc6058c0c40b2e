package controller_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// TestSimulation takes random steps, and after every few checks the four
// guarantees, floods in VLANs and detours against its own record of the network. The
// bubble fails the test if a goroutine is left over.
func TestSimulation(t *testing.T) {
	for _, run := range []struct {
		topology  string
		profile   planner.Profile
		steps     int
		long      bool
		automatic bool
	}{
		{"grid:3x3", planner.Planned, 10_000, false, true},
		{"grid:5x5", planner.Classic, 500, false, false}, // false positives, and several copies
		{"grid:6x6", planner.Paper, 5000, true, false},
		{"grid:10x10", planner.Planned, 2000, true, true}, // too large for a bit each
	} {
		t.Run(fmt.Sprint(run.topology, " ", run.profile), func(t *testing.T) {
			if run.long {
				testenv.Long(t)
			}
			bubble(t, func(t *testing.T) {
				s := newSimulation(t, run.topology, run.profile, run.automatic)
				for s.steps < run.steps {
					for range 1 + s.random.IntN(40) {
						if s.step(); run.automatic && !s.tampered && s.steps%4 == 0 {
							s.flood(false)
						}
					}
					s.settle()
					if s.check(); run.automatic {
						s.checkFloods()
					}
					s.checkDetours()
				}
				t.Logf("%d steps; %d flows, %d floods and %d detours checked", s.steps, s.checked, s.floods, s.detours)
			})
		})
	}
}

type simulation struct {
	*fabrictest.Fabric
	t      *testing.T
	random *rand.Rand
	store  *memoryStore

	// What is true, whatever the controller thinks.
	cut      map[topology.Link]bool
	stopped  map[string]bool
	flows    map[string]controller.FlowSpec
	hosts    map[string]controller.HostSpec
	tampered bool
	// inForce holds the hosts whose switches are sure to have their VLANs.
	inForce map[string]bool

	steps, checked, floods, detours int
}

const simulatedAudit = 10 * time.Second

func newSimulation(t *testing.T, top string, profile planner.Profile, automatic bool) *simulation {
	s := &simulation{
		t: t, random: rand.New(rand.NewPCG(1, 2)), store: &memoryStore{},
		cut: map[topology.Link]bool{}, stopped: map[string]bool{}, flows: map[string]controller.FlowSpec{},
		hosts: map[string]controller.HostSpec{}, inForce: map[string]bool{},
	}
	s.Fabric = fabrictest.Start(t, top, s.store.use, func(config *controller.Config) {
		config.Planner.Profile, config.DeclaredOnly = profile, !automatic
		for _, h := range config.Hosts {
			s.hosts[h.Name] = h
		}
		config.Timing = controller.Timing{ProbeInterval: time.Second, AuditInterval: simulatedAudit}
	})
	return s
}

func pick[T any](s *simulation, from []T) T { return from[s.random.IntN(len(from))] }

func (s *simulation) step() {
	s.steps++
	name := pick(s, s.Topology.Switches).Name
	sw := s.Bed.Fabric.Switch(name)
	switch roll := s.random.IntN(200); {
	case roll < 30:
		// Mostly mend, so that most of the network stays in one piece.
		l := pick(s, s.Topology.Links)
		s.cut[l] = s.random.IntN(5) == 0
		must(s.t, pick(s, []func(topology.Port, bool) error{s.Bed.Fabric.SetLink, s.Bed.Fabric.SetCarrier})(l.A, !s.cut[l]))
	case roll < 32:
		sw.Stop()
		s.stopped[name] = true
	case roll < 50:
		if s.stopped[name] || roll < 35 {
			sw.Restart()
			s.stopped[name] = false
		}
	case roll < 56:
		sw.FailWrites(1 + s.random.IntN(3))
	case roll < 60:
		sw.SetControl(pick(s, []embedded.Control{embedded.ControlUp, embedded.ControlCut, embedded.ControlHung}))
	case roll < 61:
		s.tampered = sw.Tamper(s.random.Uint64()) || s.tampered
	case roll < 63:
		crash(s.t, s.Fabric, s.store)
	case roll < 65:
		s.store.fail(errors.New("the store is away"))
		s.editFlow()
		s.store.fail(nil)
	case roll < 75:
		s.plugHost(name)
	case roll < 95:
		time.Sleep(time.Duration(s.random.IntN(1500)) * time.Millisecond)
	default:
		s.editFlow()
	}
}

// plugHost adds or removes a host that no flow has, and that none must reach.
func (s *simulation) plugHost(sw string) {
	host := controller.HostSpec{Switch: sw, Port: uint32(6 + s.random.IntN(2))}
	host.Name = fmt.Sprint("extra-", sw, "-", host.Port)
	err := s.Controller.DeleteHost(s.t.Context(), host.Name)
	delete(s.hosts, host.Name)
	delete(s.inForce, host.Name)
	if errors.Is(err, controller.ErrNotFound) {
		s.chooseVLANs(&host)
		_, _, err = s.Controller.PutHost(s.t.Context(), host)
		s.hosts[host.Name] = host
	}
	must(s.t, err)
}

func (s *simulation) editFlow() {
	c, ctx, hosts := s.Controller, s.t.Context(), hostNames(s.Fabric)
	name, host := fmt.Sprint("f", s.random.IntN(12)), pick(s, hosts)
	flow, exists := s.flows[name]
	var err error
	switch has := slices.Contains(flow.Receivers, host); {
	case !exists || host == flow.Source:
		s.random.Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
		flow = spec(name, hosts[0], hosts[1:2+s.random.IntN(len(hosts)-1)]...)
		_, _, err = c.ReplaceFlow(ctx, flow, "")
	case has && len(flow.Receivers) == 1 || s.random.IntN(10) == 0:
		flow, err = controller.FlowSpec{}, c.DeleteFlow(ctx, name, "")
	case has:
		flow.Receivers = slices.DeleteFunc(slices.Clone(flow.Receivers), func(r string) bool { return r == host })
		_, err = c.RemoveReceiver(ctx, name, host, "")
	default:
		flow.Receivers = append(slices.Clip(flow.Receivers), host)
		_, err = c.AddReceiver(ctx, name, host, "")
	}
	if errors.Is(err, controller.ErrUnavailable) {
		return // refused, so nothing may have changed
	}
	must(s.t, err)
	if s.flows[name] = flow; flow.Name == "" {
		delete(s.flows, name)
	}
}

func (s *simulation) works(l topology.Link) bool {
	return !s.cut[l] && !s.stopped[l.A.Switch] && !s.stopped[l.B.Switch]
}

// settle mends the control channels, and waits until the controller knows what
// can be known and has acted on it.
func (s *simulation) settle() {
	for _, sw := range s.Topology.Switches {
		s.Bed.Fabric.Switch(sw.Name).SetControl(embedded.ControlUp)
	}
	if s.tampered {
		time.Sleep(2 * simulatedAudit)
		s.tampered = false
	}
	for deadline := time.Now().Add(3 * time.Minute); ; {
		time.Sleep(250 * time.Millisecond)
		wrong := s.misjudged()
		if wrong == "" {
			return
		}
		if time.Now().After(deadline) {
			s.t.Fatalf("step %d: %s", s.steps, wrong)
		}
	}
}

func (s *simulation) misjudged() string {
	known, up := s.Controller.Topology(), map[string]bool{}
	for _, sw := range known.Switches {
		if sw.Connected == s.stopped[sw.Name] {
			return fmt.Sprintf("switch %s: connected is %v (%s)", sw.Name, sw.Connected, sw.Problem)
		}
	}
	for _, l := range known.Links {
		if up[linkName(l.Link)] = l.State == controller.LinkUp; l.State == controller.LinkUp && l.Protection == controller.DetourInUse {
			return fmt.Sprintf("link %s is suspect", linkName(l.Link))
		}
	}
	for _, l := range s.Topology.Links {
		// Nobody can test a link between two dead switches.
		if up[linkName(l)] != s.works(l) && (!s.stopped[l.A.Switch] || !s.stopped[l.B.Switch]) {
			return fmt.Sprintf("link %s: up is %v", linkName(l), up[linkName(l)])
		}
	}
	if status := s.Controller.Status(); !status.Settled {
		return fmt.Sprintf("not settled: %+v", status)
	}
	return ""
}

// reachable returns the switches that working links join to one.
func (s *simulation) reachable(from string) map[string]bool {
	reached := map[string]bool{from: true}
	for grew := true; grew; {
		grew = false
		for _, l := range s.Topology.Links {
			if s.works(l) && reached[l.A.Switch] != reached[l.B.Switch] {
				reached[l.A.Switch], reached[l.B.Switch], grew = true, true, true
			}
		}
	}
	return reached
}

func (s *simulation) check() {
	if _, total, _, _ := s.Controller.Flows(controller.FlowQuery{}); total != len(s.flows) {
		s.t.Fatalf("step %d: %d flows; want %d", s.steps, total, len(s.flows))
	}
	entering := map[string]int{}
	for _, name := range slices.Sorted(maps.Keys(s.flows)) {
		want, flow := s.flows[name], s.Flow(name)
		if flow.Source != want.Source || !slices.Equal(flow.Receivers, want.Receivers) {
			s.t.Fatalf("step %d: flow %+v; want %+v", s.steps, flow.FlowSpec, want)
		}
		if ingress := s.Port(want.Source).Switch; !s.stopped[ingress] {
			entering[ingress]++
			s.checkFlow(flow, s.reachable(ingress))
		}
	}
	for _, sw := range s.Topology.Switches {
		if got := s.Bed.Fabric.Switch(sw.Name).Entries().Flows; got != entering[sw.Name] {
			s.t.Fatalf("step %d: switch %s holds %d flows; want %d", s.steps, sw.Name, got, entering[sw.Name])
		}
	}
}

func (s *simulation) checkFlow(flow controller.Flow, reachable map[string]bool) {
	s.checked++
	var served, cutOff, named []string
	useful := map[string]bool{} // switches that deliver or pass on
	for _, host := range flow.Receivers {
		if sw := s.Port(host).Switch; reachable[sw] {
			served, useful[sw] = append(served, host), true
		} else {
			cutOff = append(cutOff, host)
		}
	}
	for _, u := range flow.Status.Unreachable {
		named = append(named, u.Host)
	}
	if slices.Sort(cutOff); !slices.Equal(slices.Sorted(slices.Values(named)), cutOff) {
		s.t.Fatalf("step %d: flow %s names %v as unreachable; want %v", s.steps, flow.Name, flow.Status.Unreachable, cutOff)
	}

	before := s.crossings()
	s.Expect(flow, served...)
	total, entered := 0, []string{}
	for way, count := range s.crossings() {
		if count -= before[way]; count > 0 {
			total, useful[way[0].Switch], entered = total+count, true, append(entered, way[1].Switch)
		}
	}
	strayed := slices.ContainsFunc(entered, func(sw string) bool { return !useful[sw] })
	if total != flow.Status.Transmissions || strayed && flow.Status.Strays == 0 {
		s.t.Fatalf("step %d: flow %s crossed %d links, strayed %v; its status is %+v", s.steps, flow.Name, total, strayed, flow.Status)
	}
}

// crossings counts the frames that have crossed each link, each way.
func (s *simulation) crossings() map[[2]topology.Port]int {
	counts := map[[2]topology.Port]int{}
	for _, l := range s.Topology.Links {
		counts[[2]topology.Port{l.A, l.B}] = int(s.Bed.Fabric.Frames(l.A))
		counts[[2]topology.Port{l.B, l.A}] = int(s.Bed.Fabric.Frames(l.B))
	}
	return counts
}
