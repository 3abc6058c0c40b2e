package p4rt

import (
	"context"
	"math"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
)

// rates is a flood meter's setting, in frames a second. Each burst is a second's worth.
// The zero value stands for any setting that the driver would not make.
type rates struct{ floods, copies int64 }

func ratesOf(config *p4v1.MeterConfig) rates {
	// BMv2 keeps a rate in floating point, and may read back one less than it was given.
	fits := func(rate, burst int64) bool { return rate == burst || rate == burst-1 }
	if !fits(config.GetPir(), config.GetPburst()) || !fits(config.GetCir(), config.GetCburst()) {
		return rates{}
	}
	return rates{config.GetPburst(), config.GetCburst()}
}

// metersInUse lists the flood meters that frames can meet. Others are left as they are.
func (s *session) metersInUse() (indexes []uint32) {
	for port, rule := range s.ports {
		if s.flood.Send == 0 || rule.Fabric {
			continue
		}
		for class := range dataplane.FloodClass(dataplane.FloodClasses) {
			indexes = append(indexes, pipeline.FloodMeter(port, class))
		}
	}
	return indexes
}

func (s *session) meterEntry(index uint32, config *p4v1.MeterConfig) *p4v1.MeterEntry {
	return &p4v1.MeterEntry{MeterId: s.p.FloodMeters.ID, Index: &p4v1.Index{Index: int64(index)}, Config: config}
}

func (s *session) readMeters(ctx context.Context) error {
	var patterns []*p4v1.Entity
	for _, index := range s.metersInUse() {
		patterns = append(patterns, &p4v1.Entity{MeterEntry: s.meterEntry(index, nil)})
	}
	s.meters = make(map[uint32]rates, len(patterns))
	return s.read(ctx, patterns, func(e *p4v1.Entity) error {
		s.meters[uint32(e.MeterEntry.GetIndex().GetIndex())] = ratesOf(e.MeterEntry.GetConfig())
		return nil
	})
}

// updateMeters gives s.meters the flood rule's rates, and returns the updates that do
// so in the switch. It leaves out the meters that are right, since a write refills one.
func (s *session) updateMeters() (updates []update) {
	floods := min(int64(s.flood.Rate), math.MaxInt32) // BMv2's bursts have 32 bits
	want := rates{floods, min(int64(s.flood.CopyRate), floods)}
	config := &p4v1.MeterConfig{Cir: want.copies, Cburst: want.copies, Pir: want.floods, Pburst: want.floods}
	for _, index := range s.metersInUse() {
		if s.meters[index] != want {
			s.meters[index] = want
			updates = append(updates, update{op: p4v1.Update_MODIFY, meter: s.meterEntry(index, config)})
		}
	}
	return updates
}

// FloodsDropped makes the session a [dataplane.FloodCounter].
func (s *session) FloodsDropped(ctx context.Context) (dropped uint64, err error) {
	pattern := &p4v1.Entity{CounterEntry: &p4v1.CounterEntry{CounterId: s.p.FloodsDropped.ID}}
	err = s.read(ctx, []*p4v1.Entity{pattern}, func(e *p4v1.Entity) error {
		dropped += counterOf(e.CounterEntry.GetData()).Packets
		return nil
	})
	return dropped, err
}
