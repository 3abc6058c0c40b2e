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
// headers against. So it is first retired, which is stored, and leaves in steps:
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

	// leftOut holds the folded names of the stored switches that do not fit the configuration.
	leftOut map[string]bool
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
	case n.isRetired:
		return "", refuse(ErrUnavailable, "", "switch %s is being removed", n.Name)
	case *n.spec == spec:
		return Unchanged, nil
	}
	moved := *n.spec
	if moved.TunnelAddress = spec.TunnelAddress; moved != spec || spec.TunnelAddress == "" || !n.hasTunnels() {
		return "", refuse(ErrConflict, "name", "there is a switch %s with other settings: delete that first", n.Name)
	}
	// The name must not pass to another machine while the first still has it.
	if n.writeProblem() == "" {
		return "", refuse(ErrConflict, "name", "switch %s is connected, and has the tunnel address %s: give this one another name", n.Name, n.tunnels.address)
	} else if n.isConnecting() {
		return "", refuse(ErrUnavailable, "", "switch %s may be about to connect, from %s", n.Name, n.tunnels.address)
	}
	return Replaced, nil
}

// enter adds or changes a switch, but lays no tunnels.
func (r *roster) enter(next *checkedSwitch) {
	n := next.node
	n.spec, n.tunnels.address = &next.spec, next.address
	delete(r.leftOut, fold(n.Name))
	if next.change == Created {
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
// stays in the store, and is left out. It returns those whose removal must be taken up again.
func (r *roster) restore(stored []record.Switch) (retired []*node) {
	slices.SortFunc(stored, func(a, b record.Switch) int { return strings.Compare(a.Name, b.Name) })
	for _, s := range stored {
		next, err := r.check(SwitchSpec(s.SwitchDeclaration))
		if err != nil {
			r.leftOut[fold(s.Name)] = true
			r.out.log.Warn("a stored switch does not fit the configuration, and is left out", "switch", s.Name, "error", err)
			continue
		}
		if r.enter(next); s.Retired {
			retired = append(retired, next.node)
		}
	}
	return retired
}

func switchDocument(spec SwitchSpec, retired bool) document {
	return document{record.SwitchKey(spec.Name), record.Switch{SwitchDeclaration: record.SwitchDeclaration(spec), Retired: retired}}
}

// checkDelete returns the records that deleting a switch changes, and the switch. That is nil if
// it is only in the store.
func (r *roster) checkDelete(name string) (*node, []document, error) {
	switch n := r.network.named(name); {
	case r.leftOut[fold(name)]:
		return nil, []document{{key: record.SwitchKey(name)}}, nil
	case n == nil:
		return nil, nil, refuse(ErrNotFound, "", "no switch is named %s", quote(name))
	case n.spec == nil:
		return nil, nil, refuse(ErrConflict, "", "switch %s is in the configuration, and can only be removed there", quote(n.Name))
	case n.isRetired:
		return n, nil, nil
	default:
		documents := []document{switchDocument(*n.spec, true)}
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
	n.isRetired = true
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
		if !n.isRetired {
			continue
		}
		if !r.hasLeft(n) {
			wait = drainTime
			continue
		}
		removed = true
		if n.stopWorker != nil {
			n.stopWorker()
		}
		r.network.removeNode(n)
		if n.hasTunnels() {
			r.mesh.update()
		}
		r.out.unsaved.mark(record.SwitchKey(n.Name))
		r.out.log.Info("switch removed", "switch", n.Name)
		r.out.events.send("switch", n.Name, "removed", "")
	}
	return removed, wait
}

// hasLeft reports whether the rules of a switch's ports are out of it and of its neighbours. Of a
// link whose ends cannot both be written, one end is enough to stop its frames.
func (r *roster) hasLeft(n *node) bool {
	isWritten := func(p *port) bool { return p.node.dirtyPorts[p.number] == 0 }
	isWritable := func(n *node) bool { return n.writeProblem() == "" || n.isConnecting() }
	for _, p := range n.ports {
		if p.link == nil || !p.link.rulesRemoved {
			return false
		}
		far := p.link.peer(p)
		if !isWritten(far) && (isWritable(far.node) || !isWritten(p) && !r.network.canIgnore(far.node)) {
			return false
		}
	}
	return !isWritable(n) || len(n.dirtyPorts)+len(n.entries) == 0
}
