package cli

import (
	"net"
	"net/netip"
	"regexp"
	"strings"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/text/names"
)

// nameKind is what a name on the command line stands for.
type nameKind string

const (
	hostKind   nameKind = "host"
	switchKind nameKind = "switch"
	linkKind   nameKind = "link"
)

// fabricNames tells which words name something in a fabric. It serves only to
// read the command line: the controller decides what each name means.
type fabricNames struct {
	hosts, switches map[string]bool // by nameKey
	maxCommas       int             // in any one name
}

// nameKey gives the form in which the controller compares names and addresses.
func nameKey(name string) string {
	name = strings.TrimSpace(name)
	if ip, err := netip.ParseAddr(name); err == nil {
		return ip.Unmap().String()
	} else if mac, err := net.ParseMAC(name); err == nil {
		return mac.String()
	}
	return names.Fold(name)
}

func namesIn(network controller.Topology) *fabricNames {
	n := &fabricNames{hosts: map[string]bool{}, switches: map[string]bool{}}
	for _, sw := range network.Switches {
		n.add(n.switches, sw.Name, sw.Label)
	}
	for _, h := range network.Hosts {
		n.add(n.hosts, h.Name, h.MAC)
		n.add(n.hosts, h.Addresses...)
	}
	return n
}

func (n *fabricNames) add(set map[string]bool, list ...string) {
	for _, name := range list {
		if name != "" {
			set[nameKey(name)] = true
			n.maxCommas = max(n.maxCommas, strings.Count(name, ","))
		}
	}
}

func (n *fabricNames) has(kind nameKind, name string) bool {
	switch kind {
	case hostKind: // a switch stands for its only host
		return n.hosts[nameKey(name)] || n.switches[nameKey(name)]
	case switchKind:
		return n.switches[nameKey(name)]
	}
	// A switch's name may hold dashes too, so each pair may be the separator.
	for i := range name {
		if far, ok := strings.CutPrefix(name[i:], "--"); ok && n.hasEnd(name[:i]) && n.hasEnd(far) {
			return true
		}
	}
	return portSuffix.MatchString(name) && n.hasEnd(name)
}

var portSuffix = regexp.MustCompile(`:\s*\d+\s*$`)

// hasEnd reports whether text is SWITCH or SWITCH:PORT.
func (n *fabricNames) hasEnd(text string) bool {
	return n.has(switchKind, text) || n.has(switchKind, portSuffix.ReplaceAllString(text, ""))
}

// rejoin takes text that was cut at its commas, and puts together again the
// longest runs of parts that make one name.
func (n *fabricNames) rejoin(kind nameKind, parts []string) (joined []string) {
	for len(parts) > 0 {
		count := min(len(parts), 2*n.maxCommas+1) // a link has two names in it
		for count > 1 && !n.has(kind, strings.Join(parts[:count], ",")) {
			count--
		}
		joined, parts = append(joined, strings.Join(parts[:count], ",")), parts[count:]
	}
	return joined
}
