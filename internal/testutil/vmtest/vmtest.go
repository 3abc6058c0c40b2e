//go:build linux

// Package vmtest runs a test on a kernel that has Open vSwitch's datapath and VLAN
// interfaces. Where the running kernel lacks them, it boots Debian's under QEMU.
//
// The virtual machine has no network device. It sees the host's files, and what it
// writes to them stays in its own memory.
package vmtest

import (
	"bytes"
	"context"
	_ "embed"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/cli/tools"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

//go:embed boot.sh
var bootScript []byte

const insideVariable = "YESNO_IN_VM"

// Inside reports whether this process is in the virtual machine.
func Inside() bool { return os.Getenv(insideVariable) != "" }

// Run calls test as root on such a kernel. It must be all that t does, because a
// virtual machine runs t from its start, in a new process of the test binary. That
// process gets -run and -skip for t's subtests, PATH, HOME, GORACE, the variables that
// begin with YESNO_, and those in env, which are "NAME=value".
func Run(t *testing.T, test func(t *testing.T), env ...string) {
	t.Helper()
	if tools.HasKernelDatapath() && os.Geteuid() == 0 {
		test(t)
		return
	}
	if Inside() {
		t.Fatal("the virtual machine's kernel has not loaded openvswitch and 8021q: run .ci/kernel again")
	}
	OnDebianKernel(t, test, env...)
}

// OnDebianKernel is like [Run], but boots the virtual machine whatever the running kernel has.
func OnDebianKernel(t *testing.T, test func(t *testing.T), env ...string) {
	t.Helper()
	if Inside() {
		test(t)
		return
	}
	testenv.Require(t, "vm")
	share := t.TempDir()
	check(t, os.WriteFile(filepath.Join(share, "boot"), bootScript, 0o600))
	check(t, os.WriteFile(filepath.Join(share, "test"), testScript(t, env), 0o600))
	runtime.LockOSThread() // the machine is killed when the thread that started it ends
	defer runtime.UnlockOSThread()
	console, err := machine(t, share).CombinedOutput()

	// Neither file is there if the machine did not get so far.
	output, _ := os.ReadFile(filepath.Join(share, "output"))
	status, _ := os.ReadFile(filepath.Join(share, "status"))
	t.Logf("in the virtual machine:\n%s", output)
	reported := func(result string) bool { return bytes.Contains(output, []byte("--- "+result+": "+t.Name()+" (")) }
	switch code := strings.TrimSpace(string(status)); {
	case code == "":
		t.Fatalf("the virtual machine stopped before the test ended (%v):\n%s", err, console)
	case code != "0":
		t.Fatalf("the test ended with status %s; the machine's console has:\n%s", code, console)
	case reported("SKIP"):
		t.Skip("the test skipped in the virtual machine")
	case !reported("PASS"):
		t.Fatal("the test did not run in the virtual machine")
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// machine returns the command that boots the kernel, and ends when that stops.
func machine(t *testing.T, share string) *exec.Cmd {
	kernel, err := tools.KernelFolder()
	check(t, err)
	ctx := t.Context()
	if deadline, ok := t.Deadline(); ok {
		// This leaves time to show what the test has printed.
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-5*time.Second))
		t.Cleanup(cancel)
	}
	cmd := exec.CommandContext(ctx, tools.Emulator,
		"-nodefaults", "-no-reboot", "-nic", "none", "-display", "none", "-serial", "stdio",
		// One processor is cheapest to emulate, and keeps the frames of a port in order.
		"-accel", "tcg", "-smp", "1", "-m", "3G",
		// While it works, its clock counts a nanosecond for each instruction. So however
		// slow or busy the host is, a test sees a machine of 1 GHz, and meets its timeouts.
		"-icount", "shift=0",
		"-kernel", filepath.Join(kernel, "vmlinux"), "-initrd", filepath.Join(kernel, "initramfs"),
		// The defences and self-tests that are turned off here only cost time. With
		// random addresses, QEMU would translate a program anew each time that it runs.
		"-append", "console=ttyS0 quiet panic=-1 norandmaps mitigations=off init_on_alloc=0 cryptomgr.notests no_timer_check tsc=reliable",
		"-virtfs", "local,mount_tag=host,security_model=none,readonly=on,multidevs=remap,path=/",
		"-virtfs", "local,mount_tag=share,security_model=none,path="+strings.ReplaceAll(share, ",", ",,"))
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// testScript returns a shell script that runs t alone.
func testScript(t *testing.T, env []string) []byte {
	binary, err := os.Executable()
	check(t, err)
	dir, err := os.Getwd()
	check(t, err)
	inherited := slices.DeleteFunc(os.Environ(), func(variable string) bool {
		name, _, _ := strings.Cut(variable, "=")
		return !strings.HasPrefix(name, "YESNO_") && !slices.Contains([]string{"PATH", "HOME", "GORACE"}, name)
	})
	// Open vSwitch 3.1 starts no thread for the kernel's packets until the monotonic
	// clock shows 10 s, and loses them all. So the test's clock runs ahead.
	words := slices.Concat([]string{"unshare", "--fork", "--time", "--monotonic=60", "env"}, inherited, env, []string{
		insideVariable + "=1", binary, "-test.v",
		"-test.run=" + only(t.Name(), flag.Lookup("test.run").Value.String()),
		"-test.skip=" + flag.Lookup("test.skip").Value.String(),
	})
	for i, word := range words {
		words[i] = quote(word)
	}
	return fmt.Appendf(nil, "cd %s && exec %s\n", quote(dir), strings.Join(words, " "))
}

// only returns a pattern for -run that selects one test, and those of its subtests
// that another pattern selects.
func only(name, pattern string) string {
	levels := strings.Split(name, "/")
	for i, level := range levels {
		levels[i] = "^" + regexp.QuoteMeta(level) + "$"
	}
	if given := strings.Split(pattern, "/"); len(given) > len(levels) {
		levels = append(levels, given[len(levels):]...)
	}
	return strings.Join(levels, "/")
}

func quote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }
