package controller_test

import (
	"context"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/planner"
)

// memoryStore is a store that can be made to fail.
type memoryStore struct {
	mu      sync.Mutex
	records map[string][]byte
	err     error
}

func (s *memoryStore) use(config *controller.Config) { config.Store = s }

func (s *memoryStore) Load(_ context.Context, visit func(controller.Record) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range slices.Sorted(maps.Keys(s.records)) {
		if err := visit(controller.Record{Key: key, Value: s.records[key]}); err != nil {
			return err
		}
	}
	return nil
}

func (s *memoryStore) Commit(_ context.Context, records []controller.Record) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return s.err
	}
	if s.records == nil {
		s.records = map[string][]byte{}
	}
	for _, r := range records {
		if s.records[r.Key] = r.Value; r.Value == nil {
			delete(s.records, r.Key)
		}
	}
	return nil
}

func (s *memoryStore) fail(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.err = err
}

// crash restarts the controller with nothing more reaching the store.
func crash(t *testing.T, f *fabrictest.Fabric, store *memoryStore) {
	t.Helper()
	store.fail(errors.New("killed"))
	must(t, f.Stop())
	store.fail(nil)
	f.Restart()
}

func portIDs(t *testing.T, f *fabrictest.Fabric) map[string][]controller.PortID {
	t.Helper()
	ids := map[string][]controller.PortID{}
	network, allocation := f.Controller.Model()
	ports := network.Edges
	for _, l := range network.Links {
		ports = append(ports, l.A, l.B)
	}
	for _, p := range ports {
		for _, id := range allocation.IDs(p) {
			ids[p.String()] = append(ids[p.String()], controller.PortID{Table: id.Table, Yes: id.Yes, No: id.No})
		}
	}
	return ids
}

func TestRestartRewritesNothing(t *testing.T) {
	for _, name := range []string{"abilene", "grid:10x10"} {
		t.Run(name, func(t *testing.T) {
			bubble(t, func(t *testing.T) {
				store := &memoryStore{}
				f := fabrictest.Start(t, name, store.use, slowProbes)
				everyone := hostNames(f)
				flow := f.Create(spec("all", everyone[0], everyone[1:]...))
				// Repaired headers and a link that is down must come back too.
				cut := firstLink(t, flow)
				must(t, f.Fabric.SetLink(cut, false))
				f.SettleAt(len(f.Topology.Links) - 1)
				time.Sleep(3 * time.Second) // the driver keeps replaced copies for packets on their way
				flow, before, ids := f.Flow("all"), writes(f), portIDs(t, f)

				crash(t, f, store)
				for range 40 {
					f.Expect(flow, everyone[1:]...)
					time.Sleep(50 * time.Millisecond)
				}
				f.SettleAt(len(f.Topology.Links) - 1)
				if got := written(f, before); len(got) > 0 {
					t.Errorf("switches %v were written", got)
				}
				if after := f.Flow("all"); after.Version != flow.Version || !slices.Equal(after.Status.Headers, flow.Status.Headers) {
					t.Errorf("the flow came back as %+v; want %+v", after, flow)
				}
				if !reflect.DeepEqual(portIDs(t, f), ids) {
					t.Error("link IDs changed")
				}
			})
		})
	}
}

func TestFailedCommitChangesNothing(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		f := fabrictest.Start(t, "abilene", store.use, declaredOnly)
		c, ctx := f.Controller, t.Context()
		flow := f.Create(spec("kept", "h0", "h1"))
		before := writes(f)

		store.fail(errors.New("disk full"))
		_, _, err := c.CreateFlows(ctx, []controller.FlowSpec{spec("new", "h0", "h2")})
		wantRefusal(t, err, controller.ErrUnavailable, "", "disk full")
		_, err = c.AddReceiver(ctx, "kept", "h2", "")
		wantRefusal(t, err, controller.ErrUnavailable, "", "disk full")
		wantRefusal(t, c.DeleteFlow(ctx, "kept", ""), controller.ErrUnavailable, "", "disk full")
		_, _, err = c.PutHost(ctx, controller.HostSpec{Name: "extra", Switch: "s0", Port: 9})
		wantRefusal(t, err, controller.ErrUnavailable, "", "disk full")

		if _, total, _, _ := c.Flows(controller.FlowQuery{}); total != 1 || len(c.Hosts()) != 11 || len(written(f, before)) > 0 {
			t.Errorf("%d flows and %d hosts, with %v written; want 1, 11 and none", total, len(c.Hosts()), written(f, before))
		}
		f.Expect(flow, "h1")

		// Repairs do not wait for the store.
		must(t, f.Fabric.SetLink(firstLink(t, flow), false))
		time.Sleep(400 * time.Millisecond)
		f.Expect(flow, "h1")
	})
}

func TestNewProfileRenumbersSafely(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		f := fabrictest.Start(t, "abilene", store.use, declaredOnly)
		flow := f.Create(spec("f", "h0", "h3", "h5"))

		f.Config.Planner.Profile = planner.Paper
		f.Restart()
		for range 200 {
			expectNoLeak(t, f, flow)
			time.Sleep(5 * time.Millisecond)
		}
		f.SettleAt(14)
		f.Expect(flow, "h3", "h5")
		if tables := f.Controller.Tables(); len(tables) != 1 || len(tables[0].No) != 2 {
			t.Errorf("tables %+v; want the paper's one, with two no-filters", tables)
		}
	})
}

func TestStoreOutlivesAChangedConfiguration(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		f := fabrictest.Start(t, "line:3", store.use, declaredOnly)
		last := f.Topology.Switches[2].Name
		_, _, err := f.Controller.PutHost(t.Context(), controller.HostSpec{Name: "extra", Switch: last, Port: 9})
		must(t, err)
		hosts := hostNames(f)
		f.Create(spec("f", hosts[0], hosts[1], "extra"))

		whole := f.Config
		f.Config.Switches, f.Config.Hosts = whole.Switches[:2], whole.Hosts[:2]
		f.Restart()
		f.SettleAt(1)
		if got := f.Flow("f").Status; got.State != controller.FlowPartial || got.Unreachable[0].Host != "extra" {
			t.Errorf("status %+v; want partial, without extra", got)
		}

		f.Config = whole
		f.Restart()
		f.SettleAt(2)
		if got := f.Flow("f").Status; got.State != controller.FlowInstalled {
			t.Errorf("status %+v; want installed, with the host back", got)
		}
	})
}

func TestDamagedRecordIsNamed(t *testing.T) {
	for key, value := range map[string]string{
		"flow/a":  `{"name":"a","source":"h0"`,
		"flow/b":  `{"name":"other","source":"h0","match":{"destination":"239.0.0.1"}}`,
		"flow/c":  `{"name":"c","source":"h0"}`,
		"flow/d":  `{"name":"d","source":"h0","receivers":["h1"],"match":{"destination":"239.0.0.1"},"headers":["0xzz"]}`,
		"flow/e":  `{"name":"e","source":"h0","match":{"destination":"239.0.0.1"}}`,
		"flow/f":  `{"name":"f","source":"h0","receivers":["h1"],"match":{"destination":"239.0.0.1"},"route":{"metric":"x"}}`,
		"flow/ ":  `{"name":" ","source":"h0","receivers":["h1"],"match":{"destination":"239.0.0.1"}}`,
		"host/a":  `{"name":"b"}`,
		"fabric":  `[]`,
		"ids":     `{"current":"AAAA"}`,
		"unknown": `{}`,
	} {
		f := fabrictest.New(t, "line:2")
		f.Config.Store = &memoryStore{records: map[string][]byte{key: []byte(value)}}
		if _, err := controller.New(t.Context(), f.Config); err == nil || !strings.Contains(err.Error(), `"`+key+`" is damaged`) {
			t.Errorf("%s = %s: got %v; want the record named as damaged", key, value, err)
		}
	}
}
