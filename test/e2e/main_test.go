//go:build linux

package e2e

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// waitLimit bounds each wait. It is generous, since the machine may be busy, and
// more so where the large labs are run.
var waitLimit = 90 * time.Second

// binaryPath is where the first test to need the binary leaves it for the rest.
var (
	binaryPath string
	building   sync.Mutex
)

func TestMain(m *testing.M) {
	if os.Getenv("YESNO_LONG") != "" {
		waitLimit *= 3
		allKinds = append(allKinds, mixed)
	}
	flag.Parse()
	limitLabsInsteadOfTests()
	// A program built with the race detector otherwise sleeps for a second as it
	// exits, and each lab runs three.
	os.Setenv("GORACE", "atexit_sleep_ms=0 "+os.Getenv("GORACE"))
	dir, err := os.MkdirTemp("", "e2e")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	binaryPath = filepath.Join(dir, "yesno-controller")
	m.Run()
}

func program(t testing.TB) string {
	building.Lock()
	defer building.Unlock()
	if _, err := os.Stat(binaryPath); err != nil {
		check(t, os.Rename(testenv.Build(t, "yesno-controller"), binaryPath))
	}
	return binaryPath
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// await polls until the condition returns nil, and fails with its last error.
func await(t testing.TB, condition func() error) {
	t.Helper()
	deadline := time.Now().Add(waitLimit)
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := condition()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", waitLimit, err)
		}
		time.Sleep(pause)
	}
}

// output runs a command that must succeed, and returns all that it printed.
func output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// process is a program that runs beside the test, and ends with it.
type process struct {
	cmd  *exec.Cmd
	done chan struct{}

	mu      sync.Mutex
	printed bytes.Buffer
}

func start(t testing.TB, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{cmd: cmd, done: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = p, p
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	cmd.WaitDelay = 5 * time.Second
	check(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // ProcessState has the outcome
		close(p.done)
	}()
	t.Cleanup(func() {
		p.stop(syscall.SIGTERM)
		if strings.Contains(p.text(), "WARNING: DATA RACE") {
			t.Errorf("%v has a data race", cmd)
		}
		if t.Failed() {
			text := p.text()
			t.Logf("%v printed:\n%s", cmd, text[max(0, len(text)-6000):])
		}
	})
	return p
}

func (p *process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.printed.Write(data)
}

func (p *process) text() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.printed.String()
}

// stop sends a signal and waits for the process to end.
func (p *process) stop(signal syscall.Signal) {
	_ = p.cmd.Process.Signal(signal) // it may have ended
	select {
	case <-p.done:
	case <-time.After(waitLimit):
		_ = p.cmd.Process.Kill()
		<-p.done
	}
}

// awaitText waits until the process prints a match, and returns the last group.
func (p *process) awaitText(t testing.TB, pattern string) (found string) {
	t.Helper()
	re := regexp.MustCompile(pattern)
	await(t, func() error {
		ended := p.ended()
		match := re.FindStringSubmatch(p.text())
		if match != nil {
			found = match[len(match)-1]
			return nil
		}
		if ended {
			t.Fatalf("%v ended without printing %q", p.cmd, pattern)
		}
		return fmt.Errorf("%v has not printed %q", p.cmd, pattern)
	})
	return found
}

func (p *process) ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}
