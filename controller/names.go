package controller

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/text/names"
	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
	"github.com/yesno-sdn/yesno/topology"
)

const maxFlowName = 128

func fold(name string) string { return names.Fold(name) }

// quote shortens and quotes users' text for a message.
func quote(text string) string {
	if len(text) > 80 {
		return strconv.Quote(strings.ToValidUTF8(text[:77], "") + "...")
	}
	return strconv.Quote(text)
}

// someOf quotes the first few names, and counts the rest.
func someOf(all []string) string { return listFew(all, quote) }

// firstFew is someOf for what needs no quotes.
func firstFew[T any](all []T) string {
	return listFew(all, func(item T) string { return fmt.Sprint(item) })
}

func listFew[T any](all []T, format func(T) string) string {
	shown := make([]string, len(all))
	for i, item := range all {
		shown[i] = format(item)
	}
	return names.Few(shown, 5, ", ")
}

// checkName checks the name of a switch or host.
func checkName(name string) error {
	if err := names.Check(name); err != nil {
		return refuse(ErrInvalid, "name", "%v", err)
	}
	return nil
}

func checkFlowName(name string) error {
	if n := utf8.RuneCountInString(name); n > maxFlowName {
		return refuse(ErrInvalid, "name", "a flow's name has at most %d characters, not %d", maxFlowName, n)
	}
	for i, r := range name {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) && (i == 0 || !strings.ContainsRune("._:-", r) && !unicode.IsMark(r)) {
			return refuse(ErrInvalid, "name",
				"%s cannot name a flow: begin with a letter or digit, and go on with those and . _ : -", quote(name))
		}
	}
	if strings.HasPrefix(fold(name), autonet.NamePrefix) {
		return refuse(ErrInvalid, "name", "names that begin with %q belong to automatic flows", autonet.NamePrefix)
	}
	return nil
}

func parseMAC(text string) (mac [6]byte, ok bool) {
	parsed, err := net.ParseMAC(text)
	if err != nil || len(parsed) != len(mac) {
		return mac, false
	}
	return [6]byte(parsed), true
}

func formatMAC(mac [6]byte) string { return net.HardwareAddr(mac[:]).String() }

func parseIP(text string) (netip.Addr, bool) {
	ip, err := netip.ParseAddr(text)
	return ip.Unmap(), err == nil && ip.Zone() == ""
}

// suggest returns "did you mean" with the name that ref may misspell, or "". A name
// that differs only in its digits is another host or switch, not a misspelling.
func suggest(ref string, known []string) string {
	stem := func(name string) string { return strings.TrimRight(name, "0123456789") }
	if own := stem(ref); own != ref && slices.ContainsFunc(known, func(name string) bool { return stem(name) == own && name != own }) {
		return ""
	}
	slices.Sort(known)
	return strictyaml.Suggest(ref, known)
}

// parsePort reads "switch:port".
func parsePort(text string) (topology.Port, bool) {
	colon := strings.LastIndexByte(text, ':')
	number, err := strconv.ParseUint(strings.TrimSpace(text[colon+1:]), 10, 32)
	return topology.Port{Switch: strings.TrimSpace(text[:max(colon, 0)]), Number: uint32(number)}, colon > 0 && err == nil
}
