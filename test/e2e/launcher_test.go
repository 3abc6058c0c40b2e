//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
)

// launch is one run of the launcher. All its descendants inherit a marked
// environment, by which the test finds any that are left.
type launch struct {
	*exec.Cmd
	t   *testing.T
	dir string
}

func newLaunch(t *testing.T, kind string, flags ...string) launch {
	requireLab(t, kind)
	dir := labDir(t)
	cmd := launcher(append([]string{"--switch", kind, "--topology", "triangle", "--controller", program(t)}, flags...)...)
	cmd.Env = append(os.Environ(), "YESNO_LAB_DIR="+dir)
	return launch{cmd, t, dir}
}

func (l launch) processes() (commands []string) {
	files, _ := filepath.Glob("/proc/[0-9]*/environ")
	for _, file := range files {
		if environment, _ := os.ReadFile(file); strings.Contains(string(environment), "YESNO_LAB_DIR="+l.dir) {
			command, _ := os.ReadFile(filepath.Join(filepath.Dir(file), "cmdline"))
			commands = append(commands, string(command))
		}
	}
	return commands
}

func (l launch) expectGone() {
	l.t.Helper()
	if left := l.processes(); len(left) > 0 {
		l.t.Errorf("the lab left processes %q", left)
	}
	if _, err := os.Stat(l.dir); err == nil {
		l.t.Errorf("the lab left %s", l.dir)
	}
}

func TestLauncherPrompt(t *testing.T) {
	overlap(t)
	l := newLaunch(t, widestKind(t), "--mtu", "4000")
	l.Stdin = strings.NewReader(`h0 setsid sleep 600 &
h0 ping -c 1 -W 5 -M do -s 3972 h1
link h0 s0 down
link h0 s0 up
h0 ip route get 239.1.1.1
h0 ping -c 1 -w 30 fd00::3
s0 ip -6 address | wc -l | sed s/^/s0-addresses=/
s1 ip -6 address | wc -l | sed s/^/s1-addresses=/
`)
	got := output(t, l.Cmd)
	for _, want := range []string{"3980 bytes from 10.0.0.2", "multicast 239.1.1.1 dev h0-eth0", "bytes from fd00::3", "s0-addresses=0", "s1-addresses=0"} {
		if !strings.Contains(got, want) {
			t.Errorf("the prompt did not print %q:\n%s", want, got)
		}
	}
	l.expectGone()
}

// Mininet takes time over each descriptor that a node may open, so a high limit
// must come down, as a low one must go up.
func TestLauncherFitsFileLimit(t *testing.T) {
	overlap(t)
	var inherited syscall.Rlimit
	check(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &inherited))
	const triangle = 4096 + 8*(3+3+9) // its switches, hosts and ports
	for name, test := range map[string]struct{ soft, hard, want uint64 }{
		"lowered":  {inherited.Max, inherited.Max, min(triangle, inherited.Max)},
		"raised":   {256, inherited.Max, min(triangle, inherited.Max)},
		"hard cap": {256, 1000, 1000},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLaunch(t, ovs, "--no-controller")
			limited := exec.Command("prlimit", append([]string{fmt.Sprintf("--nofile=%d:%d", test.soft, test.hard)}, l.Args...)...)
			limited.Env, limited.Stdin = l.Env, strings.NewReader("h0 echo limit=$(ulimit -Sn).\n")
			if got, want := output(t, limited), fmt.Sprintf("limit=%d.", test.want); !strings.Contains(got, want) {
				t.Errorf("the prompt did not print %q:\n%s", want, got)
			}
		})
	}
}

// A script starts a switch the moment that stop returns. A BMv2 that was still
// dying then would be taken for a running one, about one time in three.
func TestSwitchStartsRightAfterStop(t *testing.T) {
	overlapKinds(t, []string{ovs, bmv2, linux}, func(t *testing.T, kind string) {
		rounds := map[string]int{ovs: 2, bmv2: 20, linux: 2}[kind]
		l := newLaunch(t, kind, "--no-controller")
		// The pause gives a dying process the time to go.
		l.Stdin = strings.NewReader(strings.Repeat(`switch s1 stop
switch s1 start
sh sleep 0.05
py "running=%s" % s1.connected()
`, rounds))
		if got := output(t, l.Cmd); strings.Count(got, "running=True") != rounds {
			t.Errorf("the switch did not run after each of %d starts:\n%s", rounds, got)
		}
	})
}

// On a terminal, Ctrl-C ends the command and not the lab.
func TestLauncherOnTerminal(t *testing.T) {
	overlap(t)
	l := newLaunch(t, ovs, "--no-controller")
	terminal := exec.Command("script", "--quiet", "--return", "--command", "exec '"+strings.Join(l.Args, "' '")+"'", os.DevNull)
	terminal.Env = append(l.Env, "SHELL=/bin/sh", "HOME="+t.TempDir())
	keys, err := terminal.StdinPipe()
	check(t, err)
	p := start(t, terminal)
	press := func(after, text string) {
		p.awaitText(t, after)
		_, err := io.WriteString(keys, text)
		check(t, err)
	}
	press("mininet> ", "h0 ping 127.0.0.1\n")
	press("icmp_seq=1", "\x03")
	p.awaitText(t, `(?s)packets transmitted.*mininet> `)

	second, err := launcher("prompt", "--dir", l.dir).CombinedOutput()
	if err == nil || !strings.Contains(string(second), "the prompt is open elsewhere") {
		t.Errorf("a second prompt got %v and %q", err, second)
	}
	press("", "exit\n")
	await(t, func() error {
		if !p.ended() {
			return errors.New("the launcher is still running")
		}
		return nil
	})
	if !terminal.ProcessState.Success() {
		t.Errorf("the launcher ended with %v", terminal.ProcessState)
	}
	l.expectGone()
}

func TestLabsAtOnce(t *testing.T) {
	overlap(t)
	signals := []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGKILL}
	var launches []launch
	var running []*process
	for range signals {
		l := newLaunch(t, ovs, "--no-prompt", "--port", "0")
		launches, running = append(launches, l), append(running, start(t, l.Cmd))
	}
	for _, p := range running {
		p.awaitText(t, "The lab is up")
	}
	for i, signal := range signals {
		l, p := launches[i], running[i]
		api{t, p.awaitText(t, `(http://127\.0\.0\.1:\d+)`)}.awaitLinks(3)
		output(t, launcher("exec", "--dir", l.dir, "h0", "ping", "-c", "1", "-W", "5", "10.0.0.2"))
		if len(l.processes()) == 0 {
			t.Fatal("the test cannot see the lab's processes")
		}

		p.stop(signal)
		if signal == syscall.SIGKILL {
			// The kernel ends the processes, and the next lab takes over the folder.
			await(t, func() error {
				if left := l.processes(); len(left) > 0 {
					return fmt.Errorf("the lab left processes %q", left)
				}
				return nil
			})
			output(t, newLaunch(t, ovs, "--dir", l.dir, "--no-controller").Cmd)
		} else if !p.cmd.ProcessState.Success() {
			t.Errorf("after %v the launcher ended with %v", signal, p.cmd.ProcessState)
		}
		l.expectGone()
	}
}

func TestLauncherInterruptedWhileStarting(t *testing.T) {
	overlap(t)
	l := newLaunch(t, ovs, "--topology", "grid:9x9")
	p := start(t, l.Cmd)
	await(t, func() error {
		_, err := os.Stat(filepath.Join(l.dir, "ovs", "db.sock"))
		return err
	})
	p.stop(syscall.SIGINT)
	if strings.Contains(p.text(), "Traceback") {
		t.Error("the launcher printed a traceback")
	}
	l.expectGone()
}

func TestLauncherRefusals(t *testing.T) {
	overlap(t)
	requireLab(t, ovs)
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer taken.Close()
	port := strconv.Itoa(taken.Addr().(*net.TCPAddr).Port)

	files := t.TempDir()
	broken := writeFile(t, files+"/broken.gml", "graph [\n node [ id 0 ]\n edge [ source 0 target 7 ]\n]\n")
	writeFile(t, files+"/bin/ovs-vswitchd", "#!/bin/sh\necho out of luck\nexit 1\n")
	failing := writeFile(t, files+"/failing", "#!/bin/sh\n[ $1 = convert ] && exec "+program(t)+" \"$@\"\necho no serving\n")
	noEBPF := writeFile(t, files+"/no-ebpf", "#!/bin/sh\n[ $1 = convert ] && exec "+program(t)+" \"$@\"\n"+
		"exec setpriv --bounding-set -sys_admin "+program(t)+" \"$@\"\n")
	old := writeFile(t, files+"/old", "#!/bin/sh\n[ $1 = convert ] && exec "+program(t)+" \"$@\"\nexit 2\n")
	crowded := crowdedRing(t, 3, 255) // and two links each
	mine := labDir(t)
	kept := writeFile(t, mine+"/notes", "mine")

	for name, test := range map[string]struct {
		flags []string
		path  string
		want  string
	}{
		"broken topology":    {flags: []string{"--topology", broken}, want: "broken.gml:3"},
		"missing controller": {flags: []string{"--controller", files + "/none"}, want: "none is not a program"},
		"missing tool":       {path: files, want: "ethtool is not on PATH: apt install ethtool"},
		"port in use":        {flags: []string{"--port", port}, want: "cannot serve the API on port " + port},
		"folder in use":      {flags: []string{"--dir", mine}, want: "exists; name a new folder"},
		"switch fails":       {path: files + "/bin:" + os.Getenv("PATH"), want: "ovs-vswitchd did not start:\nout of luck"},
		"no eBPF":            {flags: []string{"--switch", linux, "--controller", noEBPF}, want: "a Linux switch cannot run here: this process lacks CAP_SYS_ADMIN"},
		"binary too old":     {flags: []string{"--switch", linux, "--controller", old}, want: "has no Linux switch: build it again"},
		"too many ports":     {flags: []string{"--switch", linux, "--topology", crowded}, want: "more than a Linux switch's 256 ports"},
		"OVS over IP":        {flags: []string{"--over-ip"}, want: "--over-ip needs --switch linux"},
		"too many over IP":   {flags: []string{"--over-ip", "--switch", linux, "--topology", "ring:65"}, want: "at most 64 switches, and this topology has 65"},
		"controller fails":   {flags: []string{"--controller", failing}, want: "the controller ended:\nno serving"},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLaunch(t, ovs, append([]string{"--port", "0"}, test.flags...)...)
			if test.path != "" {
				l.Env = append(l.Env, "PATH="+test.path)
			}
			got, _ := l.CombinedOutput()
			if l.ProcessState.ExitCode() != 1 || !strings.Contains(string(got), test.want) || strings.Contains(string(got), "Traceback") {
				t.Errorf("got %v and this, want status 1 and %q:\n%s", l.ProcessState, test.want, got)
			}
			l.expectGone()
		})
	}
	if _, err := os.Stat(kept); err != nil {
		t.Errorf("the launcher removed a user's file: %v", err)
	}
}

func TestLauncherNeedsRoot(t *testing.T) {
	requireLab(t, ovs)
	// In a user namespace with no mapping, the launcher is nobody and can still read its files.
	cmd := launcher()
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER}
	got, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		t.Skipf("needs user namespaces: %v", err)
	}
	if err == nil || !strings.Contains(string(got), "needs root: run it with sudo") {
		t.Errorf("got %v and %q", err, got)
	}
}

// Names that are too long for an interface, or mean something to a shell or the
// kernel, with parallel links and hosts in subnets of their own.
func TestLauncherTakesAnyNames(t *testing.T) {
	overlap(t)
	file := writeFile(t, t.TempDir()+"/names.yaml", `
switches: [lo, "New York; exit", frankfurt-am-main-1]
links:
  - [lo, "New York; exit"]
  - [lo, frankfurt-am-main-1]
  - [lo, frankfurt-am-main-1]
hosts:
  - {name: "$(true) Zoë", at: "New York; exit", addresses: [10.0.1.1/24]}
  - {name: video-server.example.net, at: frankfurt-am-main-1, addresses: [10.0.2.2/24]}
`)
	l := newLaunch(t, widestKind(t), "--topology", file, "--no-prompt", "--port", "0")
	p := start(t, l.Cmd)
	p.awaitText(t, "The lab is up")
	var known controller.Topology
	api{t, p.awaitText(t, `(http://127\.0\.0\.1:\d+)`)}.call(http.MethodGet, "/v1/topology", nil, &known)
	if len(known.Links) != 3 {
		t.Errorf("discovered %v, want three links", known.Links)
	}
	running := lab{api: api{t: t}, dir: l.dir}
	if got := running.prompt("video-server.example.net ping -c 1 -W 5 true_Zo"); !strings.Contains(got, "bytes from 10.0.1.1") {
		t.Errorf("the prompt printed:\n%s", got)
	}
}
