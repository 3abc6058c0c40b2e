package cli

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"log"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"runtime/debug"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/cli/demo"
	"github.com/yesno-sdn/yesno/internal/cli/demo/testbed"
	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/internal/testutil/certtest"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"yesno-controller": func() { os.Exit(Main()) }})
}

// scriptWorld is the demo fabric of one script.
type scriptWorld struct {
	t      *testing.T
	fabric *demo.Fabric
	server *httptest.Server
	lan    *fabrictest.Fabric // in place of those two
}

type worldKey struct{}

func TestScripts(t *testing.T) {
	commands := map[string]func(*testscript.TestScript, bool, []string){}
	for name, run := range map[string]func(*scriptWorld, *testscript.TestScript, []string){
		"fabric": (*scriptWorld).start, "cut": (*scriptWorld).cut, "capture": (*scriptWorld).capture, "exits": (*scriptWorld).exits,
		"printable": (*scriptWorld).printable, "host": (*scriptWorld).host, "pcap": (*scriptWorld).pcap,
		"lan": (*scriptWorld).startLAN, "join": (*scriptWorld).join, "stream": (*scriptWorld).stream, "until": (*scriptWorld).until,
		"poweroff": (*scriptWorld).powerOff,
		"hangup":   func(w *scriptWorld, _ *testscript.TestScript, _ []string) { w.server.Close() },
	} {
		commands[name] = func(ts *testscript.TestScript, _ bool, args []string) {
			run(ts.Value(worldKey{}).(*scriptWorld), ts, args)
		}
	}
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script", Cmds: commands,
		Setup: func(env *testscript.Env) error {
			env.Values[worldKey{}] = &scriptWorld{t: t}
			// No script may fall back on a controller that the developer runs.
			env.Setenv("YESNO_URL", "none://")
			env.Setenv("UNSAFE", "d\u202e\x1b")
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
	})
}

// start is "fabric TOPOLOGY [paper|secure]". Secure means TLS, and the tokens
// boss and guest.
func (w *scriptWorld) start(ts *testscript.TestScript, args []string) {
	spec, mode := args[0], strings.Join(args[1:], "")
	if strings.HasSuffix(spec, ".yaml") {
		spec = ts.MkAbs(spec)
	}
	network, err := topology.Load(spec)
	ts.Check(err)
	var options planner.Options
	if mode == "paper" {
		options.Profile = planner.Paper
	}
	w.fabric, err = demo.Start(w.t.Context(), network, options)
	ts.Check(err)
	if mode == "secure" {
		w.server = httptest.NewUnstartedServer(w.fabric.Handler(api.Access{AdminTokens: []string{"boss"}, ReadTokens: []string{"guest"}}))
		w.server.TLS = certtest.New(w.t, ts.MkAbs(".")).Config
		w.server.TLS.ClientAuth, w.server.Config.ErrorLog = 0, log.New(io.Discard, "", 0)
		w.server.StartTLS()
	} else {
		w.server = httptest.NewServer(w.fabric.Handler(api.Access{}))
	}
	ts.Defer(func() {
		w.server.Close()
		ts.Check(w.fabric.Close())
	})
	ts.Setenv("YESNO_URL", w.server.URL)
}

// cut is "cut SWITCH PORT", and returns once the controller has dealt with it.
func (w *scriptWorld) cut(ts *testscript.TestScript, args []string) {
	number, err := strconv.ParseUint(args[1], 10, 32)
	ts.Check(err)
	c := w.fabric.Controller()
	before := c.Status().LinkFailures
	ts.Check(w.fabric.SetLink(topology.Port{Switch: args[0], Number: uint32(number)}, false))
	for giveUp := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		if s := c.Status(); s.LinkFailures > before && s.Settled {
			return
		} else if time.Now().After(giveUp) {
			ts.Fatalf("the cut went unnoticed: %+v", s)
		}
	}
}

// capture is "capture FLOW FILE". It writes a pcap of two of the flow's packets as
// they cross links and one that is bare, and sets $HEADER.
func (w *scriptWorld) capture(ts *testscript.TestScript, args []string) {
	flow, err := w.fabric.Controller().Flow(w.t.Context(), args[0])
	ts.Check(err)
	source, err := w.fabric.Controller().Host(flow.Source)
	ts.Check(err)
	bare, err := testbed.Frame(source, *flow.Match, []byte("hello"))
	ts.Check(err)
	h := flow.Status.Headers[0].Bytes()
	wrap := func(ttl byte) []byte {
		return bytes.Join([][]byte{h[:12], {0x89, 0x4f, ttl >> 2, ttl<<6 | 6, 1, 3}, h[12:], bare}, nil)
	}
	writePcap(ts, args[1], wrap(63), bare, wrap(61))
	ts.Setenv("HEADER", flow.Status.Headers[0].String())
}

// pcap is "pcap FILE HEX...", which writes those frames.
func (*scriptWorld) pcap(ts *testscript.TestScript, args []string) {
	var frames [][]byte
	for _, text := range args[1:] {
		frame, err := hex.DecodeString(text)
		ts.Check(err)
		frames = append(frames, frame)
	}
	writePcap(ts, args[0], frames...)
}

func writePcap(ts *testscript.TestScript, name string, frames ...[]byte) {
	var file bytes.Buffer
	writer := pcapgo.NewWriter(&file)
	ts.Check(writer.WriteFileHeader(65535, layers.LinkTypeEthernet))
	for _, frame := range frames {
		ts.Check(writer.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(3600, 0), CaptureLength: len(frame), Length: len(frame)}, frame))
	}
	ts.Check(os.WriteFile(ts.MkAbs(name), file.Bytes(), 0o600))
}

// host is "host YAML", which registers a host.
func (w *scriptWorld) host(ts *testscript.TestScript, args []string) {
	var spec controller.HostSpec
	ts.Check(strictyaml.Unmarshal("host", []byte(args[0]), &spec))
	_, _, err := w.fabric.Controller().PutHost(w.t.Context(), spec)
	ts.Check(err)
}

// exits is "exits CODE ARG...", which runs the binary.
func (*scriptWorld) exits(ts *testscript.TestScript, args []string) {
	code := 0
	err := ts.Exec("yesno-controller", args[1:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code, err = exit.ExitCode(), nil
	}
	if ts.Check(err); strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

// until is "until PATTERN ARG...", which runs the binary until its output matches.
func (*scriptWorld) until(ts *testscript.TestScript, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	for giveUp := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		err := ts.Exec("yesno-controller", args[1:]...)
		if pattern.MatchString(ts.ReadFile("stdout")) {
			return
		} else if time.Now().After(giveUp) {
			ts.Fatalf("the output never matched; the last run ended with %v", err)
		}
	}
}

// printable is "printable", which checks the last command's output for
// characters that a terminal would obey.
func (*scriptWorld) printable(ts *testscript.TestScript, _ []string) {
	if out := ts.ReadFile("stdout") + ts.ReadFile("stderr"); out != printableLines(out) {
		ts.Fatalf("the output has unescaped characters: %q", out)
	}
}

func TestVersionComesFromTheLinkerOrTheBuild(t *testing.T) {
	info := &debug.BuildInfo{Main: debug.Module{Version: "v0.2.0"}, Settings: []debug.BuildSetting{{Key: "vcs.revision", Value: "abc"}, {Key: "vcs.modified", Value: "true"}}}
	if b := describeBuild("", info); b.Version != "v0.2.0" || b.Commit != "abc" || !b.Modified {
		t.Errorf("%+v", b)
	}
	if b := describeBuild("v1.0.0", info); b.Version != "v1.0.0" {
		t.Errorf("%+v", b)
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	for queue := newRoot().Commands(); len(queue) > 0; queue = append(queue[1:], queue[0].Commands()...) {
		if cmd := queue[0]; !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s has no example of itself", cmd.CommandPath())
		}
	}
}
