package dataplane_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
	"github.com/yesno-sdn/yesno/planner"
)

var (
	sender     = hosttest.Host{MAC: [6]byte{2, 0, 0, 0, 0, 1}, IPv4: "10.0.0.1", IPv6: "fd00::1"}
	mac        = [6]byte{2, 0, 0, 0, 0, 2}
	ipv4, ipv6 = netip.MustParseAddr("10.0.0.2"), netip.MustParseAddr("fd00::2")
)

func TestWireFormat(t *testing.T) {
	var bits [32]byte
	for i := range bits {
		bits[i] = byte(0xa0 + i)
	}
	header := planner.HeaderFromBytes(bits)
	w := dataplane.Wrap(header, []byte("frame"))
	const want = "a0a1a2a3a4a5a6a7a8a9aaab" + "894f" + "0fc60103" + "acadaeafb0b1b2b3b4b5b6b7b8b9babbbcbdbebf" + "6672616d65"
	if got := hex.EncodeToString(w); got != want {
		t.Fatalf("got  %s\nwant %s", got, want)
	}
	if !dataplane.IsWrapped(w) || dataplane.IsWrapped(w[:dataplane.Overhead-1]) || dataplane.IsWrapped(sender.Ask("10.0.0.2")) {
		t.Error("IsWrapped takes the wrong frames")
	}
	if w.DecrementTTL(); w.TTL() != 62 || !w.HasFormat() || w.Header() != header || string(w.Inner()) != "frame" {
		t.Errorf("after one hop: %x", []byte(w))
	}
	if w[16] |= 0x10; w.HasFormat() || !w.IsReadable() {
		t.Error("an unassigned bit must stop a switch, and not a reader")
	}
	if w[14] |= 0x40; w.IsReadable() {
		t.Error("another version of NSH is readable")
	}
}

func TestKeysAreChecked(t *testing.T) {
	fieldOf := func(err error) string {
		if bad, ok := errors.AsType[*dataplane.KeyError](err); ok {
			return bad.Field
		}
		return ""
	}
	for _, c := range []struct {
		key dataplane.FlowKey
		// The field at fault for each of the two checks.
		checkKey, checkProtocol string
	}{
		{dataplane.FlowKey{IP: ipv4, Protocol: dataplane.ProtocolSCTP, DstPort: 1}, "", ""},
		{dataplane.FlowKey{IP: ipv6, Source: ipv6}, "", ""},
		{dataplane.FlowKey{MAC: mac, Protocol: dataplane.ProtocolICMPv6}, "", ""},
		{dataplane.FlowKey{}, "destination", ""},
		{dataplane.FlowKey{IP: ipv4, MAC: mac}, "destination", ""},
		{dataplane.FlowKey{IP: ipv6.WithZone("eth0")}, "destination", ""},
		{dataplane.FlowKey{IP: ipv4, Source: ipv6}, "source", ""},
		{dataplane.FlowKey{MAC: mac, Source: ipv4}, "source", ""},
		{dataplane.FlowKey{IP: ipv4, Source: ipv4, Protocol: dataplane.ProtocolUDP}, "source", ""},
		{dataplane.FlowKey{IP: ipv4, DstPort: 1}, "port", "port"},
		{dataplane.FlowKey{IP: ipv4, Protocol: dataplane.ProtocolIGMP}, "", "protocol"},
		{dataplane.FlowKey{IP: ipv6, Protocol: dataplane.ProtocolICMP}, "", "protocol"},
		{dataplane.FlowKey{IP: ipv4, Protocol: dataplane.ProtocolICMPv6}, "", "protocol"},
		{dataplane.FlowKey{Protocol: dataplane.ProtocolICMPv6}, "destination", "protocol"},
	} {
		key, protocol := fieldOf(dataplane.CheckKey(c.key)), fieldOf(dataplane.CheckProtocol(c.key))
		if key != c.checkKey || protocol != c.checkProtocol {
			t.Errorf("%+v: at fault are %q and %q, want %q and %q", c.key, key, protocol, c.checkKey, c.checkProtocol)
		}
	}
}

func TestKeysComeMostSpecificFirst(t *testing.T) {
	const udp = dataplane.ProtocolUDP
	h := dataplane.ParseHeaders(sender.UDP(mac, ipv4.String(), 5001, ""), 0)
	var want []dataplane.FlowKey
	for _, anyVLAN := range []dataplane.FlowKey{
		{IP: ipv4, Protocol: udp, DstPort: 5001}, {IP: ipv4, Protocol: udp}, {IP: ipv4},
		{MAC: mac, Protocol: udp, DstPort: 5001}, {MAC: mac, Protocol: udp}, {MAC: mac},
	} {
		untagged := anyVLAN
		untagged.VLAN = dataplane.InVLAN(0)
		want = append(want, untagged, anyVLAN)
	}
	if got := dataplane.KeysFor(&h); !slices.Equal(got, want) {
		t.Errorf("UDP: %+v", got)
	}
	h = dataplane.ParseHeaders(sender.Ethernet(mac, 0x88b5), 0)
	if got := dataplane.KeysFor(&h); !slices.Equal(got, slices.Repeat(want[10:], 3)) {
		t.Errorf("not IP: %+v", got)
	}
}

func TestParseHeaders(t *testing.T) {
	udp4, udp6 := sender.UDP(mac, ipv4.String(), 5001, "data"), sender.UDP(mac, ipv6.String(), 5001, "data")
	changed := func(frame []byte, at int, value byte) []byte {
		frame = slices.Clone(frame)
		frame[at] = value
		return frame
	}
	fragment := func(offset byte) []byte {
		return sender.IP(mac, ipv6.String(), 44, 64, append([]byte{17, 0, 0, offset << 3, 0, 0, 0, 0}, udp6[54:]...))
	}
	type result struct {
		to                            netip.Addr
		protocol                      uint8
		port                          uint16
		tagged, badLength, signalling bool
	}
	for name, c := range map[string]struct {
		frame         []byte
		maxExtensions int
		want          result
	}{
		"IPv4":                {udp4, 0, result{to: ipv4, protocol: 17, port: 5001}},
		"IPv6":                {udp6, 0, result{to: ipv6, protocol: 17, port: 5001}},
		"VLAN":                {hosttest.Tagged(udp4, 7), 0, result{to: ipv4, protocol: 17, port: 5001, tagged: true}},
		"priority tag":        {hosttest.Tagged(udp4, 0xe000), 0, result{to: ipv4, protocol: 17, port: 5001}},
		"two tags":            {hosttest.Tagged(hosttest.Tagged(udp4, 7), 8), 0, result{tagged: true}},
		"short IPv4":          {udp4[:33], 0, result{}},
		"bad header length":   {changed(udp4, 14, 0x44), 0, result{to: ipv4, protocol: 17, badLength: true}},
		"later IPv4 fragment": {changed(udp4, 21, 1), 0, result{to: ipv4, protocol: 17}},
		"first IPv6 fragment": {fragment(0), 1, result{to: ipv6, protocol: 17, port: 5001}},
		"later IPv6 fragment": {fragment(1), 1, result{to: ipv6, protocol: 17}},
		"too many extensions": {fragment(0), 0, result{to: ipv6, protocol: 44}},
		"ARP":                 {sender.Ask(ipv4.String()), 0, result{signalling: true}},
		"IGMP":                {sender.Join("239.1.1.1"), 0, result{to: netip.MustParseAddr("239.1.1.1"), protocol: 2, signalling: true}},
		"MLD":                 {sender.Join("ff05::1"), 1, result{to: netip.MustParseAddr("ff05::1"), protocol: 58, signalling: true}},
		"ping":                {sender.ICMPv6(mac, ipv6.String(), 128, 64), 0, result{to: ipv6, protocol: 58}},
	} {
		h := dataplane.ParseHeaders(c.frame, c.maxExtensions)
		got := result{h.DestinationIP, h.Protocol, h.Port, h.VLAN != 0, h.BadHeaderLength, h.IsSignalling()}
		if got != c.want || h.Source != sender.MAC {
			t.Errorf("%s: got %+v from %x, want %+v", name, got, h.Source, c.want)
		}
	}
}

func TestMessageLeavesOutPadding(t *testing.T) {
	for _, to := range []netip.Addr{ipv4, ipv6} {
		frame := sender.IP(mac, to.String(), 253, 64, []byte("data"))
		padded, cut := dataplane.ParseHeaders(append(frame, 0, 0), 0), dataplane.ParseHeaders(frame[:len(frame)-1], 0)
		if !bytes.Equal(padded.Message(), []byte("data")) || cut.Message() != nil {
			t.Errorf("%v: %q when padded, %q when cut short", to, padded.Message(), cut.Message())
		}
	}
}

// The controller depends on these packages, and a driver is written and tested
// without it.
func TestDriversDoNotImportTheController(t *testing.T) {
	const module = "github.com/yesno-sdn/yesno/"
	out, err := exec.CommandContext(t.Context(), "go", "list", "-f", `{{.ImportPath}} {{join .Deps " "}}`, "./...").Output()
	if err != nil || !bytes.Contains(out, []byte(module+"internal/dataplane/ovs ")) {
		t.Fatalf("go list: %v\n%s", err, out)
	}
	for line := range strings.Lines(string(out)) {
		if packages := strings.Fields(line); slices.Contains(packages[1:], module+"controller") {
			t.Errorf("%s depends on the controller", packages[0])
		}
	}
}
