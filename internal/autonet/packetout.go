package autonet

import (
	"maps"
	"strconv"
	"time"

	"golang.org/x/time/rate"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/drops"
)

// A frame that the controller sends to several ports is limited by its number of
// copies, for each second.
const (
	portCopyRate   = 20_000
	fabricCopyRate = 4 * portCopyRate
	// minFloodCopies is the least that a flood counts as, which holds a port of a
	// small fabric to 200 floods a second.
	minFloodCopies = 100
)

// output is a port with its switch's session, which can be sent to without the lock.
type output struct {
	session dataplane.Session
	port    Port
	vlans   dataplane.PortVLANs
}

// send sends a frame as the port's VLANs have it, if they pass it.
func (o output) send(frame []byte) {
	if frame = o.vlans.Transmit(frame); frame != nil {
		o.session.Send(o.port.Number, frame)
	}
}

// lane is a kind of frame with rate limits of its own, so that a stream of another
// kind cannot starve it.
type lane struct {
	class  dataplane.FloodClass
	isCopy bool
}

func laneOf(f *hostnet.Frame, isCopy bool) lane {
	class, ok := f.FloodClass()
	switch {
	case f.IsMembership():
		class = dataplane.ClassRouting
	case !ok:
		class = dataplane.ClassOther
	}
	return lane{class, isCopy}
}

// laneLimits is the rate limits of one lane.
type laneLimits struct {
	fabric    *rate.Limiter
	ports     map[Port]*rate.Limiter
	floodSize int // copies in the last flood
}

func (c *Config) portName(p Port) string {
	return c.SwitchNames()[p.Switch] + ":" + strconv.Itoa(int(p.Number))
}

// packetOut sends hosts' frames on, within the rate limits and without loops. It
// belongs to the goroutine that calls [Runner.Relay], and needs no lock.
type packetOut struct {
	config *Config
	// recent holds the frames that were lately flooded or relayed, and returned those that
	// then came in by another port.
	recent, returned hostnet.Recent[Port]
	// looped holds when each port last returned a frame that was sent out. It is on
	// a link that has yet to be discovered, or shares a segment with another port.
	looped map[Port]time.Time
	lanes  map[lane]*laneLimits
}

func newPacketOut(config *Config) *packetOut {
	return &packetOut{config: config, looped: map[Port]time.Time{}, lanes: map[lane]*laneLimits{}}
}

func (x *packetOut) limits(l lane) *laneLimits {
	if x.lanes[l] == nil {
		x.lanes[l] = &laneLimits{fabric: rate.NewLimiter(fabricCopyRate, fabricCopyRate), ports: map[Port]*rate.Limiter{}}
	}
	return x.lanes[l]
}

// allow reports whether the rate limits let a port's frame have so many copies.
func (x *packetOut) allow(l lane, from Port, copies int) bool {
	limits := x.limits(l)
	own := limits.ports[from]
	if own == nil {
		own = rate.NewLimiter(portCopyRate, portCopyRate)
		limits.ports[from] = own
	}
	now, cost := time.Now(), min(copies, portCopyRate)
	if own.AllowN(now, cost) && limits.fabric.AllowN(now, cost) {
		return true
	}
	limit := drops.FloodRate
	if l.isCopy {
		limit = drops.CopyRate
	}
	x.config.Drops.Count(limit, x.config.portName(from))
	return false
}

func (x *packetOut) allowFlood(l lane, from Port) bool {
	if l.isCopy { // the switch has limited these already, so minFloodCopies is not needed
		return x.allow(l, from, x.limits(l).floodSize)
	}
	return x.allow(l, from, max(x.limits(l).floodSize, minFloodCopies))
}

// flood sends a frame to edge ports, but not its own or those that lately looped.
func (x *packetOut) flood(l lane, frame []byte, from Port, edges []output) {
	maps.DeleteFunc(x.looped, func(_ Port, at time.Time) bool { return time.Since(at) >= hostnet.EchoTime })
	skip := map[Port]bool{from: true}
	for at := range x.looped {
		skip[at] = true
	}
	x.limits(l).floodSize = len(edges)
	x.send(frame, from, edges, skip)
}

// send sends a frame once by each port that is not in skip, and adds them to it.
func (x *packetOut) send(frame []byte, from Port, to []output, skip map[Port]bool) {
	x.recent.Add(frame, from, time.Now())
	for _, out := range to {
		if !skip[out.port] {
			skip[out.port] = true
			out.send(frame)
		}
	}
}
