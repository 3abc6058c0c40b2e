//go:build linux

package agent

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime/debug"
	"syscall"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"

	"github.com/yesno-sdn/yesno/internal/dataplane/linux/datapath"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/kernel"
)

// Run runs a switch's process until ctx ends. The switch then goes on forwarding. If it cannot
// start, it leaves no new switch or port behind.
func Run(ctx context.Context, config Config) error {
	if config.MaxFlows < 1 || config.MaxFlows > datapath.MaxFlows {
		return fmt.Errorf("a switch has room for 1 to %d flows, not %d", datapath.MaxFlows, config.MaxFlows)
	}
	if err := kernel.CheckCapabilities(); err != nil {
		return err
	}
	tap, err := openTap(config.Name)
	if err != nil {
		return err
	}
	defer tap.close()
	listeners, err := listen(config)
	for _, l := range listeners {
		defer l.Close()
	}
	if err != nil {
		return err
	}
	dp, keepsOldProgram, err := load(config, tap)
	if err != nil {
		return err
	}
	defer dp.Close()
	out, err := openPacketSocket(tap, dp)
	if err != nil {
		return err
	}
	defer out.close()
	ports, err := openPorts(config, tap, dp, keepsOldProgram)
	if err != nil {
		return err
	}
	if err := tap.persist(); err != nil {
		return err
	}

	debug.FreeOSMemory() // loading takes several times what running does

	var addresses []string
	for _, l := range listeners {
		addresses = append(addresses, l.Addr().String())
	}
	config.Logger.Info("switch is up", "name", config.Name, "ports", len(ports.carrier()), "listen", addresses)
	s := &server{node: config.Node, log: config.Logger, tap: tap, dp: dp, ports: ports, out: out}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return ports.follow(ctx, s.noteCarrier) })
	group.Go(func() error { return tap.read(ctx, s.packetIn) })
	for _, l := range listeners {
		group.Go(func() error { return s.serve(ctx, l) })
	}
	if config.Dial != nil {
		group.Go(func() error { return s.serveByDialing(ctx, config.Dial) })
	}
	if err := group.Wait(); errors.Is(err, ErrRefused) && tap.isNew {
		_, _, removeErr := Remove(config.Name, config.Socket)
		return errors.Join(err, removeErr)
	} else if !errors.Is(err, errRemoved) {
		return err
	}
	config.Logger.Info("stopping, since the switch's tap has been removed", "name", config.Name)
	return nil
}

// load loads the data plane. keepsOldProgram means that the switch has rules in maps that the
// new program cannot use. The old program then forwards until the controller has filled the new.
func load(config Config, tap *tap) (dp *datapath.Datapath, keepsOldProgram bool, err error) {
	var running *ebpf.Program
	if id, err := programOf(tap.link); err != nil {
		return nil, false, err
	} else if id != 0 {
		if running, err = ebpf.NewProgramFromID(id); err != nil {
			return nil, false, kernel.ExplainLoad(err)
		}
		defer running.Close()
	}
	dp, adopted, err := datapath.Load(config.MaxFlows, running)
	if err != nil {
		return nil, false, kernel.ExplainLoad(err)
	}
	if err := dp.SetTap(tap.link.Attrs().Index); err != nil {
		dp.Close()
		return nil, false, err
	}
	if keepsOldProgram = running != nil && !adopted; keepsOldProgram {
		config.Logger.Warn("the running program has other maps, and forwards until a controller has written the new ones")
	}
	return dp, keepsOldProgram, nil
}

// Remove removes a switch, whether or not its process runs, and gives its interfaces back as
// they were. It returns their names, and whether there was anything to remove.
func Remove(name, socket string) (interfaces []string, found bool, err error) {
	if err := kernel.CheckCapabilities(); err != nil {
		return nil, false, err
	}
	var running ebpf.ProgramID
	// The tap goes first, which ends the process.
	if link, err := findTap(name); err != nil {
		return nil, false, err
	} else if found = link != nil; found {
		if running, err = programOf(link); err != nil {
			return nil, true, err
		}
		if err := netlink.LinkDel(link); err != nil {
			return nil, true, fmt.Errorf("removing interface %s: %w", name, err)
		}
	}
	if err := removeTunnelDevice(name); err != nil {
		return nil, found, fmt.Errorf("removing the tunnels: %w", err)
	}
	attached, err := attachedTo(name, running)
	for _, a := range attached {
		interfaces = append(interfaces, a.link.Attrs().Name)
		err = errors.Join(err, a.undo())
	}
	removeStaleSocket(socket)
	return interfaces, found || len(attached) > 0, err
}

// removeStaleSocket removes a socket that nothing listens on.
func removeStaleSocket(path string) {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != os.ModeSocket {
		return
	}
	if conn, err := net.Dial("unix", path); err == nil {
		conn.Close()
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		_ = os.Remove(path) // whoever then listens there reports a failure
	}
}
