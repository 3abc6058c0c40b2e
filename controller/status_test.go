package controller_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/topology"
)

// logBook keeps what a controller logs.
type logBook struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logBook) use(config *controller.Config) {
	config.Logger = slog.New(slog.NewTextHandler(l, nil))
}

func (l *logBook) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *logBook) want(t *testing.T, times int, text string) {
	t.Helper()
	l.mu.Lock()
	defer l.mu.Unlock()
	if got := strings.Count(l.text.String(), text); got != times {
		t.Errorf("the log says %q %d times; want %d:\n%s", text, got, times, &l.text)
	}
}

// listingDriver makes an embedded switch list its ports, as Open vSwitch does.
type listingDriver struct {
	controller.Driver
	mu     sync.Mutex
	ports  []uint32
	events controller.Events
}

func (d *listingDriver) Connect(ctx context.Context, term uint64, events controller.Events) (controller.Session, error) {
	session, err := d.Driver.Connect(ctx, term, events)
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.events = events
	controller.ReportsOf(events).ListsPorts()
	for _, port := range d.ports {
		events.PortStatus(port, true)
	}
	return session, nil
}

func (d *listingDriver) set(ports ...uint32) controller.Events {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.ports = ports
	return d.events
}

func wantHost(t *testing.T, f *fabrictest.Fabric, name, problem string) {
	t.Helper()
	host, err := f.Controller.Host(name)
	if must(t, err); host.Ready != (problem == "") || !strings.Contains(host.Problem, problem) {
		t.Errorf("host %s: ready is %v, with problem %q; want problem %q", name, host.Ready, host.Problem, problem)
	}
}

func TestHostOnAPortThatItsSwitchLacks(t *testing.T) {
	bubble(t, func(t *testing.T) {
		driver := &listingDriver{ports: []uint32{1, 2, 3}}
		f := fabrictest.Start(t, "abilene", declaredOnly, func(config *controller.Config) {
			driver.Driver, config.Switches[0].Driver = config.Switches[0].Driver, driver
			config.Hosts = append(config.Hosts, controller.HostSpec{Name: "typo", Switch: "s0", Port: 7})
		})
		f.Create(spec("to", "h3", "h0", "typo"))
		f.Create(spec("from", "typo", "h3"))
		missing := func() {
			t.Helper()
			wantHost(t, f, "typo", "switch s0 has no port 7")
			wantState(t, f, "to", controller.FlowPartial, "")
			wantState(t, f, "from", controller.FlowFailed, "switch s0 has no port 7")
			if got := f.Controller.Status().Flows; got[controller.FlowInstalled] != 0 {
				t.Errorf("flows %v; want none installed", got)
			}
		}
		missing()

		driver.set(1, 2, 3, 7).PortStatus(7, true)
		time.Sleep(time.Second)
		wantHost(t, f, "typo", "")
		wantState(t, f, "to", controller.FlowInstalled, "")
		wantState(t, f, "from", controller.FlowInstalled, "")

		// It goes while the controller cannot be told.
		f.Fabric.Switch("s0").SetControl(embedded.ControlCut)
		driver.set(1, 2, 3)
		f.Fabric.Switch("s0").SetControl(embedded.ControlUp)
		time.Sleep(5 * time.Second)
		missing()
	})
}

func TestSwitchWithNoPortsYet(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "line:1", declaredOnly, func(config *controller.Config) {
			config.Switches[0].Driver = &listingDriver{Driver: config.Switches[0].Driver}
		})
		wantHost(t, f, hostNames(f)[0], "has no port 1")
	})
}

// crowdedDriver is a switch on which a flow stops working while port 30 has a rule,
// as one does on Open vSwitch when new ports take it past the limit of lookups.
type crowdedDriver struct {
	controller.Driver
	victim controller.FlowKey
}

type crowdedSession struct {
	controller.Session
	victim  controller.FlowKey
	crowded bool
}

func (d crowdedDriver) Connect(ctx context.Context, term uint64, events controller.Events) (controller.Session, error) {
	session, err := d.Driver.Connect(ctx, term, events)
	return &crowdedSession{Session: session, victim: d.victim}, err
}

func (s *crowdedSession) Apply(ctx context.Context, change controller.Rules) error {
	s.crowded = s.crowded && !slices.Contains(change.RemovedPorts, 30) ||
		slices.ContainsFunc(change.Ports, func(rule controller.PortRule) bool { return rule.Port == 30 })
	if err := s.Session.Apply(ctx, change); err != nil || !s.crowded {
		return err
	}
	return controller.Refused{s.victim: errors.New("too many lookups")}
}

func TestFlowThatANewPortBreaksIsReportedAtOnce(t *testing.T) {
	bubble(t, func(t *testing.T) {
		f := fabrictest.Start(t, "abilene", declaredOnly, func(config *controller.Config) {
			config.Switches[0].Driver = crowdedDriver{config.Switches[0].Driver, controller.FlowKey{InPort: 1, MAC: [6]byte{2, 5: 9}}}
		})
		f.Create(matching(spec("f", "h0", "h3"), "02:00:00:00:00:09", "", 0))
		wantState(t, f, "f", controller.FlowInstalled, "")
		register(t, f, "new", topology.Port{Switch: "s0", Number: 30})
		wantState(t, f, "f", controller.FlowFailed, "too many lookups")

		must(t, f.Controller.DeleteHost(t.Context(), "new"))
		time.Sleep(time.Second)
		wantState(t, f, "f", controller.FlowInstalled, "")
	})
}

func TestUnknownIsNotUp(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		f := fabrictest.Start(t, "abilene", store.use, declaredOnly)
		control := func(state embedded.Control) {
			for _, sw := range f.Topology.Switches {
				f.Fabric.Switch(sw.Name).SetControl(state)
			}
		}
		check := func() {
			t.Helper()
			time.Sleep(2 * time.Second)
			if links := f.Controller.Status().Links; links[controller.LinkUp] != 0 || links[controller.LinkUnknown] != 14 {
				t.Errorf("links %v; want all 14 unknown", links)
			}
			if link := f.Controller.Topology().Links[0]; link.State != controller.LinkUnknown {
				t.Errorf("link %+v; want it unknown", link)
			}
			wantHost(t, f, "h0", "switch s0 is not connected")
			sw, err := f.Controller.Switch(t.Context(), "s0")
			if must(t, err); slices.ContainsFunc(sw.Ports, func(p controller.Port) bool { return p.Up }) {
				t.Errorf("ports %+v; want none up", sw.Ports)
			}
		}
		control(embedded.ControlCut)
		check()
		crash(t, f, store)
		check()

		control(embedded.ControlUp)
		time.Sleep(3 * time.Second)
		f.SettleAt(14)
		wantHost(t, f, "h0", "")
	})
}

func TestFlowsThatTheStoreLacksAreLogged(t *testing.T) {
	bubble(t, func(t *testing.T) {
		log := &logBook{}
		f := fabrictest.Start(t, "abilene", declaredOnly, log.use)
		f.Create(spec("a", "h0", "h3"))
		f.Create(spec("b", "h0", "h4"))
		f.Create(spec("c", "h1", "h4"))
		log.want(t, 0, "removed flows")
		f.Restart() // with no store
		f.SettleAt(14)
		log.want(t, 1, `msg="removed flows that the store does not have" switch=s0 flows=2`)
		log.want(t, 1, "switch=s1 flows=1")
		log.want(t, 1, "total=3")
	})
}
