package controller

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/internal/wake"
)

// roster adds switches to the network, and removes them.
//
// A switch that is dropped at once would go on sending and forwarding by rules that nobody checks
// headers against. So it leaves in steps:
//
//  1. Its hosts are removed, and its links are taken down, which moves their flows.
//  2. The links' rules go, as those of any link that stays down.
//  3. When the switches have taken that, the links and the switch are forgotten.
type roster struct {
	out       *outputs
	network   *network
	mesh      mesh
	hosts     *hostTable
	newDriver func(SwitchSpec) (Driver, error) // may be nil

	// added wakes the goroutine that starts workers.
	added *wake.Signal
}

// checkedSwitch is a request for a switch, which has been checked.
type checkedSwitch struct {
	spec    SwitchSpec
	address netip.Addr // of its tunnels
	node    *node      // not yet in the network, if it is to be created
	change  Change
}

func (n *node) isLeaving() bool { return !n.leavingSince.IsZero() }

func (r *roster) check(spec SwitchSpec) (*checkedSwitch, error) {
	if err := checkName(spec.Name); err != nil {
		return nil, err
	}
	next := &checkedSwitch{spec: spec, node: r.network.named(spec.Name), change: Created}
	if text := strings.TrimSpace(spec.TunnelAddress); text != "" {
		var ok bool
		if next.address, ok = parseIP(text); !ok {
			return nil, refuse(ErrInvalid, "tunnel_address", "%s is not an IP address", quote(text))
		}
		next.spec.TunnelAddress = next.address.String()
	}
	var err error
	if next.node == nil {
		next.node, err = r.checkNew(next.spec)
	} else {
		next.spec.Name = next.node.Name
		next.change, err = checkReplacement(next.node, next.spec)
	}
	if err == nil && next.address.IsValid() {
		err = r.mesh.checkAddress(next.node, next.address)
	}
	return next, err
}

func (r *roster) checkNew(spec SwitchSpec) (*node, error) {
	if r.newDriver == nil {
		return nil, refuse(ErrConflict, "", "this controller has only the switches of its configuration")
	}
	if len(r.network.byIndex) == maxSwitches {
		return nil, refuse(ErrLimit, "", "the controller has had its limit of %d switches since it started", maxSwitches)
	}
	for _, other := range r.network.nodes {
		if s := other.spec; s != nil && spec.Address != "" && s.Address == spec.Address && s.DeviceID == spec.DeviceID {
			return nil, refuse(ErrConflict, "address", "this is the same device as switch %s", other.Name)
		}
	}
	driver, err := r.newDriver(spec)
	if _, isRefusal := errors.AsType[*Error](err); isRefusal {
		return nil, err
	} else if err != nil {
		return nil, refuse(ErrInvalid, "", "%v", err)
	}
	n := newNode(SwitchConfig{Name: spec.Name, Driver: driver})
	if r.network.floods && !n.hasEthernet || r.network.hasDetours() && !n.hasDetours {
		return nil, refuse(ErrConflict, "driver", "the fabric uses floods or detours, which this driver lacks")
	}
	return n, nil
}

// checkReplacement says what a spec would change of a switch.
func checkReplacement(n *node, spec SwitchSpec) (Change, error) {
	switch {
	case n.spec == nil:
		return "", refuse(ErrConflict, "name", "the configuration already has a switch named %s", quote(n.Name))
	case n.isLeaving():
		return "", refuse(ErrUnavailable, "", "switch %s is being removed", n.Name)
	case *n.spec == spec:
		return Unchanged, nil
	}
	moved := *n.spec
	if moved.TunnelAddress = spec.TunnelAddress; moved != spec || spec.TunnelAddress == "" || !n.hasTunnels() {
		return "", refuse(ErrConflict, "name", "there is a switch %s with other settings: delete that first", n.Name)
	}
	if n.session != nil {
		return "", refuse(ErrConflict, "name", "switch %s is connected, and has the tunnel address %s: give this one another name", n.Name, n.tunnels.address)
	}
	return Replaced, nil
}

// enter is put for a switch whose tunnels are laid later.
func (r *roster) enter(next *checkedSwitch) {
	n := next.node
	if n.spec, n.tunnels.address = &next.spec, next.address; next.change == Created {
		r.network.addNode(n)
	}
}

func (r *roster) put(next *checkedSwitch) {
	r.enter(next)
	if next.node.hasTunnels() {
		r.mesh.update()
	}
	r.added.Notify()
	state := "changed"
	if next.change == Created {
		state = "added"
	}
	r.out.log.Info("switch "+state, "switch", next.node.Name)
	r.out.events.send("switch", next.node.Name, state, "")
}

// restore enters the stored switches as far as the configuration allows. One that it contradicts
// stays in the store, and is left out.
func (r *roster) restore(stored []record.Switch) {
	slices.SortFunc(stored, func(a, b record.Switch) int { return strings.Compare(a.Name, b.Name) })
	for _, s := range stored {
		if next, err := r.check(SwitchSpec(s)); err != nil {
			r.out.log.Warn("a stored switch does not fit the configuration, and is left out", "switch", s.Name, "error", err)
		} else {
			r.enter(next)
		}
	}
}

// checkDelete returns a switch, and the records that go with it. There are none if it is leaving already.
func (r *roster) checkDelete(name string) (*node, []document, error) {
	switch n := r.network.named(name); {
	case n == nil:
		return nil, nil, refuse(ErrNotFound, "", "no switch is named %s", quote(name))
	case n.spec == nil:
		return nil, nil, refuse(ErrConflict, "", "switch %s is in the configuration, and can only be removed there", quote(n.Name))
	case n.isLeaving():
		return n, nil, nil
	default:
		documents := []document{{key: record.SwitchKey(n.Name)}}
		for _, h := range n.hosts() {
			if h.pin.node != nil {
				documents = append(documents, document{key: record.HostKey(h.name)})
			}
		}
		return n, documents, nil
	}
}

// beginRemoval takes step 1. A host that is declared by its MAC address alone stays, with no port.
func (r *roster) beginRemoval(n *node) {
	n.leavingSince = time.Now()
	r.network.monitor.Retire(n.index)
	for _, h := range n.hosts() {
		if h.pin.node != nil {
			r.hosts.remove(h)
		}
	}
	for _, p := range n.sortedPorts() {
		r.hosts.evict(p)
	}
	r.out.reconcile.Notify()
}

// finishRemovals takes step 3 for the switches that are ready, and returns how soon to look again.
func (r *roster) finishRemovals() (removed bool, wait time.Duration) {
	for _, n := range r.network.nodes {
		if !n.isLeaving() {
			continue
		}
		if !n.hasLeft() {
			wait = drainTime
			continue
		}
		if removed = true; n.stopWorker != nil {
			n.stopWorker()
		}
		if r.network.removeNode(n); n.hasTunnels() {
			r.mesh.update()
		}
		r.out.log.Info("switch removed", "switch", n.Name)
		r.out.events.send("switch", n.Name, "removed", "")
	}
	return removed, wait
}

// hasLeft reports whether the rules of a switch's ports are out of it and of its neighbours.
// It does not wait for a switch that cannot be written.
func (n *node) hasLeft() bool {
	for _, p := range n.ports {
		if p.link == nil || !p.link.rulesRemoved {
			return false
		}
		if far := p.link.peer(p); far.node.writeProblem() == "" && far.node.dirtyPorts[far.number] != 0 {
			return false
		}
	}
	return n.writeProblem() != "" || len(n.dirtyPorts)+len(n.entries) == 0
}
