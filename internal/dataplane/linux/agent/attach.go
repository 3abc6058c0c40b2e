//go:build linux

package agent

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/datapath"
)

// This is the part of [portTable] that adds and removes ports.

// attach makes ports of all the interfaces, or of none. With mayWait, one that does not exist
// is attached when it appears.
func (t *portTable) attach(wanted []control.Interface, mayWait bool) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	wanted, err := t.numberLocked(wanted)
	if err != nil {
		return err
	}
	links := map[uint32]netlink.Link{}
	for _, w := range wanted {
		if p := t.ports[w.Port]; p != nil && p.attachment != nil {
			if err := t.repairLocked(p); err != nil {
				return err
			}
			continue
		}
		link, err := findLink(w.Name)
		switch {
		case err != nil:
			return err
		case link == nil && !mayWait:
			return fmt.Errorf("there is no interface %.40q", w.Name)
		case link == nil:
			t.log.Warn("waiting for an interface", "port", w.Port, "interface", w.Name)
			continue
		case link.Attrs().Name != w.Name:
			return fmt.Errorf("%s is another name for %s: use that one", w.Name, link.Attrs().Name)
		}
		if err := t.check(link, w.Force); err != nil {
			return err
		}
		links[w.Port] = link
	}

	var added []*port
	for _, w := range wanted {
		if t.ports[w.Port] == nil {
			t.ports[w.Port] = &port{}
			added = append(added, t.ports[w.Port])
		}
		p := t.ports[w.Port]
		if p.Interface = w; links[w.Port] == nil {
			continue
		}
		if err := t.plugLocked(p, links[w.Port]); err != nil {
			return errors.Join(err, t.removeLocked(added))
		}
	}
	return nil
}

// numberLocked gives each interface its port number, and checks that they fit with the switch's.
func (t *portTable) numberLocked(wanted []control.Interface) ([]control.Interface, error) {
	names, numbers := map[uint32]string{}, map[string]uint32{}
	for number, p := range t.ports {
		names[number], numbers[p.Name] = p.Name, number
	}
	if len(wanted) > datapath.MaxPorts {
		return nil, fmt.Errorf("a switch has at most %d ports, not %d", datapath.MaxPorts, len(wanted))
	}
	wanted = slices.Clone(wanted)
	for i, w := range wanted {
		switch {
		case slices.ContainsFunc(wanted[:i], func(other control.Interface) bool { return other.Name == w.Name }):
			return nil, fmt.Errorf("%.40q is named twice", w.Name)
		case w.Port == 0:
			continue
		case datapath.CheckPort(w.Port) != nil:
			return nil, fmt.Errorf("%.40q: %w", w.Name, datapath.CheckPort(w.Port))
		case t.tunnels.Index != 0 && dataplane.IsTunnelPort(w.Port):
			return nil, fmt.Errorf("%.40q cannot be port %d, which is kept for a tunnel", w.Name, w.Port)
		case names[w.Port] != "" && names[w.Port] != w.Name:
			return nil, fmt.Errorf("%.40q cannot be port %d, which is %s", w.Name, w.Port, names[w.Port])
		case numbers[w.Name] != 0 && numbers[w.Name] != w.Port:
			return nil, fmt.Errorf("%s is port %d, and must be detached before it can be port %d", w.Name, numbers[w.Name], w.Port)
		}
		names[w.Port], numbers[w.Name] = w.Name, w.Port
	}
	free := uint32(1)
	for i, w := range wanted {
		if numbers[w.Name] == 0 {
			for names[free] != "" {
				free++
			}
			names[free], numbers[w.Name] = w.Name, free
		}
		wanted[i].Port = numbers[w.Name]
	}
	if len(names) > datapath.MaxPorts {
		return nil, fmt.Errorf("a switch has at most %d ports, not %d", datapath.MaxPorts, len(names))
	}
	if t.tunnels.Index != 0 && len(names) > max(maxPortsBesideTunnels, len(t.ports)) {
		return nil, fmt.Errorf("a switch has at most %d ports beside its tunnels, not %d", maxPortsBesideTunnels, len(names))
	}
	return wanted, nil
}

func (t *portTable) check(link netlink.Link, force bool) error {
	if a, err := filterOn(link); err != nil {
		return err
	} else if a != nil && a.port == 0 && !isTap(link) {
		return fmt.Errorf("%s carries the tunnels of switch %s", link.Attrs().Name, a.owner)
	} else if a != nil && a.owner != t.name && a.port != 0 {
		return fmt.Errorf("%s is port %d of switch %s", link.Attrs().Name, a.port, a.owner)
	}
	return checkInterface(link, force)
}

// plugLocked gives a port an interface that has been checked. After an error it has none.
func (t *portTable) plugLocked(p *port, link netlink.Link) (err error) {
	// A filter that is there already knows how the interface was at first.
	if p.attachment, err = filterOn(link); err != nil {
		return err
	} else if p.attachment == nil {
		p.attachment = &attachment{link: link, owner: t.name}
	}
	p.port, p.hasCarrier = p.Port, hasCarrier(link)
	if err = t.publishLocked(); err == nil {
		err = p.claim(t.dp.Program())
	}
	if err == nil {
		err = t.setOffloadsLocked(p, t.dp.IsFabric(p.Port))
	}
	if err != nil {
		p.unfitIndex = link.Attrs().Index
		_ = t.unplugLocked(p) // it undoes what was not done too, which may fail
		return err
	}
	t.log.Info("port attached", "port", p.Port, "interface", p.Name)
	return nil
}

// unplugLocked gives a port's interface back, if it has one.
func (t *portTable) unplugLocked(p *port) error {
	if p.attachment == nil {
		return nil
	}
	err := p.undo()
	p.attachment = nil
	return errors.Join(err, t.publishLocked())
}

func (t *portTable) removeLocked(ports []*port) (err error) {
	for _, p := range ports {
		delete(t.ports, p.Port)
		err = errors.Join(err, t.unplugLocked(p))
		t.log.Info("port detached", "port", p.Port, "interface", p.Name)
	}
	return err
}

// detach removes the ports of all the interfaces, or of none.
func (t *portTable) detach(interfaces []control.Interface) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.keepsOldProgram {
		return errors.New("the program of an earlier process still forwards, and cannot be told of this: wait until a controller has connected")
	}
	all := slices.Collect(maps.Values(t.ports))
	var leaving []*port
	for _, w := range interfaces {
		i := slices.IndexFunc(all, func(p *port) bool { return p.Name == w.Name })
		if i < 0 {
			return fmt.Errorf("%.40q is not a port of switch %s", w.Name, t.name)
		}
		leaving = append(leaving, all[i])
	}
	return t.removeLocked(leaving)
}
