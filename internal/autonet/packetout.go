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
}

func (c *Config) portName(p Port) string {
	return c.SwitchNames[p.Switch] + ":" + strconv.Itoa(int(p.Number))
}

// packetOut sends hosts' frames on, within the rate limits and without loops. It
// belongs to the goroutine that calls [Runner.HandleFrame], and needs no lock.
type packetOut struct {
	config *Config
	recent hostnet.Recent[Port]
	// looped holds when each port last returned a frame that was sent out. It is on
	// a link that has yet to be discovered, or shares a segment with another port.
	looped map[Port]time.Time

	fabricLimit *rate.Limiter
	portLimits  map[Port]*rate.Limiter
	floodSize   int // copies in the last flood
}

func newPacketOut(config *Config) *packetOut {
	return &packetOut{
		config:      config,
		looped:      map[Port]time.Time{},
		fabricLimit: rate.NewLimiter(fabricCopyRate, fabricCopyRate),
		portLimits:  map[Port]*rate.Limiter{},
	}
}

// isLooped reports whether a frame is one that was just sent out by another port.
func (x *packetOut) isLooped(frame []byte, at Port) bool {
	if !x.recent.IsEcho(frame, at, time.Now()) {
		return false
	}
	x.looped[at] = time.Now()
	return true
}

// allow reports whether the rate limits let a port's frame have so many copies.
func (x *packetOut) allow(from Port, copies int) bool {
	own := x.portLimits[from]
	if own == nil {
		own = rate.NewLimiter(portCopyRate, portCopyRate)
		x.portLimits[from] = own
	}
	now, cost := time.Now(), min(copies, portCopyRate)
	if own.AllowN(now, cost) && x.fabricLimit.AllowN(now, cost) {
		return true
	}
	x.config.Drops.Count(drops.FloodRate, x.config.portName(from))
	return false
}

func (x *packetOut) allowFlood(from Port) bool {
	return x.allow(from, max(x.floodSize, minFloodCopies))
}

// flood sends a frame to all edge ports but its own, and those that lately looped.
func (x *packetOut) flood(frame []byte, from Port, edges []output) {
	maps.DeleteFunc(x.looped, func(_ Port, at time.Time) bool { return time.Since(at) >= hostnet.EchoTime })
	skip := map[Port]bool{from: true}
	for at := range x.looped {
		skip[at] = true
	}
	x.floodSize = len(edges)
	x.send(frame, from, edges, skip)
}

// send sends a frame once by each port that is not in skip, and adds them to it.
func (x *packetOut) send(frame []byte, from Port, to []output, skip map[Port]bool) {
	x.recent.Add(frame, from, time.Now())
	for _, out := range to {
		if !skip[out.port] {
			skip[out.port] = true
			out.session.Send(out.port.Number, frame)
		}
	}
}
