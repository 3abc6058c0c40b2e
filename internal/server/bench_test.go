//go:build linux

package server_test

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

// BenchmarkTargetRESTFlows posts 50,000 flows of 8 random receivers on Abilene, in
// batches of 10,000, to a controller with a bbolt store. All enter at one switch,
// whose rules go to a real BMv2. The baseline writes each batch's entries to a
// second BMv2, and is timed from its first byte on the socket.
func BenchmarkTargetRESTFlows(b *testing.B) {
	const batches, size = 5, 10_000
	var ours, bare time.Duration
	flows := 0
	for b.Loop() {
		l := newLab(b, "abilene", "")
		c := load(b, l, nil)
		for i := range c.Controller.Switches {
			if sw := &c.Controller.Switches[i]; sw.Name == l.Topology.Hosts[0].Port.Switch {
				sw.Driver = twinDriver{sw.Driver, switchtest.StartBMv2(b).Harness().Driver}
			}
		}
		r := run(b, c)
		eventually(b, "the links", func() bool { return r.settled(len(l.Topology.Links)) })
		baseline := newBareWriter(b)
		for batch := range batches {
			body := l.batch(batch, size, 0)
			flows += size
			start := time.Now()
			answer := r.must(b, http.StatusCreated, "POST /v1/flows", body, nil)
			ours += time.Since(start)
			bare += baseline.write(b, rulesIn(b, answer))
		}
		r.stop()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(flows)/ours.Seconds(), "ours-flows/s")
	b.ReportMetric(float64(flows)/bare.Seconds(), "baseline-flows/s")
	b.ReportMetric(bare.Seconds()/ours.Seconds(), "of-baseline")
}

// rulesIn returns the rules of the flows in an answer, which must all be installed.
func rulesIn(b *testing.B, answer string) (rules controller.Rules) {
	var result struct{ Flows []controller.Flow }
	check(b, json.Unmarshal([]byte(answer), &result))
	for _, f := range result.Flows {
		if f.Status.State != controller.FlowInstalled {
			b.Fatalf("flow %s is %s: %s", f.Name, f.Status.State, f.Status.Problem)
		}
		key := controller.FlowKey{InPort: f.Status.Ingress.Number, IP: netip.MustParseAddr(f.Match.Destination)}
		rules.Flows = append(rules.Flows, controller.FlowRule{Key: key, Headers: f.Status.Headers})
	}
	return rules
}

// twinDriver writes a switch's flows to a real switch. The embedded switch still
// has the links, so it gets the probes and the port rules.
type twinDriver struct{ linked, real controller.Driver }

func (d twinDriver) Connect(ctx context.Context, term uint64, events controller.Events) (controller.Session, error) {
	linked, err := d.linked.Connect(ctx, term, events)
	if err != nil {
		return nil, err
	}
	held, err := d.real.Connect(ctx, term, noEvents{})
	if err != nil {
		linked.Close()
		return nil, err
	}
	return twinSession{linked, held}, nil
}

type twinSession struct {
	controller.Session
	real controller.Session
}

func (s twinSession) Sync(ctx context.Context, all controller.Rules) (int, error) {
	if _, err := s.Session.Sync(ctx, controller.Rules{Ports: all.Ports}); err != nil {
		return 0, err
	}
	return s.real.Sync(ctx, all)
}

func (s twinSession) Apply(ctx context.Context, change controller.Rules) error {
	if err := s.Session.Apply(ctx, controller.Rules{Ports: change.Ports, RemovedPorts: change.RemovedPorts}); err != nil {
		return err
	}
	return s.real.Apply(ctx, change)
}

func (s twinSession) Close() error {
	s.real.Close()
	return s.Session.Close()
}

type noEvents struct{}

func (noEvents) Frame(uint32, []byte)    {}
func (noEvents) PortStatus(uint32, bool) {}

// bareWriter is a session that notes when a write's first byte leaves, so that
// the driver's preparation does not count against the baseline.
type bareWriter struct {
	net.Conn
	session controller.Session
	first   atomic.Pointer[time.Time]
}

func newBareWriter(b *testing.B) *bareWriter {
	w, address := &bareWriter{}, switchtest.StartBMv2(b).Address
	driver := p4rt.New(p4rt.Config{Address: address, Dialer: func(context.Context, string) (_ net.Conn, err error) {
		w.Conn, err = net.Dial("unix", strings.TrimPrefix(address, "unix:"))
		return w, err
	}})
	var err error
	w.session, err = driver.Connect(b.Context(), 1, noEvents{})
	check(b, err)
	b.Cleanup(func() { w.session.Close() })
	_, err = w.session.Sync(b.Context(), controller.Rules{})
	check(b, err)
	return w
}

func (w *bareWriter) Write(data []byte) (int, error) {
	if len(data) > 1000 { // not a ping
		w.first.CompareAndSwap(nil, new(time.Now()))
	}
	return w.Conn.Write(data)
}

func (w *bareWriter) write(b *testing.B, rules controller.Rules) time.Duration {
	w.first.Store(nil)
	check(b, w.session.Apply(b.Context(), rules))
	return time.Since(*w.first.Load())
}
