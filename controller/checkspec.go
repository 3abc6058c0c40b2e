package controller

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// checkedSpec is a flow's spec in its one canonical form. It does not change
// once a flow has it.
type checkedSpec struct {
	spec  FlowSpec // without its Match, which key holds
	key   FlowKey  // without its InPort
	route *planner.Route
}

func (s *checkedSpec) keyAt(ingress *port) FlowKey {
	key := s.key
	key.InPort = ingress.number
	return ingress.node.ruleKey(key)
}

// full returns a copy of the spec that the caller may change.
func (s *checkedSpec) full() FlowSpec {
	spec := s.spec
	spec.Match, spec.Receivers = matchOf(s.key), append([]string{}, spec.Receivers...)
	if r := spec.Route; r != nil {
		spec.Route = &Route{r.Metric, r.Tree, slices.Clone(r.Waypoints), slices.Clone(r.AvoidSwitches),
			slices.Clone(r.AvoidLinks), slices.Clone(r.Links)}
	}
	return spec
}

func (s *checkedSpec) equal(other *checkedSpec) bool {
	return s.key == other.key && reflect.DeepEqual(s.spec, other.spec)
}

// keepsToItsTree reports whether the flow may take no detour. The switches cannot tell what
// a flow must avoid, so one that avoids anything takes none.
func (s *checkedSpec) keepsToItsTree() bool {
	return s.route != nil && len(s.route.AvoidSwitches)+len(s.route.AvoidLinks)+len(s.route.Links) > 0
}

// hasHost reports whether the flow's source or a receiver has such a name.
func (s *checkedSpec) hasHost(is func(name string) bool) bool {
	return is(s.spec.Source) || slices.ContainsFunc(s.spec.Receivers, is)
}

// versionOf is a digest of a spec, so it is the same after a restart or an
// import, and a repeated write leaves it as it is.
func versionOf(spec FlowSpec) string {
	text, _ := json.Marshal(spec) // cannot fail: strings, numbers and a bool
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:8])
}

// specChecker checks users' flow specs against the fabric.
type specChecker struct {
	network *network
	flows   *flowTable
	hosts   *hostTable
	limits  Limits
}

// check checks what a user asked for against the fabric. Names that the flow
// already has stay valid, so that a flow can be edited after a host has gone.
func (sc specChecker) check(spec FlowSpec) (*checkedSpec, error) {
	if err := checkFlowName(spec.Name); err != nil {
		return nil, err
	}
	s := &checkedSpec{spec: FlowSpec{Name: spec.Name, Strict: spec.Strict}}
	existing := sc.flows.named(spec.Name)
	if existing != nil {
		s.spec.Name = existing.spec.Name
	}
	if err := sc.checkHosts(s, spec, existing); err != nil {
		return nil, err
	}
	var err error
	if s.key, err = parseMatch(spec.Match); err != nil {
		return nil, err
	}
	if s.key.Source.IsValid() {
		return nil, refuse(ErrInvalid, "match.source", "only automatic flows match a source address")
	}
	if existing != nil && reflect.DeepEqual(spec.Route, existing.spec.Route) {
		s.spec.Route = existing.spec.Route
	} else if s.spec.Route, err = sc.checkRoute(spec.Route); err != nil {
		return nil, err
	}
	s.route = plannerRoute(s.spec.Route)
	if s.spec.Name == "" {
		// From the content, so that repeating the request finds the same flow.
		s.spec.Name = "flow-" + versionOf(s.full())[:12]
	}
	return s, nil
}

func (sc specChecker) checkHosts(s *checkedSpec, spec FlowSpec, existing *flow) error {
	// The name of a host that is gone must not be read as a switch or an address,
	// which would stand for another host.
	gone := map[string]bool{}
	if existing != nil {
		for _, name := range append([]string{existing.spec.Source}, existing.spec.Receivers...) {
			if sc.hosts.named(name) == nil {
				gone[name] = true
			}
		}
	}
	resolve := func(ref string) (string, *port, error) {
		if gone[ref] {
			return ref, nil, nil
		}
		h, err := sc.hosts.find(ref)
		if err != nil {
			return "", nil, err
		}
		return h.name, h.port, nil
	}
	source, ingress, err := resolve(spec.Source)
	if err != nil {
		return refuse(ErrInvalid, "source", "%v", err)
	}
	switch n, limit := len(spec.Receivers), sc.limits.Receivers; {
	case n == 0:
		return refuse(ErrInvalid, "receivers", "a flow needs at least one receiver")
	case n > limit:
		return refuse(ErrLimit, "receivers", "%d receivers are more than the limit of %d", n, limit)
	}

	s.spec.Source, s.spec.Receivers = source, make([]string, 0, len(spec.Receivers))
	seen := make(map[string]struct{}, len(spec.Receivers))
	for i, ref := range spec.Receivers {
		name, p, err := resolve(ref)
		switch {
		case err != nil:
		case name == source:
			err = fmt.Errorf("%s is the flow's source", name)
		case p != nil && p == ingress && (existing == nil || !slices.Contains(existing.spec.Receivers, name)):
			err = fmt.Errorf("%s is on the source's own port, and nothing returns by the port it came in by", name)
		}
		if err != nil {
			return within("receivers", i, refuse(ErrInvalid, "", "%v", err))
		}
		if _, repeated := seen[name]; !repeated {
			seen[name] = struct{}{}
			s.spec.Receivers = append(s.spec.Receivers, name)
		}
	}
	return nil
}

// maxRouteItems bounds each list of a route.
const maxRouteItems = 20_000

// checkRoute returns a route with switches by name and links by port, or nil
// when it asks for nothing but the defaults.
func (sc specChecker) checkRoute(r *Route) (*Route, error) {
	if r == nil {
		return nil, nil
	}
	out, err := routeChoices(r)
	if err != nil {
		return nil, err
	}
	switchName := func(ref string) ([]string, error) {
		n, err := sc.network.findSwitch(ref)
		if err != nil {
			return nil, err
		}
		return []string{n.Name}, nil
	}
	allLinks := func(ref string) (names []string, err error) {
		ends, err := sc.network.findLinks(ref)
		for _, p := range ends {
			names = append(names, p.ref().String())
		}
		return names, err
	}
	oneLink := func(ref string) ([]string, error) {
		names, err := allLinks(ref)
		return names[:min(len(names), 1)], err
	}
	for _, list := range []struct {
		path    string
		refs    []string
		into    *[]string
		resolve func(string) ([]string, error)
	}{
		{"route.waypoints", r.Waypoints, &out.Waypoints, switchName},
		{"route.avoid_switches", r.AvoidSwitches, &out.AvoidSwitches, switchName},
		{"route.avoid_links", r.AvoidLinks, &out.AvoidLinks, allLinks},
		{"route.links", r.Links, &out.Links, oneLink},
	} {
		if len(list.refs) > maxRouteItems {
			return nil, refuse(ErrLimit, list.path, "%d items are more than the limit of %d", len(list.refs), maxRouteItems)
		}
		for i, ref := range list.refs {
			names, err := list.resolve(ref)
			if err != nil {
				return nil, within(list.path, i, refuse(ErrInvalid, "", "%v", err))
			}
			*list.into = append(*list.into, names...)
		}
	}
	if reflect.ValueOf(out).IsZero() {
		return nil, nil
	}
	return &out, nil
}

// routeChoices returns a route with only r's metric and kind of tree.
func routeChoices(r *Route) (out Route, err error) {
	if out.Metric, err = oneOf("route.metric", r.Metric, planner.Hops, planner.Weight, planner.Distance); err == nil {
		out.Tree, err = oneOf("route.tree", r.Tree, planner.Shortest, planner.Steiner)
	}
	return out, err
}

// oneOf returns the choice that value names, or "" for the first, the default.
func oneOf[T ~string](path, value string, choices ...T) (string, error) {
	value = fold(strings.TrimSpace(value))
	switch i := slices.Index(choices, T(value)); {
	case value == "" || i == 0:
		return "", nil
	case i < 0:
		return "", refuse(ErrInvalid, path, "%s is not one of %v", quote(value), choices)
	}
	return value, nil
}

// plannerRoute translates a route that checkRoute returned.
func plannerRoute(r *Route) *planner.Route {
	if r == nil {
		return nil
	}
	ports := func(names []string) (ports []topology.Port) {
		for _, name := range names {
			p, _ := parsePort(name)
			ports = append(ports, p)
		}
		return ports
	}
	return &planner.Route{
		Metric: planner.Metric(r.Metric), Tree: planner.TreeKind(r.Tree),
		Waypoints: r.Waypoints, AvoidSwitches: r.AvoidSwitches,
		AvoidLinks: ports(r.AvoidLinks), Links: ports(r.Links),
	}
}
