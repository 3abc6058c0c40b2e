package topology

import (
	"regexp"
	"strconv"
	"strings"
)

// Only the usual names of interfaces count, so that a switch may still be
// called "paris:core1".
const interfacePattern = `(?:e|et|eth|ether|ethernet|en[a-z]?|enp\d+[sf]|veth|swp|p|port|if|intf|` +
	`[gx]e|g|gi|gig|fa|te|fo|hu|[a-z]+(?:ethernet|gige))-?\d+(?:(?:[-/._]|/c|[sf])\d+)*`

var (
	withInterface = regexp.MustCompile(`(?i)^(.*?\S):(` + interfacePattern + `)$|^(.+)-(eth\d+)$`)
	interfaceName = regexp.MustCompile(`(?i)^(?:\d+|` + interfacePattern + `)$`)
)

// splitInterface parts "east:eth1" or Mininet's "s1-eth1" into a node and an
// interface. Any other text is all node.
func splitInterface(text string) (node, name string) {
	if strings.Contains(text, ":") || strings.Contains(strings.ToLower(text), "-eth") {
		if match := withInterface.FindStringSubmatch(text); match != nil {
			return match[1] + match[3], match[2] + match[4]
		}
	}
	return text, ""
}

// interfaceNumber returns the number that ends an interface's name, or zero if
// there is none that a port can have.
func interfaceNumber(name string) uint32 {
	number, err := strconv.ParseUint(name[len(strings.TrimRight(name, "0123456789")):], 10, 32)
	if err != nil || number > maxPort {
		return 0
	}
	return uint32(number)
}

// numberInterface returns the port number of a switch's interface. That is
// zero, with a warning, where the name gives none that is free, as with eth0, or
// e2-1 after e1-1. It is an error to ask twice for one interface.
func (d *draft) numberInterface(at place, switchName, name string) (uint32, error) {
	if d.interfaces == nil {
		d.interfaces = make(map[Port]string)
	}
	p := Port{switchName, interfaceNumber(name)}
	other, taken := d.interfaces[p]
	if strings.EqualFold(other, name) {
		return 0, errorAt(at, "interface %s of %s is used twice", quote(name), quote(switchName))
	}
	if !taken {
		d.interfaces[p] = name
	}
	if taken || p.Number == 0 {
		d.warn(at, "interface %s of %s gets the lowest free port, since its name does not end in a free number from 1",
			quote(name), quote(switchName))
		return 0, nil
	}
	return p.Number, nil
}
