package cli

import (
	"flag"
	"net"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
	"github.com/yesno-sdn/yesno/topology"
)

// startLAN is "lan TOPOLOGY [declared-only]". It is "fabric" for scripts whose hosts send frames.
func (w *scriptWorld) startLAN(ts *testscript.TestScript, args []string) {
	w.lan = fabrictest.Start(w.t, args[0], func(c *controller.Config) {
		c.DeclaredOnly, c.Timing.ProbeMisses = slices.Contains(args, "declared-only"), 1000
	})
	served := httptest.NewServer(server.Handler(w.lan.Controller, server.Options{}))
	lan := w.lan
	ts.Defer(func() {
		served.Close()
		ts.Check(lan.Stop())
	})
	ts.Setenv("YESNO_URL", served.URL)
}

// powerOff is "poweroff SWITCH".
func (w *scriptWorld) powerOff(_ *testscript.TestScript, args []string) {
	w.lan.Fabric.Switch(args[0]).Stop()
}

// peer reads "[-vlan N] HOST ARG...", and returns the host, a function that sends its frames, and the other arguments.
func (w *scriptWorld) peer(ts *testscript.TestScript, args []string) (hosttest.Host, func([]byte), []string) {
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	vlan := flags.Int("vlan", 0, "")
	ts.Check(flags.Parse(args))
	h, err := w.lan.Controller.Host(flags.Arg(0))
	ts.Check(err)
	mac, err := net.ParseMAC(h.MAC)
	ts.Check(err)
	fabric := w.lan.Fabric
	return hosttest.Host{MAC: [6]byte(mac), IPv4: h.Addresses[0], IPv6: h.Addresses[1]}, func(frame []byte) {
		if *vlan != 0 {
			frame = hosttest.Tagged(frame, *vlan)
		}
		fabric.Send(topology.Port{Switch: h.Switch, Number: h.Port}, frame)
	}, flags.Args()[1:]
}

// join is "join [-vlan N] HOST GROUP [SOURCE...]".
func (w *scriptWorld) join(ts *testscript.TestScript, args []string) {
	h, send, args := w.peer(ts, args)
	if len(args) > 1 {
		send(h.Report(hosttest.Allow, args[0], args[1:]...))
	} else {
		send(h.Report(hosttest.ToExclude, args[0]))
	}
}

// stream is "stream [-vlan N] HOST GROUP", which sends until the script ends.
func (w *scriptWorld) stream(ts *testscript.TestScript, args []string) {
	h, send, args := w.peer(ts, args)
	var sender sync.WaitGroup
	done := make(chan struct{})
	sender.Go(func() {
		for i := 0; ; i++ {
			send(h.UDP(hosttest.MACOf(args[0]), args[0], 5000, strconv.Itoa(i)))
			select {
			case <-done:
				return
			case <-time.After(5 * time.Millisecond):
			}
		}
	})
	ts.Defer(func() {
		close(done)
		sender.Wait()
	})
}
