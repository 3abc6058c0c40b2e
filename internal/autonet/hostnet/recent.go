package hostnet

import (
	"bytes"
	"hash/maphash"
	"time"
)

// EchoTime is how long a frame that was sent out may take to come back in.
const EchoTime = 2 * time.Second

// Recent remembers the frames sent in the last [EchoTime], and the port that each
// came from, to know them when they return by another. The zero value is empty.
type Recent[Port comparable] struct {
	seed maphash.Seed
	// Frames are added to young, which becomes old once it is EchoTime of age.
	young, old map[uint64]sending[Port]
	turnedAt   time.Time
}

type sending[Port comparable] struct {
	from Port
	at   time.Time
}

// digest leaves out final zeros, because a link pads short frames with them.
func (r *Recent[Port]) digest(frame []byte) uint64 {
	if r.seed == (maphash.Seed{}) {
		r.seed = maphash.MakeSeed()
	}
	return maphash.Bytes(r.seed, bytes.TrimRight(frame, "\x00"))
}

// Add notes that a frame from a port is being sent out.
func (r *Recent[Port]) Add(frame []byte, from Port, now time.Time) {
	if now.Sub(r.turnedAt) >= EchoTime {
		r.young, r.old, r.turnedAt = map[uint64]sending[Port]{}, r.young, now
	}
	r.young[r.digest(frame)] = sending[Port]{from, now}
}

// IsEcho reports whether a frame that arrives is one that was sent out. At its
// own port it is not: hosts repeat themselves.
func (r *Recent[Port]) IsEcho(frame []byte, at Port, now time.Time) bool {
	digest := r.digest(frame)
	sent, ok := r.young[digest]
	if !ok {
		sent, ok = r.old[digest]
	}
	return ok && sent.from != at && now.Sub(sent.at) < EchoTime
}
