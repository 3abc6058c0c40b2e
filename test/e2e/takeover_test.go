//go:build linux

package e2e

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
)

// TestLinuxProcessKilled kills the processes of a stream's ingress and of the next switch, and
// starts new ones. The kernel forwards all the while, so no packet may be lost or come twice.
func TestLinuxProcessKilled(t *testing.T) {
	overlap(t)
	l := startLab(t, linux, "ring:5")
	s, receivers := l.streamToAll("h0", pace/5)
	s.reach(receivers...)

	for _, sw := range []string{"s0", "s1"} {
		check(t, syscall.Kill(l.processOf(sw), syscall.SIGKILL))
		await(t, func() error {
			if got := l.status(); got.SwitchesConnected == got.Switches {
				return fmt.Errorf("the controller still has a connection to %s", sw)
			}
			return nil
		})
		s.pass(750) // long enough for probes to misjudge its links
		if got := l.prompt("switch " + sw + " start"); got != "" {
			t.Fatalf("the prompt printed %q", got)
		}
		l.awaitLinks(len(l.Links))
		s.pass(100)
	}
	s.expect(0, s.count(), receivers...)

	// The new process at the ingress takes changes to the flow that it inherited.
	var declared struct{ Flows []controller.Flow }
	l.call(http.MethodGet, "/v1/flows?automatic=false", nil, &declared)
	l.setReceiver(http.MethodDelete, declared.Flows[0].Name, "h2")
	s.awaitSilence("h2")
	s.expect(0, s.count(), without(receivers, "h2")...)
}

// processOf returns the process that listens on a switch's socket.
func (l *lab) processOf(sw string) int {
	l.t.Helper()
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: strings.TrimPrefix(l.switchCalled(sw).Address, "unix:")})
	check(l.t, err)
	defer conn.Close()
	raw, err := conn.SyscallConn()
	check(l.t, err)
	var peer *syscall.Ucred
	check(l.t, raw.Control(func(fd uintptr) {
		peer, err = syscall.GetsockoptUcred(int(fd), syscall.SOL_SOCKET, syscall.SO_PEERCRED)
	}))
	check(l.t, err)
	if peer.Pid <= 0 { // a signal to 0 would go to the test's own process group
		l.t.Fatalf("the test cannot see the process of switch %s", sw)
	}
	return int(peer.Pid)
}
