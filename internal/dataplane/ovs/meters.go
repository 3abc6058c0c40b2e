package ovs

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/ovs/openflow"
)

// meterID is 0x796PPPPK in hex. PPPP is a host port, and K is a flood class, plus
// meterOfCopies in the meters of copies.
type meterID uint32

const (
	meterTag       meterID = 0x796 << 20
	meterTagMask   meterID = 0xfff << 20
	meterPortShift         = 4
	meterOfCopies          = 8
)

func floodMeter(port uint32, class dataplane.FloodClass) meterID {
	return meterTag | meterID(port)<<meterPortShift | meterID(class)
}

func (id meterID) isOurs() bool   { return id&meterTagMask == meterTag }
func (id meterID) ofCopies() bool { return id&meterOfCopies != 0 }
func (id meterID) port() uint32   { return uint32(id&^meterTagMask) >> meterPortShift }
func (id meterID) class() int     { return int(id % meterOfCopies) }

// meterRates holds the packets a second of some meters.
type meterRates map[meterID]uint32

// meterEntries returns the one entry that uses each meter. The bridge deletes it with
// its meter, and the port then goes by the table's default entry, which has none.
//
// A controller action can name a meter itself, but would go on using the datapath's
// number for one that was deleted, whichever meter got that number next.
func meterEntries(ids []meterID) []entry {
	entries := make([]entry, len(ids))
	for i, id := range ids {
		table, next := uint8(tableRate), floodAndCopy
		if id.ofCopies() {
			table, next = tableCopy, toController
		}
		match := fmt.Sprintf("in_port=%d,%s", id.port(), is(regClass, id.class()))
		entries[i] = entry{table, priorityMatch, match, fmt.Sprintf("meter:%d,%s", id, next), nil}
	}
	return entries
}

func desiredMeters(ports portRules, flood dataplane.FloodRule) meterRates {
	rates := meterRates{}
	if min(flood.Rate, flood.CopyRate) <= 0 {
		return rates
	}
	for port, rule := range ports {
		if rule.Fabric {
			continue
		}
		for class := range dataplane.FloodClass(dataplane.FloodClasses) {
			id := floodMeter(port, class)
			rates[id], rates[id|meterOfCopies] = uint32(min(flood.Rate, math.MaxInt32)), uint32(min(flood.CopyRate, math.MaxInt32))
		}
	}
	return rates
}

// readMeters replaces s.meters with our meters on the switch.
func (s *session) readMeters(ctx context.Context) error {
	if !s.hasMeters {
		return nil
	}
	found, err := s.Meters(ctx)
	if err != nil {
		return fmt.Errorf("reading the bridge's meters: %w", err)
	}
	clear(s.meters)
	for id, rate := range found {
		if meterID(id).isOurs() {
			s.meters[meterID(id)] = rate
		}
	}
	return nil
}

// meterChange is the outcome of setMeters.
type meterChange struct {
	// inUse and unused are our meters on the switch, by whether they are desired.
	inUse, unused []meterID
	written       int
}

// setMeters adds and corrects meters, ahead of the bundle whose entries use them. It does
// without those that the datapath has no room for. It trusts s.meters.
func (s *session) setMeters(ctx context.Context, ports portRules, flood dataplane.FloodRule) (change meterChange, err error) {
	if !s.hasMeters {
		return change, nil
	}
	want := desiredMeters(ports, flood)
	var ids []meterID
	var mods []openflow.Message
	for _, id := range slices.Sorted(maps.Keys(want)) {
		if rate, present := s.meters[id]; !present {
			ids, mods = append(ids, id), append(mods, openflow.AddMeter(uint32(id), want[id]))
		} else if rate != want[id] {
			ids, mods = append(ids, id), append(mods, openflow.ModifyMeter(uint32(id), want[id]))
		}
	}
	rejected, err := s.ChangeMeters(ctx, mods)
	if err != nil {
		return change, fmt.Errorf("writing the bridge's meters: %w", err)
	}
	for _, r := range rejected {
		if !errors.Is(r.Cause, openflow.ErrOutOfMeters) {
			return change, fmt.Errorf("writing meter %#x, of port %d: %w", ids[r.Index], ids[r.Index].port(), r.Cause)
		}
		delete(want, ids[r.Index])
	}
	maps.Copy(s.meters, want)
	for id := range s.meters {
		if _, desired := want[id]; desired {
			change.inUse = append(change.inUse, id)
		} else {
			change.unused = append(change.unused, id)
		}
	}
	change.written = len(mods) - len(rejected)
	return change, nil
}

// deleteMeters deletes meters, after the bundle that has removed their entries.
func (s *session) deleteMeters(ctx context.Context, ids []meterID) error {
	mods := make([]openflow.Message, len(ids))
	for i, id := range ids {
		mods[i] = openflow.DeleteMeter(uint32(id))
		delete(s.meters, id)
	}
	rejected, err := s.ChangeMeters(ctx, mods)
	if len(rejected) > 0 {
		err = rejected[0].Cause
	}
	if err != nil {
		return fmt.Errorf("deleting the bridge's meters: %w", err)
	}
	return nil
}

// FloodsDropped implements [dataplane.FloodCounter].
func (s *session) FloodsDropped(ctx context.Context) (dropped uint64, err error) {
	if len(s.meters) == 0 {
		return 0, nil
	}
	drops, err := s.MeterDrops(ctx)
	if err != nil {
		return 0, fmt.Errorf("reading the bridge's meters: %w", err)
	}
	for id, n := range drops {
		if id := meterID(id); id.isOurs() && !id.ofCopies() {
			dropped += n
		}
	}
	return dropped, nil
}
