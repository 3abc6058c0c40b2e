package controller

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/yesno-sdn/yesno/internal/text/names"
	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
	"github.com/yesno-sdn/yesno/topology"
)

const (
	maxFlowName = 128
	// automaticPrefix begins the name of every automatic flow, and of no other.
	automaticPrefix = "auto:"
)

func fold(name string) string { return names.Fold(name) }

// quote shortens and quotes users' text for a message.
func quote(text string) string {
	if len(text) > 80 {
		return strconv.Quote(strings.ToValidUTF8(text[:77], "") + "...")
	}
	return strconv.Quote(text)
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
	if strings.HasPrefix(fold(name), automaticPrefix) {
		return refuse(ErrInvalid, "name", "names that begin with %q belong to automatic flows", automaticPrefix)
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

// hostNamed returns the host that a stored name stands for, or nil. A learned
// host goes by its MAC address, and still does after it is given a name.
func (c *Controller) hostNamed(name string) *host {
	if h := c.hosts[fold(name)]; h != nil {
		return h
	}
	if mac, ok := parseMAC(name); ok {
		return c.hostsByMAC[mac]
	}
	return nil
}

// findHost returns the host that a user means.
func (c *Controller) findHost(ref string) (*host, error) {
	ref = strings.TrimSpace(ref)
	if h := c.hostNamed(ref); h != nil {
		return h, nil
	}
	if ip, ok := parseIP(ref); ok && c.hostsByIP[ip] != nil {
		return c.hostsByIP[ip], nil
	}
	n := c.nodeNames[fold(ref)]
	switch {
	case ref == "":
		return nil, errors.New("a host is needed")
	case n == nil && c.labelled(ref) > 1:
		_, err := c.findSwitch(ref)
		return nil, err
	case n == nil:
		return nil, fmt.Errorf("no host is known as %s%s", quote(ref), suggest(ref, append(c.declaredHostNames(), c.switchNames()...)))
	}
	hosts := n.hosts()
	if len(hosts) != 1 {
		return nil, fmt.Errorf("%s is a switch with %d hosts: name a host", quote(ref), len(hosts))
	}
	return hosts[0], nil
}

// findSwitch returns the switch that a user means.
func (c *Controller) findSwitch(ref string) (*node, error) {
	ref = strings.TrimSpace(ref)
	if n := c.nodeNames[fold(ref)]; n != nil {
		return n, nil
	}
	if count := c.labelled(ref); count > 1 {
		return nil, fmt.Errorf("%d switches are labelled %s: use a name", count, quote(ref))
	}
	return nil, fmt.Errorf("no switch is known as %s%s", quote(ref), suggest(ref, c.switchNames()))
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

// switchNames lists the names and labels of the switches.
func (c *Controller) switchNames() (list []string) {
	for _, n := range c.nodes {
		if list = append(list, n.Name); n.Label != "" {
			list = append(list, n.Label)
		}
	}
	return list
}

func (c *Controller) declaredHostNames() (list []string) {
	for h := range maps.Values(c.hosts) {
		if h.origin != HostLearned {
			list = append(list, h.name)
		}
	}
	return list
}

// nameWarning says when a host's name also names a switch, and so no longer
// stands for the host of that switch. It returns "" otherwise.
func (c *Controller) nameWarning(h *host) string {
	n := c.nodeNames[fold(h.name)]
	if n == nil || slices.Equal(n.hosts(), []*host{h}) {
		return ""
	}
	return fmt.Sprintf("the name of host %s also names switch %s; as a source or receiver it means this host, not the host of that switch",
		quote(h.name), quote(n.Name))
}

func (c *Controller) labelled(label string) (count int) {
	label = fold(label)
	for _, n := range c.nodes {
		if label != "" && fold(n.Label) == label {
			count++
		}
	}
	return count
}

func (c *Controller) portNamed(ref topology.Port) *port {
	if n := c.nodeNames[fold(ref.Switch)]; n != nil {
		return n.ports[ref.Number]
	}
	return nil
}

// parsePort reads "switch:port".
func parsePort(text string) (topology.Port, bool) {
	colon := strings.LastIndexByte(text, ':')
	number, err := strconv.ParseUint(strings.TrimSpace(text[colon+1:]), 10, 32)
	return topology.Port{Switch: strings.TrimSpace(text[:max(colon, 0)]), Number: uint32(number)}, colon > 0 && err == nil
}

// findLinks returns one end of each link that a user means: "s1:2" is one link,
// and so is "s1:2--s4:3"; "s1--s4" is every link between the two.
func (c *Controller) findLinks(ref string) ([]*port, error) {
	if len(ref) > 4*names.MaxLength {
		return nil, fmt.Errorf("%s is too long to name a link", quote(ref))
	}
	// A name may itself hold dashes, so every way to read it is tried.
	for i := range len(ref) {
		if !strings.HasPrefix(ref[i:], "--") {
			continue
		}
		near, nearOK := c.findEnds(ref[:i])
		far, farOK := c.findEnds(ref[i+2:])
		if !nearOK || !farOK {
			continue
		}
		isFar := make(map[*port]bool, len(far))
		for _, p := range far {
			isFar[p] = true
		}
		var ends []*port
		for _, p := range near {
			if isFar[p.link.peer(p)] {
				ends = append(ends, p)
			}
		}
		if len(ends) == 0 {
			return nil, fmt.Errorf("no link joins %s and %s", quote(ref[:i]), quote(ref[i+2:]))
		}
		return ends, nil
	}
	if end, ok := parsePort(ref); ok && c.nodeNames[fold(end.Switch)] != nil {
		if p := c.portNamed(end); p != nil && p.link != nil {
			return []*port{p}, nil
		}
		return nil, fmt.Errorf("no link is known at port %s", quote(ref))
	}
	return nil, fmt.Errorf("no link is known as %s: write one as s1:2 or s1--s4", quote(ref))
}

// findEnds returns the link ports of a switch, or of one port.
func (c *Controller) findEnds(ref string) (ends []*port, ok bool) {
	end := topology.Port{Switch: strings.TrimSpace(ref)}
	if c.nodeNames[fold(end.Switch)] == nil {
		end, _ = parsePort(ref)
	}
	n := c.nodeNames[fold(end.Switch)]
	if n == nil {
		return nil, false
	}
	for _, p := range n.sortedPorts() {
		if p.link != nil && (end.Number == 0 || end.Number == p.number) {
			ends = append(ends, p)
		}
	}
	return ends, true
}
