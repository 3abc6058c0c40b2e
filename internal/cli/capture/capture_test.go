package capture_test

import (
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/yesno-sdn/yesno/internal/cli/capture"
	"github.com/yesno-sdn/yesno/planner"
)

const (
	header   = "0x000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f"
	innerHex = "01005e010101" + "020000000001" + "0800" + "4500001c00000000401100000a000001ef010101" + "1388138900080000"
	frameHex = "000102030405060708090a0b" + "894f" + "0f860103" + "0c0d0e0f101112131415161718191a1b1c1d1e1f" + innerHex
	carried  = "10.0.0.1:5000 > 239.1.1.1:5001 udp"
)

// files returns one capture in each format: a bare frame, then a wrapped one of
// which at most snap bytes were kept.
func files(t testing.TB, link layers.LinkType, snap int) map[string][]byte {
	var pcap, ng, zipped bytes.Buffer
	old := pcapgo.NewWriter(&pcap)
	modern, err := pcapgo.NewNgWriter(&ng, link)
	err = errors.Join(err, old.WriteFileHeader(65535, link))
	for _, text := range []string{innerHex, frameHex} {
		frame, _ := hex.DecodeString(text)
		kept := frame[:min(snap, len(frame))]
		info := gopacket.CaptureInfo{Timestamp: time.Unix(5, 0), CaptureLength: len(kept), Length: len(frame)}
		err = errors.Join(err, old.WritePacket(info, kept), modern.WritePacket(info, kept))
	}
	err = errors.Join(err, modern.Flush())
	zipper := gzip.NewWriter(&zipped)
	_, _ = zipper.Write(ng.Bytes())
	if err := errors.Join(err, zipper.Close()); err != nil {
		t.Fatal(err)
	}
	return map[string][]byte{"pcap": pcap.Bytes(), "pcapng": ng.Bytes(), "gzip": zipped.Bytes()}
}

func read(file []byte) (packets []capture.Packet, frames int, err error) {
	frames, err = capture.Read(bytes.NewReader(file), func(p capture.Packet) error {
		packets = append(packets, p)
		return nil
	})
	return packets, frames, err
}

func TestRead(t *testing.T) {
	for format, file := range files(t, layers.LinkTypeEthernet, 1500) {
		packets, frames, err := read(file)
		if err != nil || frames != 2 || len(packets) != 1 {
			t.Fatalf("%s: %d frames, %d packets, %v", format, frames, len(packets), err)
		}
		if p := packets[0]; p.Header.String() != header || p.TTL != 62 || p.Number != 2 || p.Length != 80 || p.Time.Unix() != 5 || capture.Describe(p.Inner) != carried {
			t.Errorf("%s: %+v carries %s", format, p, capture.Describe(p.Inner))
		}
		for missing := 1; missing < 90 && format != "gzip"; missing++ {
			if _, _, err := read(file[:len(file)-missing]); err == nil || err.Error() != "frame 2: the file ends in the middle of it" {
				t.Fatalf("%s without its last %d bytes: %v", format, missing, err)
			}
		}
	}
}

func TestReadSaysHowToCaptureBetter(t *testing.T) {
	for advice, captures := range map[string]map[string][]byte{
		"capture on one interface":  files(t, layers.LinkTypeLinuxSLL, 1500),
		"raise the snapshot length": files(t, layers.LinkTypeEthernet, 30),
		"not a pcap":                {"empty": nil},
	} {
		for format, file := range captures {
			if _, _, err := read(file); err == nil || !strings.Contains(err.Error(), advice) {
				t.Errorf("%s: got %v, want %q", format, err, advice)
			}
		}
	}
}

func TestParseHex(t *testing.T) {
	for _, text := range []string{header, strings.ToUpper(header), "01:02:03 " + header[10:] + "\n", frameHex} {
		if w, err := capture.ParseHex(text); err != nil || w.Header.String() != header || (w.Inner != nil) != (text == frameHex) {
			t.Errorf("%q: %+v, %v", text, w, err)
		}
	}
	for _, text := range []string{"", "0x", "link.pcap", header + "00", innerHex, frameHex + "0", strings.Replace(frameHex, "0f860103", "0f860203", 1)} {
		if w, err := capture.ParseHex(text); err == nil {
			t.Errorf("%q: %+v", text, w)
		}
	}
}

// outerTagHex is frameHex in VLAN 10, from a switch that cannot wrap a tagged frame.
var outerTagHex = strings.Replace(frameHex, "894f", "8100000a894f", 1)

func TestTagIsReadInEitherPlace(t *testing.T) {
	for _, text := range []string{outerTagHex, strings.Replace(frameHex, "0800", "8100000a0800", 1)} {
		w, err := capture.ParseHex(text)
		if got := capture.Describe(w.Inner); err != nil || w.Header.String() != header || w.Flood != nil || got != carried+" vlan 10" {
			t.Errorf("%s: %+v carries %s, %v", text, w, got, err)
		}
	}
}

// detourHex is the second wrapping of a frame that has three links of its detour left.
const detourHex = "000000000000000000000000" + "894f" + "30c60103" + "00000000000000000000000000000000000000ab"

var taggedDetourHex = strings.Replace(detourHex, "894f", "8100000a894f", 1)

func TestDetourIsReadWithTheFrameInside(t *testing.T) {
	for text, carries := range map[string]string{
		detourHex + frameHex:       carried,
		detourHex + outerTagHex:    carried + " vlan 10",
		taggedDetourHex + frameHex: carried + " vlan 10",
	} {
		w, err := capture.ParseHex(text)
		if err != nil || w.Detour == nil || *w.Detour != (capture.Detour{Header: planner.Header{3: 0xab}, TTL: 3}) ||
			w.Header.String() != header || w.TTL != 62 || w.NoDetour || w.Flood != nil || capture.Describe(w.Inner) != carries {
			t.Errorf("%s: %+v, %v", text, w, err)
		}
	}
	for _, text := range []string{detourHex, detourHex + innerHex, detourHex + detourHex + frameHex} {
		if w, err := capture.ParseHex(text); err == nil {
			t.Errorf("%s: %+v", text, w)
		}
	}
}

func TestShortCaptureOfAnOuterTagOrADetour(t *testing.T) {
	for text, needed := range map[string]int{outerTagHex: 56, detourHex + frameHex: 76, detourHex + outerTagHex: 94, taggedDetourHex + frameHex: 94} {
		var file bytes.Buffer
		frame, _ := hex.DecodeString(text)
		writer := pcapgo.NewWriter(&file)
		info := gopacket.CaptureInfo{CaptureLength: needed - 1, Length: len(frame)}
		if err := errors.Join(writer.WriteFileHeader(uint32(needed-1), layers.LinkTypeEthernet), writer.WritePacket(info, frame[:needed-1])); err != nil {
			t.Fatal(err)
		}
		if _, _, err := read(file.Bytes()); err == nil || !strings.Contains(err.Error(), fmt.Sprintf("the first %d: raise the snapshot length", needed)) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, file := range files(f, layers.LinkTypeEthernet, 1500) {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		packets, frames, _ := read(file)
		for _, p := range packets {
			if p.Number > frames || p.TTL > 63 || capture.Describe(p.Inner) == "" {
				t.Errorf("%+v among %d frames", p, frames)
			}
		}
	})
}

func FuzzParseHex(f *testing.F) {
	f.Add(header)
	f.Add(frameHex)
	f.Add(outerTagHex)
	f.Add(detourHex + frameHex)
	f.Fuzz(func(t *testing.T, text string) {
		if w, err := capture.ParseHex(text); err == nil {
			if again, err := capture.ParseHex(w.Header.String()); err != nil || again.Header != w.Header || capture.Describe(w.Inner) == "" {
				t.Errorf("%v reads back as %v, %v", w.Header, again.Header, err)
			}
		}
	})
}
