package embedded

import (
	"math"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
)

// colour is a meter's verdict on a frame.
type colour int

const (
	green  colour = iota // within both rates
	yellow               // over the committed rate
	red                  // over the peak rate
)

// meter is the two-rate marker of RFC 2698, counting frames. A nil meter passes all.
type meter struct {
	committed, peak bucket
	last            time.Time
}

type bucket struct {
	rate, burst int64
	tokens      float64
}

func fullBucket(rate, burst int64) bucket { return bucket{rate, burst, float64(burst)} }

func (b *bucket) refill(elapsed time.Duration) {
	b.tokens = min(b.tokens+elapsed.Seconds()*float64(b.rate), float64(b.burst))
}

func (b *bucket) take() bool {
	if b.tokens < 1 {
		return false
	}
	b.tokens--
	return true
}

func (m *meter) mark() colour {
	if m == nil {
		return green
	}
	now := time.Now()
	m.peak.refill(now.Sub(m.last))
	m.committed.refill(now.Sub(m.last))
	m.last = now
	switch {
	case !m.peak.take():
		return red
	case !m.committed.take():
		return yellow
	}
	return green
}

func (m *meter) config() *p4v1.MeterConfig {
	if m == nil {
		return nil
	}
	return &p4v1.MeterConfig{Cir: m.committed.rate, Cburst: m.committed.burst, Pir: m.peak.rate, Pburst: m.peak.burst}
}

// writeMeter sets a meter, and fills it.
func (st *state) writeMeter(op p4v1.Update_Type, entry *p4v1.MeterEntry) error {
	array, index, c := st.program.Meter(entry.MeterId), entry.Index.GetIndex(), entry.Config
	switch {
	case array != nil && entry.Index == nil:
		return status.Error(codes.Unimplemented, "meters are written one at a time")
	case array == nil || index < 0:
		return status.Error(codes.InvalidArgument, "there is no such meter")
	case op != p4v1.Update_MODIFY:
		return status.Error(codes.InvalidArgument, "a meter can only be modified")
	case min(c.GetCir(), c.GetCburst(), c.GetPir(), c.GetPburst()) < 0:
		return status.Error(codes.InvalidArgument, "a meter's rates and bursts are not negative")
	case max(c.GetCburst(), c.GetPburst()) > math.MaxUint32:
		return status.Error(codes.Unimplemented, "a meter's burst is too large")
	case index >= int64(array.Size):
		return status.Errorf(codes.Unknown, "%s has %d cells", array.Name, array.Size)
	case c == nil:
		delete(st.meters, cell{array, uint32(index)})
	case c.Cir > c.Pir:
		return status.Error(codes.Unknown, "a meter's committed rate is above its peak rate")
	default:
		st.meters[cell{array, uint32(index)}] = &meter{fullBucket(c.Cir, c.Cburst), fullBucket(c.Pir, c.Pburst), time.Now()}
	}
	return nil
}
