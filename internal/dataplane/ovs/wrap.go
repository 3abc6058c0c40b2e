package ovs

import (
	"fmt"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// The header's 256 bits and the flags in the registers, and the fields that
// carry them.
var (
	nshFields = [][2]string{
		{regKind, "nsh_flags[0..1]"},
		{"xxreg0[8..31]", "nsh_spi[]"},
		{"xxreg0[0..7]", "nsh_si[]"},
		{"xxreg1[96..127]", "nsh_c1[]"},
		{"xxreg1[64..95]", "nsh_c2[]"},
		{"xxreg1[32..63]", "nsh_c3[]"},
		{"xxreg1[0..31]", "nsh_c4[]"},
	}
	ethernetFields = [][2]string{
		{"xxreg0[80..127]", "eth_dst[]"},
		{"xxreg0[32..79]", "eth_src[]"},
	}
)

const fromRegisters, toRegisters = 0, 1

func moves(fields [][2]string, from int) (actions string) {
	for _, pair := range fields {
		actions += "move:" + pair[from] + "->" + pair[1-from] + ","
	}
	return actions
}

// Actions that take a frame's tag off, and put it on again. OpenFlow can read neither a
// tag's EtherType nor its DEI bit, so it comes back as 802.1Q with that bit clear.
const (
	takeTag = "move:vlan_tci[]->" + regTag + ",pop_vlan,"
	putTag  = pushTag + "move:" + regTag + "->vlan_tci[],"
)

// unwrapEntries move the header to the registers. Open vSwitch leaves a masked match
// on an NSH context word out of its dumps, so the filters do not match those.
func unwrapEntries() []entry {
	wrapped := "," + nsh + ",nsh_mdtype=1,nsh_np=3"
	unwrap := moves(ethernetFields, toRegisters) + moves(nshFields, toRegisters) +
		"move:nsh_ttl[]->" + regTTL + "[0..7],decap(),decap(),"
	return []entry{
		{tableUnwrap, priorityVeto, noTag + wrapped + ",nsh_ttl=0", drop, nil},
		{tableUnwrap, priorityVeto, anyTag + wrapped + ",nsh_ttl=0", drop, nil},
		{tableUnwrap, priorityMatch, noTag + wrapped, unwrap + resubmit(tableHosts), nil},
		// Open vSwitch takes no action on a header after decap in the same entry.
		{tableUnwrap, priorityMatch, anyTag + wrapped, takeTag + unwrap + resubmit(tableRetag), nil},
		{tableRetag, priorityDefault, "", putTag + resubmit(tableHosts), nil},
	}
}

// wrapEntries send a wrapped copy to the fabric ports. With outerTags, a frame's tag
// moves to the wrapping.
func wrapEntries(outerTags bool) []entry {
	const lowerTTL = "move:" + regTTL + "[0..7]->nsh_ttl[],dec_nsh_ttl,"
	entries := []entry{
		// With a TTL of 1 the frame goes no further. It is dropped here, because
		// dec_nsh_ttl would send it to the controller.
		{tableWrap, priorityMatch, is(regTTL, 1), drop, nil},
		{tableWrap, priorityMatch, is(regTTL, 0), wrap("", false), nil},
		{tableWrap, priorityDefault, "", wrap(lowerTTL, false), nil},
	}
	if outerTags {
		entries = append(entries,
			entry{tableWrap, priorityMatch + 1, is(regTTL, 0) + "," + anyTag, wrap("", true), nil},
			entry{tableWrap, priorityDefault + 1, anyTag, wrap(lowerTTL, true), nil})
		// A second tag would take the first one's place, and make the wrapping fail.
		// Linux would then drop the frame's remaining copies too.
		for _, second := range []int{dataplane.TypeVLAN, dataplane.TypeServiceVLAN} {
			entries = append(entries, entry{tableWrap, priorityVeto, fmt.Sprintf("%s,dl_type=%#x", anyTag, second), drop, nil})
		}
	}
	return entries
}

// wrap returns the actions that wrap a copy, with a TTL of 63 unless setTTL
// changes it. Every NSH field is set before encap(ethernet), so that the
// datapath gets one push_nsh and no set(nsh).
//
// Open vSwitch 3.1 protects the frame only if encap is written in the clone
// itself. And it defers an encap until the next output, even past the end of
// the clone, where it would be applied to the next copy: the last decap is
// there to flush it when no port matches. decap fails on a tagged frame.
func wrap(setTTL string, moveTag bool) string {
	encap := "encap(nsh(md_type=1))," + moves(nshFields, fromRegisters) + setTTL +
		"encap(ethernet)," + moves(ethernetFields, fromRegisters)
	if moveTag {
		return "clone(" + takeTag + encap + putTag + resubmit(tableLinks) + ",pop_vlan,decap())"
	}
	return "clone(" + encap + resubmit(tableLinks) + ",decap())"
}
