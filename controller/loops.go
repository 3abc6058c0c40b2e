package controller

import (
	"time"

	"github.com/yesno-sdn/yesno/internal/wake"
)

// suspicionTime is how long a port that seems to be in a loop is kept out of floods.
const suspicionTime = 10 * time.Second

// suspectLoop keeps a host port out of its switch's floods for a while. Floods to and from
// it then go through the controller, which drops those that have come round again.
func (nw *network) suspectLoop(p *port) {
	if p == nil || !p.takesFloods() {
		return
	}
	if nw.suspects[p] = time.Now(); !p.isSuspected {
		p.isSuspected = true
		p.markDirty()
		nw.out.log.Warn("a flood came back, so the controller relays this port's floods", "port", p.ref().String())
		nw.out.reconcile.Notify()
	}
}

// expireSuspicions lets ports back into floods, and returns how soon to look again.
func (nw *network) expireSuspicions() (wait time.Duration) {
	for p, since := range nw.suspects {
		if left := suspicionTime - time.Since(since); left > 0 {
			wait = wake.Sooner(wait, left)
			continue
		}
		delete(nw.suspects, p)
		p.isSuspected = false
		p.markDirty()
	}
	return wait
}
