package topology

import (
	"cmp"
	"math"
	"strconv"
	"strings"
)

// An attribute is something that we use of what graph files say about a node
// or an edge.
type attribute int

const (
	attrID attribute = iota
	attrSource
	attrTarget
	attrLabel
	attrName
	attrLatitude
	attrLongitude
	attrWeight
	attrDistance
	attrValue
	attrCapacity
	attrBitRate
	attrRole
	attrIsHost
	attrMAC
	attrAddress
	attributeCount
)

// attributeNames holds each attribute's names, the preferred one first.
var attributeNames = [attributeCount][]string{
	attrID:        {"id"},
	attrSource:    {"source"},
	attrTarget:    {"target"},
	attrLabel:     {"label"},
	attrName:      {"name"},
	attrLatitude:  {"latitude", "lat"},
	attrLongitude: {"longitude", "lon", "lng", "long"},
	attrWeight:    {"weight", "cost", "metric", "igp_metric", "ospf_cost"},
	attrDistance:  {"distance", "dist", "length"},
	attrValue:     {"value"},
	attrCapacity:  {"capacity", "bandwidth", "bw", "speed"},
	attrBitRate:   {"linkspeedraw"},
	attrRole:      {"type", "device_type", "devicetype", "node_type", "nodetype", "role", "kind", "function"},
	attrIsHost:    {"ishost", "is_host"},
	attrMAC:       {"mac"},
	attrAddress:   {"ip", "ip_address", "ipv4"},
}

// An element is a node or an edge of a graph file.
type element struct {
	at     place
	values [attributeCount]value
	// host is set on a node that is no switch.
	host bool
	// forwards is set on a node that is marked as a switch or a router, whatever else it is called.
	forwards bool
	// ends holds what an edge says of its source and its target.
	ends [2]end
	// unused names the attributes that we have no use for.
	unused []string
}

// An end is an interface at one end of an edge. Any field may be empty.
type end struct{ port, mac, address string }

type value struct {
	text string
	at   place
	rank int // of the name that it was given under
}

type rankedAttribute struct {
	attribute
	rank int
}

var attributesByName = func() map[string]rankedAttribute {
	index := make(map[string]rankedAttribute)
	for a, names := range attributeNames {
		for rank, name := range names {
			index[name] = rankedAttribute{attribute(a), rank}
		}
	}
	return index
}()

// findAttribute returns the attribute that has a name, and the name's rank.
func findAttribute(name string) (a attribute, rank int, ok bool) {
	found, ok := attributesByName[strings.ToLower(strings.TrimSpace(name))]
	return found.attribute, found.rank, ok
}

// set records a value, unless we have no use for it or already have one under
// as good a name.
func (e *element) set(name, text string, at place) {
	a, rank, ok := findAttribute(name)
	text = strings.TrimSpace(text)
	old := e.values[a]
	if ok && (old.text == "" || old.rank != rank) { // a default comes after the node's own value
		e.forwards = e.forwards || marksSwitch(a, text)
		e.host = (e.host || marksHost(a, text)) && !e.forwards
	}
	switch {
	case text == "":
	case !ok:
		if len(e.unused) < maxUnused {
			e.unused = append(e.unused, name)
		}
	case old.text == "" || rank < old.rank:
		e.values[a] = value{text, at, rank}
	}
}

// replace is set for formats in which the last value of a name wins.
func (e *element) replace(name, text string, at place) {
	if a, rank, ok := findAttribute(name); ok && e.values[a].rank == rank {
		e.host, e.forwards = e.host && !marksHost(a, e.text(a)), e.forwards && !marksSwitch(a, e.text(a))
		e.values[a] = value{}
	}
	e.set(name, text, at)
}

// isGap reports whether text is empty, or what Python or R writes for a gap.
func isGap(text string) bool {
	switch strings.ToLower(text) {
	case "", "none", "null", "na", "n/a", "nan":
		return true
	}
	return false
}

func (e *element) text(a attribute) string { return e.values[a].text }

func (e *element) label() string { return cmp.Or(e.text(attrLabel), e.text(attrName)) }

// number returns a numeric attribute, or NaN if it is missing.
func (e *element) number(a attribute) (float64, error) {
	v := e.values[a]
	if isGap(v.text) {
		return math.NaN(), nil
	}
	x, err := strconv.ParseFloat(v.text, 64)
	if err != nil {
		return 0, errorAt(v.at, "the %s %s is not a number such as 12.5", attributeNames[a][v.rank], quote(v.text))
	}
	return x, nil
}

func (e *element) numbers(a, b attribute) (x, y float64, err error) {
	if x, err = e.number(a); err == nil {
		y, err = e.number(b)
	}
	return x, y, err
}
