//go:build linux

package switchtest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// Wires is a network namespace of its own with a veth pair for each of [Ports].
// A switch takes the ends named by [Interface]; Wires is the [Wiring] at the
// others. All of it goes when the test ends.
type Wires struct {
	t       testing.TB
	work    chan func()
	sockets map[uint32]*os.File
	onFrame atomic.Pointer[func(uint32, []byte)]
}

// Interface returns the name of the switch's end of a port's wire.
func Interface(port uint32) string { return fmt.Sprint("port", port) }

// FarInterface returns the name of the other end.
func FarInterface(port uint32) string { return fmt.Sprint("wire", port) }

// NewWires makes the namespace. It needs root.
func NewWires(t testing.TB) *Wires {
	t.Helper()
	testenv.Require(t, "root")
	w := &Wires{t: t, work: make(chan func()), sockets: map[uint32]*os.File{}}
	var running sync.WaitGroup
	running.Go(func() {
		runtime.LockOSThread() // and never unlocked, so the thread ends here too
		for f := range w.work {
			f()
		}
	})
	t.Cleanup(func() {
		close(w.work)
		for _, socket := range w.sockets {
			socket.Close()
		}
		running.Wait()
	})
	if err := w.Do(w.build); err != nil {
		t.Fatalf("making a network namespace: %v", err)
	}
	for port, socket := range w.sockets {
		running.Go(func() { w.listen(port, socket) })
	}
	return w
}

// Do calls f on a thread that is in the namespace.
func (w *Wires) Do(f func() error) error {
	result := make(chan error)
	w.work <- func() { result <- f() }
	return <-result
}

// Start starts a process in the namespace, and kills it when the test ends. It
// shows the process's output if the test has failed.
func (w *Wires) Start(cmd *exec.Cmd) {
	w.t.Helper()
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := w.Do(cmd.Start); err != nil {
		w.t.Fatal(err)
	}
	w.t.Cleanup(func() {
		_ = cmd.Process.Kill()
		if err := cmd.Wait(); w.t.Failed() {
			lines := slices.Compact(strings.Split(output.String(), "\n"))
			w.t.Logf("%s (%v):\n%s", cmd.Path, err, strings.Join(lines[max(0, len(lines)-30):], "\n"))
		}
	})
}

func (w *Wires) build() error {
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return err
	}
	// With IPv6 on, the interfaces would send frames of their own.
	err := os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if _, err := bringUp("lo"); err != nil {
		return err
	}
	for _, port := range Ports {
		if w.sockets[port], err = addWire(port); err != nil {
			return fmt.Errorf("port %d: %w", port, err)
		}
	}
	return nil
}

func bringUp(name string) (index int, err error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return 0, err
	}
	return link.Attrs().Index, netlink.LinkSetUp(link)
}

func addWire(port uint32) (*os.File, error) {
	pair := netlink.NewVeth(netlink.NewLinkAttrs())
	pair.Name, pair.PeerName, pair.MTU = Interface(port), FarInterface(port), 1600
	if err := netlink.LinkAdd(pair); err != nil {
		return nil, err
	}
	if _, err := bringUp(pair.Name); err != nil {
		return nil, err
	}
	index, err := bringUp(pair.PeerName)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	everything := binary.NativeEndian.Uint16(be.AppendUint16(nil, unix.ETH_P_ALL))
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: index}))
	return os.NewFile(uintptr(fd), pair.PeerName), err
}

func (w *Wires) listen(port uint32, socket *os.File) {
	conn, err := socket.SyscallConn()
	if err != nil {
		return
	}
	data, control := make([]byte, 2048), make([]byte, 128)
	// This returns when the socket is closed.
	_ = conn.Read(func(fd uintptr) bool {
		for {
			n, controlLength, _, _, err := unix.Recvmsg(int(fd), data, control, 0)
			if err != nil {
				return false
			}
			if onFrame := w.onFrame.Load(); onFrame != nil {
				(*onFrame)(port, restoreTag(slices.Clone(data[:n]), control[:controlLength]))
			}
		}
	})
}

// restoreTag puts back the VLAN tag that Linux takes off a frame on arrival.
func restoreTag(frame, control []byte) []byte {
	_, data, _, err := unix.ParseOneSocketControlMessage(control)
	var aux unix.TpacketAuxdata
	if err == nil {
		_, err = binary.Decode(data, binary.NativeEndian, &aux)
	}
	if err != nil || aux.Status&unix.TP_STATUS_VLAN_VALID == 0 {
		return frame
	}
	return slices.Insert(frame, 12, be.AppendUint16(be.AppendUint16(nil, aux.Vlan_tpid), aux.Vlan_tci)...)
}

func (w *Wires) Inject(port uint32, frame []byte) error {
	_, err := w.sockets[port].Write(frame)
	return err
}

// SetCarrier takes the far end of a port's wire down, or up again.
func (w *Wires) SetCarrier(port uint32, up bool) {
	w.t.Helper()
	err := w.Do(func() error {
		link, err := netlink.LinkByName(FarInterface(port))
		switch {
		case err != nil:
			return err
		case up:
			return netlink.LinkSetUp(link)
		}
		return netlink.LinkSetDown(link)
	})
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *Wires) OnFrame(f func(port uint32, frame []byte)) { w.onFrame.Store(&f) }
