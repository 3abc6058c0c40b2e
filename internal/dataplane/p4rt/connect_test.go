//go:build linux

package p4rt_test

import (
	"bytes"
	"context"
	"errors"
	"path/filepath"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func connectError(t *testing.T, config p4rt.Config) error {
	s, err := p4rt.New(config).Connect(t.Context(), switchtest.NextTerm(), noEvents{})
	if err == nil {
		s.Close()
	}
	return err
}

func TestSwitchIsDown(t *testing.T) {
	address := "unix:" + filepath.Join(t.TempDir(), "none")
	wantError(t, connectError(t, p4rt.Config{Address: address}), address, "no such file")
}

func TestWrongDeviceID(t *testing.T) {
	onBoth(t, func(t *testing.T, s target) {
		b := switchtest.NewBench(t, s.Harness)
		b.Sync(hostPorts(flowTo(1, bits(2))))
		wantError(t, connectError(t, p4rt.Config{Dialer: s.dial, DeviceID: 7}), "device ID")
		b.Expect("after the mistake", 1, frameTo(1), delivered(1, 2)...)
	})
}

func TestNoCPUPort(t *testing.T) {
	t.Parallel()
	s := switchtest.StartBMv2(t, "--cpu-port", "255")
	wantError(t, connectError(t, p4rt.Config{Address: s.Address}), "--cpu-port 510")
}

// otherPipeline returns ours under another cookie and, if it is given, name.
func otherPipeline(name string) *p4v1.Pipeline {
	config := proto.CloneOf(pipeline.Get().Config)
	config.Cookie.Cookie++
	config.P4Info = bytes.Replace(config.P4Info, []byte(pipeline.Name), []byte(name), 1)
	return config
}

func TestAnotherProgramIsLeftAlone(t *testing.T) {
	onBoth(t, func(t *testing.T, s target) {
		r, config := newRaw(t, s), otherPipeline("basic")
		config.Cookie = nil
		r.load(config)
		r.mustWrite(groupUpdate(insert, 1, pipeline.Replica{Port: 2}),
			tableUpdate(insert, flowEntry(1), pipeline.Call{Action: pipeline.Get().Drop}))
		before := r.holdings(false)
		wantError(t, connectError(t, p4rt.Config{Dialer: s.dial}), `another P4 program ("basic")`, "replace_pipeline")
		sameHoldings(t, r.holdings(false), before)

		if err := connectError(t, p4rt.Config{Dialer: s.dial, ReplacePipeline: true}); err != nil {
			t.Fatal(err)
		}
		sameHoldings(t, r.holdings(false), nil)
	})
}

// A pipeline loaded over another has left BMv2 with replicas that no read shows.
func TestAnotherVersionIsReplaced(t *testing.T) {
	onBoth(t, func(t *testing.T, s target) {
		r := newRaw(t, s)
		r.load(otherPipeline(pipeline.Name))
		r.mustWrite(groupUpdate(insert, pipeline.PortGroups|0b10,
			pipeline.Replica{Instance: pipeline.PortReplica, Port: 2}, pipeline.Replica{Instance: pipeline.PortReplica, Port: 3}))
		for range 3 {
			b := switchtest.NewBench(t, s.Harness)
			b.Sync(hostPorts(flowTo(1, bits(2))))
			b.Expect("one replica", 1, frameTo(1), delivered(1, 2)...)
			b.Session.Close()
		}
		running, err := r.GetForwardingPipelineConfig(t.Context(), &p4v1.GetPipelineRequest{DeviceId: 1})
		if err != nil || !proto.Equal(running.Pipeline.GetCookie(), pipeline.Get().Config.Cookie) {
			t.Errorf("the switch has the cookie %v: %v", running.GetPipeline().GetCookie(), err)
		}
	})
}

// After a broken connection the switch may still hold the old stream, and its
// election ID with it.
func TestConnectBesideAStaleStream(t *testing.T) {
	onBoth(t, func(t *testing.T, s target) {
		var sessions []dataplane.Session
		for range 2 {
			session, err := s.Driver.Connect(t.Context(), 5, noEvents{})
			if err != nil {
				t.Fatal(err)
			}
			defer session.Close()
			sessions = append(sessions, session)
		}
		<-sessions[0].Done()
		wantError(t, sessions[0].Err(), "another controller has the switch, in term 5")
		if _, err := sessions[1].Sync(t.Context(), hostPorts()); err != nil {
			t.Error(err)
		}
	})
}

func TestSwitchRemembersTheTerm(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		s := switchtest.StartEmbedded(t)
		connect := func(term uint64) error {
			session, err := s.Harness().Driver.Connect(t.Context(), term, noEvents{})
			if err == nil {
				session.Close()
			}
			synctest.Wait()
			return err
		}
		if err := connect(9); err != nil {
			t.Fatal(err)
		}
		wantError(t, connect(8), "has seen a controller of term 9", "until it restarts")
		s.Restart()
		if err := connect(8); err != nil {
			t.Error(err)
		}
	})
}

func TestHungSwitch(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		s := switchtest.StartEmbedded(t)
		b := switchtest.NewBench(t, s.Harness())
		time.Sleep(time.Hour)
		if err := b.Session.Err(); err != nil {
			t.Fatalf("an idle session ended: %v", err)
		}

		s.SetControl(embedded.ControlHung)
		start, frame := time.Now(), frameTo(1)
		for range 40_000 {
			b.Session.Send(1, frame) // must not block
		}
		wantError(t, b.Session.Apply(t.Context(), hostPorts()), "stopped answering")
		wantError(t, b.Session.Err(), "stopped answering")
		b.Session.Close()
		if waited := time.Since(start); waited > 15*time.Second {
			t.Errorf("the session took %v to end", waited)
		}

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := s.Harness().Driver.Connect(ctx, switchtest.NextTerm(), b); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("connecting to a hung switch: %v", err)
		}
		s.SetControl(embedded.ControlUp)
		b.Connect()
		b.Sync(hostPorts())
	})
}

// The switch could make the write later, after Sync has read it.
func TestAbandonedWriteEndsTheSession(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		s := switchtest.StartEmbedded(t)
		b := switchtest.NewBench(t, s.Harness())
		s.SetControl(embedded.ControlHung)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := b.Session.Apply(ctx, hostPorts()); !errors.Is(err, context.DeadlineExceeded) || b.Session.Err() == nil {
			t.Errorf("Apply gave %v, and the session has the error %v", err, b.Session.Err())
		}
	})
}

func TestIdleThenStoppedBMv2(t *testing.T) {
	testenv.Long(t)
	t.Parallel()
	s := switchtest.StartBMv2(t)
	b := switchtest.NewBench(t, s.Harness())
	select {
	case <-b.Session.Done():
		t.Fatalf("an idle session ended: %v", b.Session.Err())
	case <-time.After(45 * time.Second): // gRPC's own pings would have ended it by now
	}
	if err := s.Process.Signal(syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	<-b.Session.Done()
	wantError(t, b.Session.Err(), "stopped answering")
}

func TestKilledBMv2(t *testing.T) {
	s := switchtest.StartBMv2(t)
	b := switchtest.NewBench(t, s.Harness())
	if err := s.Process.Kill(); err != nil {
		t.Fatal(err)
	}
	<-b.Session.Done()
	wantError(t, b.Session.Err(), "control channel")
}
