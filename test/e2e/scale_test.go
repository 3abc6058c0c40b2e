//go:build linux

package e2e

import (
	"fmt"
	mathrand "math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// TestKdl runs the Zoo's largest network as 754 Linux switches, and sends to 32 of its hosts.
// With -v it prints what the lab costs. The figure for memory is the change on the whole machine.
func TestKdl(t *testing.T) {
	testenv.Long(t)
	spec := zoo(t, "Kdl")
	requireLab(t, linux)
	program(t) // so that the build is not timed
	const neededGiB = 16
	free := availableGiB(t)
	if free < neededGiB {
		t.Skipf("needs %d GiB of memory, and %.1f are available", neededGiB, free)
	}

	// The start takes minutes. No other test runs beside this one.
	defer func(usual time.Duration) { waitLimit = usual }(waitLimit)
	waitLimit = 15 * time.Minute

	began := time.Now()
	l := startNetwork(t, linux, spec, "--declared-only")
	t.Logf("%d switches and %d hosts were up after %v", len(l.Switches), len(l.Hosts), time.Since(began).Round(time.Second))
	l.startController()
	t.Logf("%d links were in service after %v", len(l.Links), time.Since(began).Round(time.Second))
	l.expectDiscovered()
	l.logIdleCPU()
	t.Logf("the lab and its controller take %.1f GiB", free-availableGiB(t))

	hosts := l.hostNames()
	mathrand.New(mathrand.NewPCG(1, 2)).Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
	source, receivers := hosts[0], hosts[1:33]
	flow := l.createFlow(controller.FlowSpec{Source: source, Receivers: receivers})
	t.Logf("the flow has %d headers, and a packet crosses %d links", len(flow.Status.Headers), flow.Status.Transmissions)

	s := l.newStream(source, flow.Match.Destination)
	s.listen(receivers...)
	s.tap(without(hosts, receivers...)...)
	s.run(pace)
	s.expect(0, s.pass(1000), receivers...)
	s.expectNoLeak()
	status := l.status()
	t.Logf("%d detours were taken on suspicion", status.DetoursTaken)
	if status.LinkFailures > 0 {
		t.Errorf("%d links were taken to have failed", status.LinkFailures)
	}
}

// readProc returns what follows a label in a file of /proc.
func readProc(t testing.TB, file, label string) string {
	text, err := os.ReadFile(filepath.Join("/proc", file))
	check(t, err)
	_, rest, _ := strings.Cut(string(text), label)
	return rest
}

func availableGiB(t testing.TB) float64 {
	var kib float64
	_, err := fmt.Sscan(readProc(t, "meminfo", "MemAvailable:"), &kib)
	check(t, err)
	return kib / (1 << 20)
}

// cpuSeconds returns how much CPU time some processes have used.
func cpuSeconds(t testing.TB, processes ...int) (seconds float64) {
	const userAt, systemAt, ticksPerSecond = 11, 12, 100 // fields after the process's name
	for _, pid := range processes {
		fields := strings.Fields(readProc(t, fmt.Sprint(pid, "/stat"), ") "))
		var user, system float64
		_, err := fmt.Sscan(fields[userAt]+" "+fields[systemAt], &user, &system)
		check(t, err)
		seconds += (user + system) / ticksPerSecond
	}
	return seconds
}

// logIdleCPU watches a lab of Linux switches for one round of the controller's audits.
func (l *lab) logIdleCPU() {
	const while = 30 * time.Second
	var switches []int
	for _, sw := range l.Switches {
		switches = append(switches, l.processOf(sw.Name))
	}
	serving := l.controller.cmd.Process.Pid
	ofSwitches, ofController := cpuSeconds(l.t, switches...), cpuSeconds(l.t, serving)
	time.Sleep(while)
	l.t.Logf("at rest, the switches keep %.2f cores busy, and the controller %.2f",
		(cpuSeconds(l.t, switches...)-ofSwitches)/while.Seconds(), (cpuSeconds(l.t, serving)-ofController)/while.Seconds())
}
