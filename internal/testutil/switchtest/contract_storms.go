package switchtest

import (
	"fmt"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

const (
	// tinyRate is so low that a meter gains next to nothing while a test runs.
	tinyRate = 4
	// stormSize is how many frames make a storm.
	stormSize = 3 * burst
)

// storm is what became of stormSize frames.
type storm struct {
	flooded, copied int
	// most is how many a meter at tinyRate could have passed in the time that they took.
	most int
}

// sendStorm sends the frames in turn into a host port. It checks that each is flooded
// to both links or neither, and that none comes as a plain packet-in.
func (b *Bench) sendStorm(in uint32, frames [][]byte) (s storm) {
	b.T.Helper()
	at, start := map[uint32]int{}, time.Now()
	for i := range stormSize {
		if b.Inject(in, frames[i%len(frames)]); (i+1)%burst == 0 {
			for _, frame := range b.Collect(0, in) {
				at[frame.Port]++
			}
		}
	}
	if at[linkA] != at[linkB] || at[hostB] > at[linkA] || at[Copied+in] > at[linkA] || at[Controller+in] != 0 {
		b.T.Fatalf("a storm left by the ports in these numbers: %v", at)
	}
	return storm{at[linkA], at[Copied+in], tinyRate + 1 + int(time.Since(start).Seconds()*tinyRate)}
}

// expectMetered checks how many of a storm's frames have passed a full meter at tinyRate.
func (b *Bench) expectMetered(what string, passed int, s storm) {
	b.T.Helper()
	least, most := tinyRate-1, s.most
	if _, hasMeters := b.Session.(dataplane.FloodCounter); !hasMeters {
		least, most = stormSize, stormSize
	}
	if passed < least || passed > most {
		b.T.Fatalf("%s: %d of %d frames passed; want %d to %d", what, passed, stormSize, least, most)
	}
}

// floodsDropped returns 0 for a switch without meters.
func (b *Bench) floodsDropped() uint64 {
	b.T.Helper()
	counter, hasMeters := b.Session.(dataplane.FloodCounter)
	if !hasMeters {
		return 0
	}
	dropped, err := counter.FloodsDropped(b.T.Context())
	if err != nil {
		b.T.Fatalf("FloodsDropped: %v", err)
	}
	return dropped
}

func testStormControl(b *Bench) {
	key := dataplane.FlowKey{InPort: hostA, MAC: strangerMAC}
	rules := floodRules(flowOf(key, toward(hostB)))
	rules.Flood.Rate = tinyRate
	rules.Stations = append(rules.Stations, station(hostC, dataplane.AnyVLAN, senderMAC, "10.0.0.1", "fd00::1"))
	b.Sync(rules)
	dropped := b.floodsDropped()
	// Each storm empties a meter. A frame that took another class's meter, or another
	// port's, would make too many pass now or too few later.
	for _, in := range []uint32{hostA, hostC} {
		for class, frames := range classFrames {
			s := b.sendStorm(in, frames)
			b.expectMetered(fmt.Sprintf("class %d from port %d", class, in), s.flooded, s)
			dropped += uint64(stormSize - s.flooded)
		}
	}
	var want []Frame
	for range burst / 2 {
		frame := sentTo(strangerMAC, stream)
		b.Inject(hostA, frame)
		b.Inject(linkA, wrapFlood(treeAB, 9, broadcast))
		want = slices.Concat(want, []Frame{{hostB, frame}}, onTree(treeAB, 8, broadcast, linkB, hostA, hostB, hostC))
	}
	b.Compare("flows, and floods in transit, during a storm", b.Collect(len(want), hostA, linkA), want)
	Eventually(b.T, "floods dropped", dropped, b.floodsDropped)
	b.expectSettled("after a storm", rules)

	b.Apply(dataplane.Rules{Flood: usualFlood()})
	if s := b.sendStorm(hostA, [][]byte{broadcast}); s.flooded != stormSize {
		b.T.Fatalf("after the rate was raised, %d of %d frames passed", s.flooded, stormSize)
	}
}

func testStormCopies(b *Bench) {
	rules := floodRules()
	rules.Flood.CopyRate = tinyRate
	b.Sync(rules)
	dropped := b.floodsDropped()
	for class, frames := range classFrames {
		s := b.sendStorm(hostA, frames)
		if s.flooded != stormSize {
			b.T.Fatalf("class %d: the limit on copies let only %d of %d frames be flooded", class, s.flooded, stormSize)
		}
		b.expectMetered(fmt.Sprint("copies of class ", class), s.copied, s)
	}
	if now := b.floodsDropped(); now > dropped {
		b.T.Fatalf("%d copies were counted as dropped floods", now-dropped)
	}
}
