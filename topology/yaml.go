package topology

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// wiring reads the formats that name switches, hosts and ports themselves.
type wiring struct {
	*draft
	// separator comes between a switch's name and a port number.
	separator string
	// implicit is set when naming a switch is enough to declare it.
	implicit bool
	// Indexes into the draft, by folded name.
	switchIndex, hostIndex map[string]int
}

func (d *draft) wiring(separator string) *wiring {
	return &wiring{draft: d, separator: separator, switchIndex: map[string]int{}, hostIndex: map[string]int{}}
}

// readYAML reads our own format, of which the JSON form of a Topology is the
// longest spelling.
func (d *draft) readYAML(root *strictyaml.Value) error {
	var file struct {
		Name     string            `json:"name"`
		Switches *strictyaml.Value `json:"switches"`
		Links    *strictyaml.Value `json:"links"`
		Hosts    *strictyaml.Value `json:"hosts"`
	}
	if err := root.Decode(&file); err != nil {
		return err
	}
	d.Name = file.Name
	w := d.wiring(":")
	w.implicit = file.Switches == nil
	if err := eachItem(switches, file.Switches, w.readSwitch); err != nil {
		return err
	}
	if err := eachItem(hosts, file.Hosts, w.readHost); err != nil {
		return err
	}
	if file.Hosts == nil {
		w.findHostsIn(file.Links)
	}
	if err := eachItem(links, file.Links, w.readLink); err != nil {
		return err
	}
	if file.Hosts == nil && len(d.Hosts) == 0 {
		for i, s := range d.Switches {
			d.addHost(d.places[switches][i], Host{Name: hostName(s.Name), Port: Port{Switch: s.Name}})
		}
	}
	return nil
}

// findHostsIn declares the hosts that only the links name. What is wrong with
// a link is left for readLink to report.
func (w *wiring) findHostsIn(list *strictyaml.Value) {
	if list == nil || links.checkCount(len(list.Items)) != nil {
		return
	}
	var pairs [][2]string
	for _, v := range list.Items {
		ends := []*strictyaml.Value{v.Get("a"), v.Get("b")}
		if v.Kind == strictyaml.List && len(v.Items) == 2 {
			ends = v.Items
		}
		var pair [2]string
		for i, end := range ends {
			if end = cmp.Or(end.Get("switch"), end); end != nil {
				pair[i], _ = w.splitPort(strings.TrimSpace(end.Text))
			}
		}
		pairs = append(pairs, pair)
	}
	mininet := slices.ContainsFunc(pairs, func(pair [2]string) bool { return slices.ContainsFunc(pair[:], mininetPeers.MatchString) })
	for _, name := range hostsByName(pairs) {
		if _, declared := lookUp(w.switchIndex, name); !declared {
			enter(w.hostIndex, name, len(w.Hosts))
			w.addHost(list, Host{Name: name})
			if !mininet {
				w.warn(list, `%s is taken as a host; if it is a switch, list it under "switches"`, quote(name))
			}
		}
	}
}

// hostName names the host of a switch: h1 for s1, and h-paris for paris.
func hostName(switchName string) string {
	if len(switchName) > 1 && strings.EqualFold(switchName[:1], "s") && isWhole(switchName[1:]) {
		return "h" + switchName[1:]
	}
	return "h-" + switchName
}

// eachItem reads a list that may be missing. Switches and hosts may instead be
// a mapping by name.
func eachItem(p part, list *strictyaml.Value, read func(*strictyaml.Value) error) error {
	if list == nil {
		return nil
	}
	if list.Kind != strictyaml.List && (p == links || list.Kind != strictyaml.Mapping) {
		return list.Expected("a list")
	}
	if err := p.checkCount(len(list.Items)); err != nil {
		return list.Errorf("%w", err)
	}
	for _, item := range list.Items {
		if err := read(item); err != nil {
			return err
		}
	}
	return nil
}

func (w *wiring) declareSwitch(at place, s Switch) {
	s.Name = strings.TrimSpace(s.Name)
	enter(w.switchIndex, s.Name, len(w.Switches))
	w.addSwitch(at, s)
}

func (w *wiring) readSwitch(v *strictyaml.Value) error {
	if v.Kind == strictyaml.Scalar && v.Key == "" {
		w.declareSwitch(v, Switch{Name: v.Text})
		return nil
	}
	s := Switch{Name: v.Key}
	if err := v.Decode(&s); err != nil {
		return err
	}
	if p := v.Get("position"); p != nil && (p.Get("latitude") == nil || p.Get("longitude") == nil) {
		return p.Errorf("a position needs both latitude and longitude")
	}
	w.declareSwitch(v, s)
	return nil
}

// hostFields is a host as it is written.
type hostFields struct {
	Name      string              `json:"name"`
	At        *strictyaml.Value   `json:"at"`
	MAC       *strictyaml.Value   `json:"mac"`
	Addresses []*strictyaml.Value `json:"addresses"`
}

func (w *wiring) readHost(v *strictyaml.Value) error {
	fields := hostFields{Name: v.Key}
	switch {
	case v.Kind == strictyaml.Scalar && v.Key == "":
		fields.Name = v.Text
	case v.Kind == strictyaml.Scalar:
		fields.At = v
	default:
		if err := v.Decode(&fields); err != nil {
			return err
		}
	}
	return w.declareHost(v, fields)
}

func (w *wiring) declareHost(at place, fields hostFields) (err error) {
	h := Host{Name: strings.TrimSpace(fields.Name)}
	if fields.At != nil {
		if h.Port, err = w.readPort(fields.At); err != nil {
			return err
		}
	}
	if fields.MAC != nil {
		if h.MAC, err = parseMAC(fields.MAC.Text); err != nil {
			return fields.MAC.Errorf("%w", err)
		}
	}
	for _, v := range fields.Addresses {
		address, err := parseAddress(v.Text)
		if err != nil {
			return v.Errorf("%w", err)
		}
		h.Addresses = append(h.Addresses, address)
	}
	enter(w.hostIndex, h.Name, len(w.Hosts))
	w.addHost(at, h)
	return nil
}

// linkFields is a link as it is written.
type linkFields struct {
	A        *strictyaml.Value `json:"a"`
	B        *strictyaml.Value `json:"b"`
	Weight   float64           `json:"weight"`
	Distance float64           `json:"distance"`
	Capacity float64           `json:"capacity"`
}

func (w *wiring) readLink(v *strictyaml.Value) error {
	var fields linkFields
	if v.Kind == strictyaml.List && len(v.Items) == 2 {
		fields.A, fields.B = v.Items[0], v.Items[1]
	} else if v.Kind == strictyaml.Mapping {
		if err := v.Decode(&fields); err != nil {
			return err
		}
	}
	if fields.A == nil || fields.B == nil {
		return v.Errorf("a link has two ends: write [s1, s2] or {a: s1, b: s2, weight: 5}")
	}
	return w.connect(v, fields)
}

// connect adds a link, or attaches a host if one end names it.
func (w *wiring) connect(at place, fields linkFields) error {
	for _, ends := range [][2]*strictyaml.Value{{fields.A, fields.B}, {fields.B, fields.A}} {
		name, _ := w.splitPort(strings.TrimSpace(ends[0].Text))
		if i, ok := lookUp(w.hostIndex, name); ok && ends[0].Kind == strictyaml.Scalar {
			return w.attach(at, &w.Hosts[i], ends[1])
		}
	}
	a, err := w.readPort(fields.A)
	if err != nil {
		return err
	}
	b, err := w.readPort(fields.B)
	if err != nil {
		return err
	}
	w.addLink(at, Link{A: a, B: b, Weight: fields.Weight, Distance: fields.Distance, Capacity: fields.Capacity})
	return nil
}

func (w *wiring) attach(at place, h *Host, to *strictyaml.Value) (err error) {
	if h.Port.Switch != "" {
		return errorAt(at, "host %s is already on switch %s, and a host has one port", quote(h.Name), quote(h.Port.Switch))
	}
	h.Port, err = w.readPort(to)
	return err
}

// readPort reads "s1", "s1:3", "s1:eth3", "s1-eth3" or {switch: s1, port: 3}.
// A port without a number gets zero.
func (w *wiring) readPort(v *strictyaml.Value) (p Port, err error) {
	numbered, port := v.Get("port") != nil, ""
	if v.Kind == strictyaml.Scalar {
		p.Switch, port = w.splitPort(strings.TrimSpace(v.Text))
		if numbered = isWhole(port); numbered {
			number, _ := strconv.ParseUint(port, 10, 32) // too large a number gives the largest
			p.Number = uint32(number)
		}
	} else if v.Kind != strictyaml.Mapping {
		return p, v.Expected("a switch or a port, such as s1 or s1" + w.separator + "3")
	} else if err := v.Decode(&p); err != nil {
		return p, err
	}
	if numbered && (p.Number == 0 || p.Number > maxPort) {
		return p, v.Errorf("port numbers go from 1 to %d", maxPort)
	}
	if p.Switch, err = w.findSwitch(v, strings.TrimSpace(p.Switch)); err != nil || numbered || port == "" {
		return p, err
	}
	p.Number, err = w.numberInterface(v, p.Switch, port)
	return p, err
}

// splitPort parts a switch or host from the number or name of its port, which
// is empty if text has none.
func (w *wiring) splitPort(text string) (name, port string) {
	known := func(name string) bool {
		_, isSwitch := lookUp(w.switchIndex, name)
		_, isHost := lookUp(w.hostIndex, name)
		return isSwitch || isHost
	}
	if known(text) {
		return text, ""
	}
	name = strings.TrimRight(text, "0123456789")
	if cut := len(name) - len(w.separator); name != text && cut >= 0 && strings.EqualFold(name[cut:], w.separator) {
		return name[:cut], text[len(name):]
	}
	if name, port, ok := strings.Cut(text, ":"); ok && !w.implicit && known(name) && interfaceNumber(port) != 0 {
		return name, port
	}
	return splitInterface(text)
}

// findSwitch returns a switch's name as it was declared.
func (w *wiring) findSwitch(at place, name string) (string, error) {
	if i, ok := lookUp(w.switchIndex, name); ok {
		return w.Switches[i].Name, nil
	}
	if _, ok := lookUp(w.hostIndex, name); ok {
		return "", errorAt(at, "%s is a host, and a switch is needed here", quote(name))
	}
	if w.implicit {
		w.declareSwitch(at, Switch{Name: name})
		return name, nil
	}
	names := make([]string, len(w.Switches))
	for i, s := range w.Switches {
		names[i] = s.Name
	}
	return "", errorAt(at, "unknown switch %s%s", quote(name), strictyaml.Suggest(name, names))
}
