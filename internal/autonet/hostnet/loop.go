package hostnet

import (
	"bytes"
	"hash/maphash"
	"time"
)

// EchoTime is how long a frame that was sent out may take to come back in.
const EchoTime = 2 * time.Second

// Recent detects loops. It remembers the frames sent in the last [EchoTime], and the
// port that each came from, to recognise them when they return by another port. The
// zero value is empty.
type Recent[Port comparable] struct {
	seed maphash.Seed
	// Frames are added to current, which replaces previous every EchoTime. Old frames
	// so expire without a scan.
	current, previous map[uint64]sentFrame[Port]
	rotatedAt         time.Time
}

type sentFrame[Port comparable] struct {
	from Port
	at   time.Time
}

// digest hashes a frame without its final zeros, because a link pads short frames
// with them.
func (r *Recent[Port]) digest(frame []byte) uint64 {
	if r.seed == (maphash.Seed{}) {
		r.seed = maphash.MakeSeed()
	}
	return maphash.Bytes(r.seed, bytes.TrimRight(frame, "\x00"))
}

// Add notes that a frame from a port is being sent out.
func (r *Recent[Port]) Add(frame []byte, from Port, now time.Time) {
	if now.Sub(r.rotatedAt) >= EchoTime {
		r.current, r.previous, r.rotatedAt = map[uint64]sentFrame[Port]{}, r.current, now
	}
	r.current[r.digest(frame)] = sentFrame[Port]{from, now}
}

// IsEcho reports whether a frame that arrives is one that was sent out. The same
// frame at the port that it first came from is no echo, because hosts do send
// identical frames.
func (r *Recent[Port]) IsEcho(frame []byte, at Port, now time.Time) bool {
	from, ok := r.From(frame, now)
	return ok && from != at
}

// From returns the port that a frame was lately added with.
func (r *Recent[Port]) From(frame []byte, now time.Time) (_ Port, ok bool) {
	digest := r.digest(frame)
	sent, ok := r.current[digest]
	if !ok {
		sent, ok = r.previous[digest]
	}
	return sent.from, ok && now.Sub(sent.at) < EchoTime
}
