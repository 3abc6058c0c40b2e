package topology

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/names"
)

// A part is one of a topology's lists, by its name in JSON.
type part string

const (
	switches part = "switches"
	links    part = "links"
	hosts    part = "hosts"
)

func (p part) checkCount(n int) error {
	limit := maxHosts
	switch p {
	case switches:
		limit = maxSwitches
	case links:
		limit = maxLinks
	}
	if n > limit {
		return fmt.Errorf("more than the limit of %d %s", limit, p)
	}
	return nil
}

// A fault is what is wrong with one switch, link or host.
type fault struct {
	part  part
	index int
	cause error
}

func (f *fault) Error() string { return fmt.Sprintf("%s[%d]: %v", f.part, f.index, f.cause) }

// Validate returns an error that names the first thing wrong with t. There
// must be a switch; names must differ by more than letter case; links and
// hosts must be on known switches, one to a port; and no two hosts may share
// an address. A controller must also be able to take every name and host. The
// network need not be connected.
func (t *Topology) Validate() error {
	if err := t.checkNetwork(); err != nil {
		return err
	}
	if faults := t.controllerFaults(); len(faults) > 0 {
		return faults[0]
	}
	return nil
}

// controllerFaults lists what only a controller would refuse. A file with such
// faults can still be converted, or give a controller its labels and weights.
func (t *Topology) controllerFaults() (faults []*fault) {
	for i, s := range t.Switches {
		if err := names.CheckInURL(s.Name); err != nil {
			faults = append(faults, &fault{switches, i, err})
		}
	}
	for i, h := range t.Hosts {
		if err := h.checkForController(); err != nil {
			faults = append(faults, &fault{hosts, i, err})
		}
	}
	return faults
}

func (h Host) checkForController() error {
	if mac, err := net.ParseMAC(h.Name); err == nil && len(mac) == 6 && mac.String() != h.MAC {
		return fmt.Errorf("the name %s is a MAC address, which can only name the host that has it", quote(h.Name))
	}
	if len(h.Addresses) > maxAddresses {
		return fmt.Errorf("%d addresses are more than the limit of %d", len(h.Addresses), maxAddresses)
	}
	return names.CheckInURL(h.Name)
}

// checkNetwork returns the first fault that makes t no network at all.
func (t *Topology) checkNetwork() error {
	if len(t.Switches) == 0 {
		return errors.New("the topology has no switches")
	}
	err := errors.Join(switches.checkCount(len(t.Switches)), links.checkCount(len(t.Links)), hosts.checkCount(len(t.Hosts)))
	if err != nil {
		return err
	}
	v := validator{
		names:    make(map[string]string, len(t.Switches)+len(t.Hosts)),
		switches: make(map[string]bool, len(t.Switches)),
		ports:    make(map[Port]string, 2*len(t.Links)+len(t.Hosts)),
		owners:   make(map[string]string),
	}
	for i, s := range t.Switches {
		if err := v.checkSwitch(s); err != nil {
			return &fault{switches, i, err}
		}
	}
	for i, h := range t.Hosts {
		if err := v.checkHost(h); err != nil {
			return &fault{hosts, i, err}
		}
	}
	for i, l := range t.Links {
		if err := v.checkLink(l); err != nil {
			return &fault{links, i, err}
		}
	}
	return nil
}

// validator remembers what is taken.
type validator struct {
	names    map[string]string // as written, by folded name
	switches map[string]bool
	ports    map[Port]string   // the host or switch that each port leads to
	owners   map[string]string // the host that has each MAC or IP address
}

func (v *validator) claimName(name string) error {
	if err := names.CheckText(name); err != nil {
		return err
	}
	key := fold(name)
	other, taken := v.names[key]
	switch {
	case strings.ContainsFunc(name, unprintable):
		return fmt.Errorf("the name %s holds a character that cannot be printed", quote(name))
	case other == name:
		return fmt.Errorf("the name %s is used twice", quote(name))
	case taken:
		return fmt.Errorf("the names %s and %s differ only in letter case or in how an accent is encoded", quote(other), quote(name))
	}
	v.names[key] = name
	return nil
}

func (v *validator) claimPort(p Port, leadsTo string) error {
	other, taken := v.ports[p]
	switch {
	case !v.switches[p.Switch]:
		return fmt.Errorf("unknown switch %s", quote(p.Switch))
	case p.Number < 1 || p.Number > maxPort:
		return fmt.Errorf("port %s: numbers go from 1 to %d", p, maxPort)
	case taken:
		return fmt.Errorf("port %s already leads to %s", p, quote(other))
	}
	v.ports[p] = leadsTo
	return nil
}

func (v *validator) claimAddress(address, host string) error {
	if other, taken := v.owners[address]; taken {
		return fmt.Errorf("host %s already has the address %s", quote(other), address)
	}
	v.owners[address] = host
	return nil
}

func (v *validator) checkSwitch(s Switch) error {
	if p := s.Position; p != nil && !p.onEarth() {
		return fmt.Errorf("latitude %v and longitude %v are not a place on Earth", p.Latitude, p.Longitude)
	}
	v.switches[s.Name] = true
	return v.claimName(s.Name)
}

func (p Position) onEarth() bool { return math.Abs(p.Latitude) <= 90 && math.Abs(p.Longitude) <= 180 }

func (v *validator) checkLink(l Link) error {
	switch {
	case l.A.Switch == l.B.Switch:
		return fmt.Errorf("both ends are on switch %s", quote(l.A.Switch))
	case !(l.Weight >= 0 && l.Weight <= maxCost):
		return fmt.Errorf("the weight must be from 0 to %g, not %v", maxCost, l.Weight)
	case !(l.Distance >= 0 && l.Distance <= maxCost):
		return fmt.Errorf("the distance must be from 0 to %g, not %v", maxCost, l.Distance)
	case !(l.Capacity >= 0 && l.Capacity <= maxCost):
		return fmt.Errorf("the capacity must be from 0 to %g, not %v", maxCost, l.Capacity)
	}
	if err := v.claimPort(l.A, l.B.Switch); err != nil {
		return err
	}
	return v.claimPort(l.B, l.A.Switch)
}

func (v *validator) checkHost(h Host) error {
	if err := v.claimName(h.Name); err != nil {
		return err
	}
	if h.Port.Switch == "" {
		return fmt.Errorf("host %s is not attached to a switch", quote(h.Name))
	}
	if err := v.claimPort(h.Port, h.Name); err != nil {
		return err
	}
	if h.MAC != "" {
		if mac, err := parseMAC(h.MAC); err != nil {
			return err
		} else if mac != h.MAC {
			return fmt.Errorf("write the MAC address %s as %s", quote(h.MAC), mac)
		}
		if err := v.claimAddress(h.MAC, h.Name); err != nil {
			return err
		}
	}
	for _, p := range h.Addresses {
		if a := p.Addr(); !p.IsValid() || a.Is4In6() || !a.IsGlobalUnicast() && !a.IsLinkLocalUnicast() {
			return fmt.Errorf("%s is not an address that a host can have", p)
		}
		if err := v.claimAddress(p.Addr().String(), h.Name); err != nil {
			return err
		}
	}
	return nil
}

// parseMAC returns a host's MAC address in lower case with colons.
func parseMAC(text string) (string, error) {
	mac, err := net.ParseMAC(strings.TrimSpace(text))
	if err != nil || len(mac) != 6 {
		return "", fmt.Errorf("%s is not a MAC address such as 02:00:00:00:00:01", quote(text))
	}
	if mac[0]&1 != 0 || [6]byte(mac) == [6]byte{} {
		return "", fmt.Errorf("%s is not a unicast MAC address", mac)
	}
	return mac.String(), nil
}

// parseAddress reads an IP address, with or without its subnet length.
func parseAddress(text string) (netip.Prefix, error) {
	text = strings.TrimSpace(text)
	if a, err := netip.ParseAddr(text); err == nil && a.Zone() == "" {
		return withDefaultSubnet(a), nil
	}
	p, err := netip.ParsePrefix(text)
	if err != nil {
		return p, fmt.Errorf("%s is not an IP address such as 10.0.0.1/8 or fd00::1", quote(text))
	}
	return p, nil
}
