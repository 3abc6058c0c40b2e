package openflow

import (
	"context"
	"slices"
)

const (
	meterAdd    = 0
	meterModify = 1
	meterDelete = 2

	allMeters uint32 = 0xffffffff
	// meterFlags says that the rate is in packets, that the burst is given, and that
	// the meter counts.
	meterFlags   = 2 | 4 | 8
	bandDrop     = 1
	bandDropSize = 16
)

// meterSettings returns what follows the command in a meter-mod, and the length in a
// meter's description.
func meterSettings(id, rate uint32) []byte {
	return newMessage(0, uint16(meterFlags), id, uint16(bandDrop), uint16(bandDropSize), rate, rate, pad(4)).body()
}

// AddMeter returns the message that adds a meter. The meter drops what is over rate
// packets a second, with a burst of a second's worth.
func AddMeter(id, rate uint32) Message {
	return newMessage(typeMeterMod, uint16(meterAdd), meterSettings(id, rate))
}

// ModifyMeter is [AddMeter] for a meter that exists. Its counters start again.
func ModifyMeter(id, rate uint32) Message {
	return newMessage(typeMeterMod, uint16(meterModify), meterSettings(id, rate))
}

// DeleteMeter returns the message that deletes a meter, and the rules that use it.
func DeleteMeter(id uint32) Message {
	return newMessage(typeMeterMod, uint16(meterDelete), pad(2), id)
}

// ChangeMeters sends meter-mods, which no bundle can hold. The switch applies all
// but the rejected ones.
func (c *Conn) ChangeMeters(ctx context.Context, mods []Message) ([]Rejection, error) {
	if len(mods) == 0 {
		return nil, nil
	}
	tx := c.begin(len(mods))
	defer tx.finish()
	for i, m := range mods {
		m.withXID(tx.first + uint32(i))
	}
	return tx.exchangeMods(ctx, len(mods), mods...)
}

// HasMeters reports whether the switch has meters of the kind that [AddMeter] makes.
func (c *Conn) HasMeters(ctx context.Context) (bool, error) {
	const bandTypesAt, flagsAt, size = 4, 8, 16
	b, err := c.describe(ctx, multipartMeterFeatures)
	if err != nil {
		return false, err
	}
	if len(b) < size {
		return false, errMalformed
	}
	return be.Uint32(b) > 0 && be.Uint32(b[bandTypesAt:])&(1<<bandDrop) != 0 && be.Uint32(b[flagsAt:])&meterFlags == meterFlags, nil
}

// Meters returns the rate of each meter, by ID. It is 0 for a meter that [AddMeter]
// would not have made.
func (c *Conn) Meters(ctx context.Context) (map[uint32]uint32, error) {
	b, err := c.describe(ctx, multipartMeterConfig, allMeters, pad(4))
	if err != nil {
		return nil, err
	}
	return decodeMeters(b)
}

func decodeMeters(b []byte) (map[uint32]uint32, error) {
	const settingsAt, idAt, bandsAt, rateAt = 2, 4, 8, 12
	rates := map[uint32]uint32{}
	return rates, eachRecord(b, 0, bandsAt, func(meter []byte) {
		id := be.Uint32(meter[idAt:])
		rates[id] = 0
		if len(meter) == bandsAt+bandDropSize {
			if rate := be.Uint32(meter[rateAt:]); slices.Equal(meter[settingsAt:], meterSettings(id, rate)) {
				rates[id] = rate
			}
		}
	})
}

// MeterDrops returns how many packets each meter has dropped, by ID.
func (c *Conn) MeterDrops(ctx context.Context) (map[uint32]uint64, error) {
	b, err := c.describe(ctx, multipartMeterStats, allMeters, pad(4))
	if err != nil {
		return nil, err
	}
	return decodeMeterDrops(b)
}

func decodeMeterDrops(b []byte) (map[uint32]uint64, error) {
	const sizeAt, bandsAt, bandSize = 4, 40, 16
	drops := map[uint32]uint64{}
	return drops, eachRecord(b, sizeAt, bandsAt, func(meter []byte) {
		for band := meter[bandsAt:]; len(band) >= bandSize; band = band[bandSize:] {
			drops[be.Uint32(meter)] += be.Uint64(band)
		}
	})
}

// describe sends a multipart request, and returns what all of its replies hold.
func (c *Conn) describe(ctx context.Context, kind uint16, fields ...any) ([]byte, error) {
	replies, err := c.request(ctx, newMessage(typeMultipartRequest, append([]any{kind, pad(6)}, fields...)...))
	var all []byte
	for _, m := range replies {
		b, ok := multipart(m, kind)
		if !ok {
			return nil, errMalformed
		}
		all = append(all, b...)
	}
	return all, err
}
