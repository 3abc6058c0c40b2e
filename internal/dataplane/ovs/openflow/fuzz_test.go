package openflow

import (
	"bytes"
	"io"
	"slices"
	"testing"
)

// The same rule as a flow-mod and as read back: table 3, priority 1100, cookie
// 0x1234, in_port=1, and an instruction that stands for any.
var (
	sampleRest = newMessage(0, uint16(1), uint16(12), uint32(0x80000004), uint32(1), pad(4), uint32(0x00040008), pad(4)).body()
	sampleMod  = newMessage(typeFlowMod, uint64(0x1234), pad(8), uint8(3), pad(5), uint16(1100), pad(16), sampleRest)
	sampleRule = newMessage(0, uint16(72), uint8(3), pad(9), uint16(1100), pad(10), uint64(0x1234), uint64(5), uint64(500), sampleRest).body()
)

func TestDigestSeesEachPartOfARule(t *testing.T) {
	sent, err := sampleMod.Digest()
	if err != nil {
		t.Fatal(err)
	}
	if got, err := appendRules(nil, sampleRule); err != nil || !slices.Equal(got, []Rule{{0x1234, sent, 5, 500, 3, 1100}}) {
		t.Fatalf("read back %v, %v; sent %v", got, err, sent)
	}
	for name, at := range map[string]int{"table": 2, "priority": 13, "idle timeout": 15, "hard timeout": 17, "match": 59, "instructions": 71} {
		changed := slices.Clone(sampleRule)
		changed[at]++
		if got, err := appendRules(nil, changed); err != nil || got[0].Digest == sent {
			t.Errorf("another %s gives %v, %v", name, got, err)
		}
	}
}

// FuzzFromSwitch passes a stream to everything that reads a switch's messages.
func FuzzFromSwitch(f *testing.F) {
	for _, m := range []Message{
		hello(), packetIn(1, "frame"), errorMessage(ErrTableFull, 1), newMessage(typeBarrierReply).withXID(2),
		newMessage(typeEchoRequest, pad(4)), newMessage(typeRoleStatus, uint32(roleMaster), pad(12)),
		newMessage(typePortStatus, pad(8), portDescription(1, 0, 0)),
		newMessage(typeMultipartReply, uint16(multipartPortDesc), pad(6), portDescription(1, 0, 0)),
		newMessage(typeMultipartReply, uint16(multipartFlow), pad(6), sampleRule, sampleRule),
		newMessage(typeMultipartReply, uint16(multipartMeterConfig), pad(6), uint16(24), meterSettings(1, 100)),
		newMessage(typeMultipartReply, uint16(multipartMeterStats), pad(6), uint32(1), uint16(56), pad(34), uint64(5), pad(8)),
	} {
		f.Add([]byte(m))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		c := &Conn{events: new(recorder), transactions: map[*transaction]struct{}{}}
		c.begin(1)
		r := bytes.NewReader(stream)
		for m, err := readMessage(r); err == nil; m, err = readMessage(r) {
			_, _ = checkHello(m), c.handle(m)
			if _, _, frame, err := decodePacketIn(m.body()); err == nil && !bytes.HasSuffix(m, frame) {
				t.Errorf("frame %x is not the end of %x", frame, m)
			}
			b, _ := multipart(m, multipartFlow)
			if rules, _ := appendRules(nil, b); len(rules)*56 > len(b) {
				t.Errorf("%d rules in %d bytes", len(rules), len(b))
			}
			b, _ = multipart(m, multipartMeterConfig)
			if rates, _ := decodeMeters(b); len(rates)*8 > len(b) {
				t.Errorf("%d meters in %d bytes", len(rates), len(b))
			}
			b, _ = multipart(m, multipartMeterStats)
			if drops, _ := decodeMeterDrops(b); len(drops)*56 > len(b) {
				t.Errorf("counters of %d meters in %d bytes", len(drops), len(b))
			}
		}
	})
}

func FuzzReceiveBundle(f *testing.F) {
	f.Add([]byte(slices.Concat(hello(), bundleControl(0, bundleOpen), bundleAdd(0, 5, sampleMod),
		newMessage(typeBarrierRequest), bundleControl(0, bundleCommit))))
	f.Fuzz(func(t *testing.T, stream []byte) {
		mods, _ := ReceiveBundle(struct {
			io.Reader
			io.Writer
		}{bytes.NewReader(stream), io.Discard})
		for _, m := range mods {
			_, _ = m.Digest()
			if again := bundleAdd(1, m.xid(), m); !bytes.Equal(again[16:], m) || !bytes.Contains(stream, m) {
				t.Errorf("message %x became %x", m, again)
			}
		}
	})
}
