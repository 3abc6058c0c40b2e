//go:build linux

package agent

import (
	"cmp"
	"errors"
	"log/slog"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/datapath"
)

// portTable holds a switch's ports, and keeps their interfaces attached. It is safe for concurrent use.
type portTable struct {
	name string
	log  *slog.Logger
	tap  *tap
	dp   *datapath.Datapath

	mu      sync.Mutex
	ports   map[uint32]*port
	tunnels datapath.Tunnels
	// keepsOldProgram means that the ports from an earlier process still run its program.
	keepsOldProgram bool
}

type port struct {
	control.Interface
	// attachment is nil while the interface is absent.
	*attachment
	hasCarrier bool
	// mtu and alias outlast the interface, so that whoever made it can tell whose port it was.
	mtu   int
	alias string
	// isReadyAsLink means that its offloads have been set since the last news of its interface.
	isReadyAsLink bool
	// unfitIndex is that of an interface that could not be set up, and is not tried again unasked.
	unfitIndex int
}

// openPorts takes over the switch's ports, and attaches those of the config.
func openPorts(config Config, tap *tap, dp *datapath.Datapath, keepsOldProgram bool) (*portTable, error) {
	t := &portTable{name: config.Name, log: config.Logger, tap: tap, dp: dp, ports: map[uint32]*port{}, tunnels: dp.Tunnels(), keepsOldProgram: keepsOldProgram}
	if device, _ := findTunnelDevice(t.name); device != nil { // new maps do not know it
		t.tunnels.Index = device.Index
	}
	// Ports outlive a tap that has been deleted.
	attached, err := attachedTo(t.name, 0)
	if err != nil {
		return nil, err
	}
	for _, a := range attached {
		t.ports[a.port] = &port{Interface: control.Interface{Name: a.link.Attrs().Name, Port: a.port}, attachment: a, hasCarrier: hasCarrier(a.link)}
	}
	if err := t.publishLocked(); err != nil {
		return nil, err
	}
	if !keepsOldProgram {
		if err := t.replaceProgram(); err != nil {
			return nil, err
		}
	}
	if err := t.attach(config.Interfaces, !tap.isNew); err == nil || tap.isNew {
		return t, err
	}
	// A switch that is forwarding must not be left without a process because of one interface.
	for _, w := range config.Interfaces {
		if err := t.attach([]control.Interface{w}, true); err != nil {
			t.log.Error("cannot attach a port", "error", err)
		}
	}
	return t, nil
}

// publishLocked tells the data plane the ports' interfaces and carrier.
func (t *portTable) publishLocked() error {
	interfaces := map[uint32]datapath.Interface{}
	for number, p := range t.ports {
		if p.attachment != nil {
			interfaces[number] = datapath.Interface{Index: p.link.Attrs().Index, HasCarrier: p.hasCarrier}
			p.mtu, p.alias = p.link.Attrs().MTU, p.link.Attrs().Alias
		}
	}
	return t.dp.SetInterfaces(interfaces, t.tunnels)
}

// replaceProgram attaches this process's program in place of any other. The tap comes first,
// since the next process takes its maps from there.
func (t *portTable) replaceProgram() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := (&attachment{link: t.tap.link, owner: t.name}).install(t.dp.Program()); err != nil {
		return err
	}
	for _, p := range t.ports {
		if p.attachment != nil {
			if err := p.install(t.dp.Program()); err != nil && !errors.Is(err, unix.ENODEV) {
				return err
			}
		}
	}
	if device, _ := findTunnelDevice(t.name); device != nil { // setTunnels reports what is wrong with it
		if err := (&attachment{link: device, owner: t.name}).install(t.dp.Program()); err != nil {
			return err
		}
	}
	t.keepsOldProgram = false
	return nil
}

func (t *portTable) hasOldProgram() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.keepsOldProgram
}

// repair attaches the program again wherever someone has removed its filter.
func (t *portTable) repair() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, p := range t.ports {
		if err := t.repairLocked(p); err != nil && !errors.Is(err, unix.ENODEV) {
			t.log.Warn("cannot attach a port", "port", p.Port, "error", err)
		}
	}
}

func (t *portTable) repairLocked(p *port) error {
	if p.attachment == nil {
		return nil
	}
	if a, err := filterOn(p.link); a != nil || err != nil {
		return err
	}
	t.log.Warn("a port's filter has been removed, and is put back", "port", p.Port, "interface", p.Name)
	return p.install(t.dp.Program())
}

// prepareLinks sets the offloads of the ports that these rules make links.
func (t *portTable) prepareLinks(rules []dataplane.PortRule) {
	for _, rule := range rules {
		t.mu.Lock()
		if p := t.ports[rule.Port]; rule.Fabric && p != nil && p.attachment != nil && !p.isReadyAsLink {
			// Hosts with no offloads of their own can still use the link.
			if err := t.setOffloadsLocked(p, true); err != nil && !errors.Is(err, unix.ENODEV) {
				t.log.Warn("TCP may not work over a link", "port", p.Port, "error", err)
			}
		}
		t.mu.Unlock()
	}
}

func (t *portTable) setOffloadsLocked(p *port, isLink bool) error {
	err := p.turnOffOffloads(isLink, func() error { return p.install(t.dp.Program()) })
	p.isReadyAsLink = isLink && err == nil
	return err
}

// carrier returns the carrier of each port whose interface is there.
func (t *portTable) carrier() map[uint32]bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	all := map[uint32]bool{}
	for number, p := range t.ports {
		if p.attachment != nil {
			all[number] = p.hasCarrier
		}
	}
	for number := range t.tunnels.Peers {
		all[number] = true
	}
	return all
}

// list returns the ports in order.
func (t *portTable) list() (all []control.Port, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for number, p := range t.ports {
		state := "down"
		if p.attachment == nil {
			state = "absent"
		} else if p.hasCarrier {
			state = "up"
		}
		all = append(all, control.Port{Number: number, Interface: p.Name, State: state, MTU: p.mtu, Alias: p.alias})
	}
	for number, peer := range t.tunnels.Peers {
		all = append(all, control.Port{Number: number, Interface: tunnelDeviceName(t.name), State: "up", Peer: peer})
	}
	slices.SortFunc(all, func(a, b control.Port) int { return cmp.Compare(a.Number, b.Number) })
	for i := range all {
		c, err := t.dp.PortCounters(all[i].Number)
		if err != nil {
			return nil, err
		}
		all[i].PortCounters, all[i].FloodsDropped, all[i].PacketInsDropped = c.PortCounters, c.FloodsDropped, c.PacketInsDropped
	}
	return all, nil
}
