package topology

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// A place is where in its file something was written.
type place interface {
	Where() string
}

// line is a place in a format that has no paths.
type line struct {
	file   string
	number int
}

func (l line) Where() string { return l.file + ":" + strconv.Itoa(l.number) }

func errorAt(at place, format string, args ...any) error {
	return fmt.Errorf("%s: %w", at.Where(), fmt.Errorf(format, args...))
}

// quote is how users' text appears in messages.
var quote = strictyaml.Quote

// A draft is a topology being read or generated. Port numbers, addresses and
// distances may be missing until finish supplies them.
type draft struct {
	Topology
	file string
	// places runs parallel to the switches, links and hosts.
	places map[part][]place
	remarks
	// interfaces holds the name that each port got its number from.
	interfaces map[Port]string
}

func (d *draft) record(p part, at place) {
	if d.places == nil {
		d.places = make(map[part][]place)
	}
	d.places[p] = append(d.places[p], at)
}

func (d *draft) addSwitch(at place, s Switch) {
	s.Label = cleanLabel(s.Label)
	d.Switches = append(d.Switches, s)
	d.record(switches, at)
}

func (d *draft) addLink(at place, l Link) {
	if l.A.Switch == l.B.Switch {
		d.warn(at, "skipped a link from %s to itself", quote(l.A.Switch))
		d.ignore("self-loops")
		return
	}
	d.Links = append(d.Links, l)
	d.record(links, at)
}

func (d *draft) addHost(at place, h Host) {
	d.Hosts = append(d.Hosts, h)
	d.record(hosts, at)
}

// cleanLabel puts a label on one line, without control characters.
func cleanLabel(label string) string {
	return strings.Join(strings.FieldsFunc(label, func(r rune) bool { return unicode.IsSpace(r) || unprintable(r) }), " ")
}

// unprintable reports whether r would break a line of output, or is not
// allowed in XML.
func unprintable(r rune) bool {
	return unicode.IsControl(r) || r == '\u2028' || r == '\u2029' || r == '\uFFFE' || r == '\uFFFF'
}

// finish completes and checks the draft.
func (d *draft) finish() (*Topology, error) {
	d.warnOfHiddenLabels()
	d.warnOfShadowedLabels()
	for _, f := range d.controllerFaults() {
		d.warn(d.places[f.part][f.index], "%v, so a controller would refuse it", f.cause)
	}
	t := d.Topology
	t.Name = cleanLabel(t.Name)
	if t.Links == nil {
		t.Links = []Link{}
	}
	if t.Hosts == nil {
		t.Hosts = []Host{}
	}
	t.Warnings, t.Ignored = d.listWarnings(), d.listIgnored()
	t.numberPorts()
	if err := t.checkNetwork(); err != nil {
		if f, ok := errors.AsType[*fault](err); ok {
			return nil, errorAt(d.places[f.part][f.index], "%w", f.cause)
		}
		return nil, fmt.Errorf("%s: %w", d.file, err)
	}
	t.addressHosts()
	t.measureLinks()
	return &t, nil
}

// numberPorts gives each port without a number the lowest free one, to hosts
// first and then to links in order.
func (t *Topology) numberPorts() {
	ports := make([]*Port, 0, len(t.Hosts)+2*len(t.Links))
	for i := range t.Hosts {
		ports = append(ports, &t.Hosts[i].Port)
	}
	for i := range t.Links {
		ports = append(ports, &t.Links[i].A, &t.Links[i].B)
	}
	fillPorts(ports)
}

// fillPorts gives each port without a number the lowest free one, in order.
func fillPorts(ports []*Port) {
	taken := make(map[Port]bool)
	for _, p := range ports {
		if p.Number != 0 {
			taken[*p] = true
		}
	}
	last := make(map[string]uint32)
	for _, p := range ports {
		if p.Number == 0 {
			for p.Number = last[p.Switch] + 1; taken[*p]; {
				p.Number++
			}
			last[p.Switch] = p.Number
		}
	}
}

// addressHosts gives the nth host the nth address of each kind that it lacks,
// or the next free one.
func (t *Topology) addressHosts() {
	taken := make(map[string]bool)
	for _, h := range t.Hosts {
		taken[h.MAC] = true
		for _, a := range h.Addresses {
			taken[a.Addr().String()] = true
		}
	}
	var last [3]int
	next := func(kind, host int, address func(a, b, c byte) string) string {
		for n := max(host, last[kind]) + 1; ; n++ {
			if text := address(byte(n>>16), byte(n>>8), byte(n)); !taken[text] {
				last[kind] = n
				return text
			}
		}
	}
	mac := func(a, b, c byte) string { return net.HardwareAddr{2, 0, 0, a, b, c}.String() }
	v4 := func(a, b, c byte) string { return netip.AddrFrom4([4]byte{10, a, b, c}).String() }
	v6 := func(a, b, c byte) string { return netip.AddrFrom16([16]byte{0: 0xfd, 13: a, 14: b, 15: c}).String() }
	for i := range t.Hosts {
		h := &t.Hosts[i]
		if h.MAC == "" {
			h.MAC = next(0, i, mac)
		}
		if !slices.ContainsFunc(h.Addresses, func(p netip.Prefix) bool { return p.Addr().Is4() }) {
			h.Addresses = slices.Insert(h.Addresses, 0, withDefaultSubnet(netip.MustParseAddr(next(1, i, v4))))
		}
		if !slices.ContainsFunc(h.Addresses, func(p netip.Prefix) bool { return p.Addr().Is6() }) {
			h.Addresses = append(h.Addresses, withDefaultSubnet(netip.MustParseAddr(next(2, i, v6))))
		}
	}
}

func withDefaultSubnet(a netip.Addr) netip.Prefix {
	switch {
	case a.Is6():
		return netip.PrefixFrom(a, 64)
	case a.As4()[0] == 10:
		return netip.PrefixFrom(a, 8)
	}
	return netip.PrefixFrom(a, 24)
}

// measureLinks gives each link without a distance the one between its ends.
func (t *Topology) measureLinks() {
	positions := make(map[string]*Position, len(t.Switches))
	for _, s := range t.Switches {
		positions[s.Name] = s.Position
	}
	for i, l := range t.Links {
		if a, b := positions[l.A.Switch], positions[l.B.Switch]; l.Distance == 0 && a != nil && b != nil {
			t.Links[i].Distance = greatCircle(*a, *b)
		}
	}
}

// greatCircle returns the kilometres between two places, to the nearest metre.
// It is at least one metre, because zero would mean unknown.
func greatCircle(a, b Position) float64 {
	const earthRadius, radian = 6371.0088, math.Pi / 180
	haversine := func(degrees float64) float64 { return (1 - math.Cos(degrees*radian)) / 2 }
	h := haversine(b.Latitude-a.Latitude) +
		math.Cos(a.Latitude*radian)*math.Cos(b.Latitude*radian)*haversine(b.Longitude-a.Longitude)
	return max(math.Round(2*earthRadius*math.Asin(math.Sqrt(min(h, 1)))*1000), 1) / 1000
}
