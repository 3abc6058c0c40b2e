package controller

import (
	"time"

	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/internal/wake"
)

// drainTime is how long a replaced header may live on: in packets on their way,
// and in the datapath cache of Open vSwitch, which lags its answer to a write.
const drainTime = 50 * time.Millisecond

// portOpener takes new ports through portClearing and portDraining, so that no port
// gets its rule while a header in some switch may match it. See [portState].
type portOpener struct {
	out        *outputs
	network    *network
	models     *models
	flows      *flowTable
	protection *protection

	// opening holds the ports in those two states. For one that is draining, it has
	// the revision of the store that records it as cleared.
	opening map[*port]uint64
}

func newPortOpener(out *outputs, nw *network, m *models, flows *flowTable, x *protection) *portOpener {
	return &portOpener{out, nw, m, flows, x, map[*port]uint64{}}
}

// add takes a port that has just got its link IDs.
func (o *portOpener) add(p *port) {
	if p.state == portNew {
		p.setState(portClearing)
		o.opening[p] = 0
	}
}

func (o *portOpener) isIdle() bool { return len(o.opening) == 0 }

// advance moves each port on as far as it can go, and returns how soon to look again.
func (o *portOpener) advance() (wait time.Duration) {
	if o.isIdle() {
		return 0
	}
	senders := o.network.outdatedSenders()
	for p := range o.opening {
		if p.state == portClearing {
			o.clear(p, senders)
		}
		if p.state == portDraining {
			wait = wake.Sooner(wait, o.drain(p))
		}
		if p.state != portClearing && p.state != portDraining {
			delete(o.opening, p)
		}
	}
	return wait
}

// clear moves a port on to portDraining if no header can match it.
func (o *portOpener) clear(p *port, outdatedSenders []*node) {
	if p.blockedBy = o.findBlocker(p, outdatedSenders); p.blockedBy == nil {
		p.setState(portDraining)
		o.opening[p] = o.out.unsaved.revise(record.FabricKey)
	} else if p.node.session != nil {
		o.network.abandonIsland(p.blockedBy)
	}
}

// drain moves a port on to portWriting if it is time, or returns how long is left.
// While it waits for the store it returns zero: the saver wakes the reconciler.
func (o *portOpener) drain(p *port) time.Duration {
	if !o.out.unsaved.isSaved(o.opening[p]) {
		return 0
	}
	if left := drainTime - time.Since(p.since); left > 0 {
		return left
	}
	p.setState(portWriting)
	p.markDirty()
	return 0
}

// findBlocker returns a switch that may send a header that matches the port, or nil.
func (o *portOpener) findBlocker(p *port, outdatedSenders []*node) *node {
	ids := o.models.idsOf(p)
	// A route that was checked on a model with the port keeps clear of it.
	mayLeak := func(r *route) bool { return r.checked < p.model.addedAt && r.matches(ids) && r.visits(p.node) }
	for f := range o.flows.in(&p.node.visitingFlows) {
		if mayLeak(f.route) {
			return f.entry.node
		}
	}
	for _, n := range outdatedSenders {
		if n.mayHold(mayLeak) {
			return n
		}
	}
	return o.protection.findBlocker(p)
}
