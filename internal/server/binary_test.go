//go:build unix

package server_test

import (
	"errors"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/etcdtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// binary is the path of yesno-controller.
type binary string

func TestBinary(t *testing.T) {
	t.Parallel()
	b := binary(testenv.Build(t, "yesno-controller"))
	// A failover is mostly a wait for the lease, so other tests run meanwhile. The
	// long tests report times, and run alone.
	var failover sync.WaitGroup
	failover.Go(func() { t.Run("failover", func(t *testing.T) { b.testFailover(t, 1, slowProbes) }) })
	t.Run("commands", b.testCommands)
	t.Run("kill", b.testKill)
	t.Run("nodes", b.testNodes)
	failover.Wait()
	t.Run("many failovers", func(t *testing.T) {
		testenv.Long(t)
		b.testFailover(t, 10, "")
	})
	t.Run("large failover", b.testLargeFailover)
}

func (b binary) command(t *testing.T, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), string(b), args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "YESNO_") })
	cmd.Env = append(cmd.Env, "GORACE=atexit_sleep_ms=0")
	return cmd
}

type process struct {
	*client
	cmd *exec.Cmd
	log logBuffer
}

func (b binary) serve(t *testing.T, l *lab, flags ...string) *process {
	t.Helper()
	p := &process{cmd: b.command(t, append([]string{"serve", "--config", l.config}, flags...)...)}
	p.cmd.Stderr = &p.log
	check(t, p.cmd.Start())
	t.Cleanup(func() {
		_ = p.cmd.Wait() // killed when the test's context ended
		if log := p.log.String(); strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
			t.Error(log)
		}
	})
	p.client = p.log.connect(t)
	return p
}

func (p *process) kill(t *testing.T) {
	check(t, p.cmd.Process.Kill())
	_ = p.cmd.Wait() // says that it was killed
}

func (p *process) stop(t *testing.T) {
	t.Helper()
	check(t, errors.Join(p.cmd.Process.Signal(syscall.SIGTERM), p.cmd.Wait()))
}

// testKill kills the controller at random moments, under writes and a stream.
func (b binary) testKill(t *testing.T) {
	const rounds = 50
	l := newLab(t, "ring:4", slowProbes)
	p := b.serve(t, l)
	stopStream := l.stream(t, p.client)
	writers, random, term := newWriters(3), rand.New(rand.NewPCG(5, 6)), uint64(0)
	for round := range rounds {
		if next := p.status(t).Term; next > term {
			term = next
		} else {
			t.Fatalf("term %d follows %d", next, term)
		}
		writers[0].succeed(t, p.client)
		var writing sync.WaitGroup
		var acknowledged atomic.Int32
		for _, w := range writers {
			writing.Go(func() {
				for w.write(t, p.client) && !t.Failed() {
					acknowledged.Add(1)
				}
			})
		}
		eventually(t, "the writers", func() bool { return acknowledged.Load() >= 3 })
		time.Sleep(time.Duration(random.Int64N(int64(20 * time.Millisecond))))
		p.kill(t)
		writing.Wait()
		if round%5 == 0 { // and once more, while it starts
			early := b.serve(t, l)
			time.Sleep(time.Duration(random.Int64N(int64(10 * time.Millisecond))))
			early.kill(t)
		}
		p = b.serve(t, l)
		audit(t, writers, p.client)
	}

	eventually(t, "the switches", func() bool { return p.settled(4) })
	before := l.writes()
	p.kill(t)
	p = b.serve(t, l)
	eventually(t, "the switches", func() bool { return p.settled(4) })
	if n := l.writes() - before; n != 0 {
		t.Errorf("a restart rewrote %d entries", n)
	}
	acknowledged, flows := audit(t, writers, p.client), len(p.flows(t))
	if s := p.status(t); s.Flows[controller.FlowInstalled] != flows {
		t.Errorf("of %d flows: %v", flows, s.Flows)
	}
	if log := p.log.String(); strings.Contains(log, "level=WARN") || strings.Contains(log, "level=ERROR") {
		t.Errorf("a restart was not quiet:\n%s", log)
	}
	t.Logf("%d rounds: %d requests acknowledged and %d packets sent, with none lost", rounds, acknowledged, stopStream())
}

// testFailover kills the leader of three replicas, then pauses the next leader and
// lets it return. It does both the given number of times.
func (b binary) testFailover(t *testing.T, times int, timing string) {
	l := newLab(t, "ring:4", timing+"store: "+etcdtest.Start(t, 3).URL(""))
	replicas := []*process{b.serve(t, l), b.serve(t, l), b.serve(t, l)}
	stopStream := l.stream(t, replicas[0].client)
	writers := newWriters(2)
	var gaps [2][]time.Duration
	for round := range 2 * times {
		was := replicas[0].status(t)
		i := slices.IndexFunc(replicas, func(p *process) bool { return p.url == was.Leader })
		leader, other := replicas[i], replicas[(i+1)%3]
		signal := []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP}[round%2]

		// One writer goes on through another replica, and one talks to the leader.
		var background sync.WaitGroup
		for j, through := range []*process{other, leader} {
			w := writers[j]
			w.succeed(t, through.client)
			background.Go(func() {
				for until := time.Now().Add(300 * time.Millisecond); time.Now().Before(until) && w.write(t, through.client); {
					continue
				}
			})
		}
		time.Sleep(100 * time.Millisecond)
		check(t, leader.cmd.Process.Signal(signal))
		failed := time.Now()
		marker := controller.FlowSpec{Source: "h1", Receivers: []string{[]string{"h2", "h3"}[round%2]}}
		eventually(t, "a write after the failure", func() bool {
			var now status
			other.do("GET /v1/status", nil, &now)
			code, _ := other.do("PUT /v1/flows/marker", marker, nil)
			return code/100 == 2 && now.Term > was.Term
		})
		gaps[round%2] = append(gaps[round%2], time.Since(failed).Round(10*time.Millisecond))

		if signal == syscall.SIGKILL {
			leader.kill(t)
			replicas[i] = b.serve(t, l)
		} else {
			wake(t, leader, marker)
		}
		background.Wait()
		for _, p := range replicas {
			p.status(t)
			audit(t, writers, p.client)
		}
		eventually(t, "the switches", func() bool { return other.settled(4) })
	}
	t.Logf("%d requests acknowledged and %d packets sent, with none lost", audit(t, writers, replicas[0].client), stopStream())
	for i, kind := range []string{"kill", "pause"} {
		slices.Sort(gaps[i])
		t.Logf("writes work again after a %s in %v", kind, gaps[i])
		if median := gaps[i][times/2]; median > 5*time.Second {
			t.Errorf("after a %s, writes took %v to work again", kind, median)
		}
	}
}

// testLargeFailover kills a leader that has 100,000 flows, and reports what that
// takes in time and in etcd.
func (b binary) testLargeFailover(t *testing.T) {
	testenv.Long(t)
	const batches, size = 10, 10_000
	etcd := etcdtest.Start(t, 1)
	l := newLab(t, "abilene", slowProbes+"store: "+etcd.URL(""))
	leader := b.serve(t, l)
	stopStream := l.stream(t, leader.client)
	other := b.serve(t, l)
	for batch := range batches {
		other.must(t, http.StatusCreated, "POST /v1/flows", l.batch(batch, size, batch), nil)
	}
	eventually(t, "the switches", func() bool { return other.settled(len(l.Topology.Links)) })
	exported, before := len(other.must(t, http.StatusOK, "GET /v1/export", nil, nil)), l.writes()

	leader.kill(t)
	failed := time.Now()
	eventually(t, "a write after the failure", func() bool {
		code, _ := other.do("PUT /v1/flows/marker", controller.FlowSpec{Source: "h1", Receivers: []string{"h2"}}, nil)
		return code/100 == 2
	})
	gap := time.Since(failed)
	eventually(t, "the switches", func() bool { return other.settled(len(l.Topology.Links)) })
	if installed, written := other.status(t).Flows[controller.FlowInstalled], l.writes()-before; installed != batches*size+2 || written != 1 {
		t.Errorf("%d flows are installed, and %d entries were written for one new flow", installed, written)
	}
	t.Logf("writes work again in %v, with %d packets sent and none lost; the export has %d bytes, and etcd's file %d",
		gap.Round(10*time.Millisecond), stopStream(), exported, etcd.Size(t))
}

// wake lets a replaced leader return, with a read already waiting in its socket.
func wake(t *testing.T, p *process, marker controller.FlowSpec) {
	time.AfterFunc(50*time.Millisecond, func() { _ = p.cmd.Process.Signal(syscall.SIGCONT) })
	var flow controller.Flow
	p.must(t, http.StatusOK, "GET /v1/flows/marker", nil, &flow)
	if !slices.Equal(flow.Receivers, marker.Receivers) {
		t.Errorf("the old leader served %v, after the new one took %v", flow.Receivers, marker.Receivers)
	}
	eventually(t, "it to stand by", func() bool { return strings.Contains(p.log.String(), "standing by") })
}

// testCommands takes a fabric from a file to etcd and back, as an operator would.
func (b binary) testCommands(t *testing.T) {
	l := newLab(t, "ring:4", slowProbes)
	run := func(code int, want, input string, args ...string) string {
		t.Helper()
		cmd := b.command(t, args...)
		cmd.Dir, cmd.Stdin = l.dir, strings.NewReader(input)
		out, _ := cmd.CombinedOutput() // the exit code is checked
		if cmd.ProcessState.ExitCode() != code || !strings.Contains(string(out), want) {
			t.Fatalf("%v: exit code %d, want %d and %q:\n%s", args, cmd.ProcessState.ExitCode(), code, want, out)
		}
		return string(out)
	}
	run(0, "is valid", "", "serve", "--config", l.config, "--check")
	run(1, "--allow-unauthenticated", "", "serve", "--config", l.config, "--check", "--listen", ":8080")
	run(0, "is valid", "", "serve", "--config", l.config, "--check", "--listen", ":8080", "--allow-unauthenticated")
	run(2, "--store: ", "", "serve", "--config", l.config, "--store", "etcd://")
	run(1, "fabric.yaml is damaged", "", "serve", "--config", l.config, "--store", "fabric.yaml")
	run(1, "no such file", "", "store", "export", "--config", l.config)
	run(2, "--store or --config", "", "store", "export")

	p := b.serve(t, l)
	stopStream := l.stream(t, p.client)
	flows, term, writes := p.flows(t), p.status(t).Term, l.writes()
	run(1, "in use by a running controller", "", "serve", "--config", l.config)
	live := p.must(t, http.StatusOK, "GET /v1/export", nil, nil)
	p.stop(t)
	export := run(0, `"flow/tv"`, "", "store", "export", "--config", l.config)
	run(0, "imported", live, "store", "import", "-", "--store", "copy.db")
	run(0, live, "", "store", "export", "--store", "copy.db")
	run(1, "--replace", export, "store", "import", "-", "--store", "yesno.db")
	run(1, `standard input:3: the store's record "flow/tv" is damaged`, strings.Replace(export, `"source":"h0"`, `"source":0`, 1),
		"store", "import", "-", "--store", "yesno.db", "--replace")
	run(0, export, "", "store", "export", "--store", "yesno.db")

	moved := func(store string) {
		t.Helper()
		run(0, "imported", export, "store", "import", "-", "--config", l.config, "--store", store)
		p = b.serve(t, l, "--store", store)
		eventually(t, "the switches", func() bool { return p.settled(4) })
		if now := p.status(t).Term; now <= term || !maps.Equal(p.flows(t), flows) || l.writes() != writes {
			t.Errorf("in %s: term %d follows %d, with flows %v and %d entries rewritten", store, now, term, p.flows(t), l.writes()-writes)
		}
		term = p.status(t).Term
	}
	shared := etcdtest.Start(t, 1).URL("")
	run(1, "does not exist", "", "store", "export", "--store", shared)
	moved(shared)
	run(1, "in use by a running controller", export, "store", "import", "-", "--store", shared, "--replace")
	export = run(0, `"flow/tv"`, "", "store", "export", "--store", shared)
	p.stop(t)
	moved(filepath.Join(l.dir, "back.db"))
	stopStream()

	// The switches remember the term, and a controller with no store must outrank it.
	p.kill(t)
	p = b.serve(t, l, "--store", "memory")
	eventually(t, "the switches", func() bool { return p.settled(4) })
}
