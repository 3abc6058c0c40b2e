// Package topology describes a network of switches, links and hosts, reads it
// from the usual graph file formats, and generates regular ones.
package topology

import (
	"net/netip"
	"strconv"
)

// Topology is a network. Links are bidirectional, and parallel links are
// separate links.
type Topology struct {
	Name     string   `json:"name,omitempty"`
	Switches []Switch `json:"switches"`
	Links    []Link   `json:"links"`
	Hosts    []Host   `json:"hosts"`

	// Warnings lists what a reader skipped or assumed, one of each kind.
	Warnings []string `json:"-"`
	// Ignored sums up what the file holds and the topology does not, in
	// phrases such as "self-loops (2)".
	Ignored []string `json:"-"`
}

// Switch is a node that forwards.
type Switch struct {
	Name string `json:"name"`
	// Label is for display, and also names the switch where it is unique.
	Label string `json:"label,omitempty"`
	// Position is nil when the place is unknown.
	Position *Position `json:"position,omitempty"`
}

// Position is a place on Earth, in degrees.
type Position struct {
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
}

// Port is a numbered port of a switch. Numbers start at 1.
type Port struct {
	Switch string `json:"switch"`
	Number uint32 `json:"port"`
}

// String returns the port as "switch:number".
func (p Port) String() string {
	return p.Switch + ":" + strconv.FormatUint(uint64(p.Number), 10)
}

// Link joins ports of two different switches.
type Link struct {
	A Port `json:"a"`
	B Port `json:"b"`
	// Weight is the configured cost. Zero counts as 1.
	Weight float64 `json:"weight,omitempty"`
	// Distance is the length in kilometres, or zero when unknown.
	Distance float64 `json:"distance,omitempty"`
	// Capacity is the speed in Mbit/s, or zero when unknown. Routes do not
	// depend on it.
	Capacity float64 `json:"capacity,omitempty"`
}

// Host is an end system on a switch port.
type Host struct {
	Name string `json:"name"`
	Port Port   `json:"at"`
	// MAC is in lower case with colons.
	MAC string `json:"mac,omitempty"`
	// Addresses holds the host's IP addresses with their subnet lengths.
	Addresses []netip.Prefix `json:"addresses,omitempty"`
}
