package controller

import (
	"encoding/base64"
	"net/netip"
	"strings"

	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// The records of a [Store]. Their keys and JSON are the stored format: a field
// may be added, but any other change needs a new format version and a migration.
const (
	flowPrefix    = "flow/"
	hostPrefix    = "host/"
	stationPrefix = "station/"
	fabricKey     = "fabric"
	idsKey        = "ids"
)

func flowKey(name string) string { return flowPrefix + fold(name) }

func hostKey(name string) string { return hostPrefix + fold(name) }

// flowRecord holds the headers too: another plan might be as good, and after a
// restart the switch should be left with the one that it has.
type flowRecord struct {
	FlowSpec
	Automatic bool             `json:"automatic,omitempty"`
	Headers   []planner.Header `json:"headers,omitempty"`
}

func newFlowRecord(s *checkedSpec, automatic bool, r *route) flowRecord {
	record := flowRecord{FlowSpec: s.spec, Automatic: automatic}
	record.Match = matchOf(s.key)
	if r != nil {
		record.Headers = r.headers
	}
	return record
}

// hostRecord holds what was declared of a host, and what has been learned.
type hostRecord struct {
	HostSpec
	Origin  HostOrigin `json:"origin"`
	Learned struct {
		MAC       string         `json:"mac,omitempty"`
		Addresses []netip.Addr   `json:"addresses,omitempty"`
		At        *topology.Port `json:"at,omitempty"`
	} `json:"learned,omitzero"`
}

func newHostRecord(h *host) hostRecord {
	record := hostRecord{HostSpec: h.declaration(), Origin: h.origin}
	if !h.fixedMAC && h.mac != [6]byte{} {
		record.Learned.MAC = formatMAC(h.mac)
	}
	record.Learned.Addresses = append(record.Learned.Addresses, h.addresses[h.declared:]...)
	if h.pin.node == nil && h.port != nil {
		record.Learned.At = new(h.port.ref())
	}
	return record
}

// fabricRecord holds the links, and the host ports that are cleared to forward.
type fabricRecord struct {
	Links []linkRecord    `json:"links"`
	Edges []topology.Port `json:"edges"`
}

type linkRecord struct {
	A  topology.Port `json:"a"`
	B  topology.Port `json:"b"`
	Up bool          `json:"up"`
	// Cleared means that no header in a switch matches either port by accident.
	Cleared bool `json:"cleared"`
	// Shut means that it is down, and its rules are out of the switches.
	Shut bool `json:"shut,omitempty"`
}

func (c *Controller) newFabricRecord() fabricRecord {
	record := fabricRecord{Links: make([]linkRecord, len(c.links)), Edges: []topology.Port{}}
	for i, l := range c.links {
		record.Links[i] = linkRecord{l.a.ref(), l.b.ref(), l.state == LinkUp, l.a.cleared != 0 && l.b.cleared != 0, l.shut}
	}
	for _, p := range c.model.ports {
		if p.link == nil && p.cleared != 0 && p.current() {
			record.Edges = append(record.Edges, p.ref())
		}
	}
	return record
}

// idsRecord holds the allocation in use and, during a move, the other one.
type idsRecord struct {
	Current *storedIDs `json:"current"`
	Spare   *storedIDs `json:"spare,omitempty"`
	// Swapped means that the spare is the old allocation, not the next.
	Swapped bool `json:"swapped,omitempty"`
	// Provisional means that the first discovery was not over.
	Provisional bool `json:"provisional,omitempty"`
}

// document is a record whose value has yet to be encoded; nil deletes it.
type document struct {
	key   string
	value any
}

// document returns what a key should hold now. The value shares nothing that
// changes, so it can be encoded without the lock.
func (c *Controller) document(key string) document {
	d := document{key: key}
	if name, ok := strings.CutPrefix(key, flowPrefix); ok && c.flows[name] != nil {
		f := c.flows[name]
		d.value = newFlowRecord(f.checkedSpec, f.automatic, f.route)
	} else if name, ok := strings.CutPrefix(key, hostPrefix); ok && c.hosts[name] != nil {
		d.value = newHostRecord(c.hosts[name])
	} else if mac, ok := strings.CutPrefix(key, stationPrefix); ok {
		d.value = c.stationDocument(mac)
	} else if key == fabricKey {
		d.value = c.newFabricRecord()
	} else if key == idsKey {
		d.value = idsRecord{(*storedIDs)(c.model.ids), (*storedIDs)(c.migration.spare), c.migration.stage >= moving, c.migration.provisional}
	}
	return d
}

// storedIDs is an allocation as JSON: its binary form in base64.
type storedIDs planner.Allocation

func (s *storedIDs) MarshalText() ([]byte, error) {
	data, err := (*planner.Allocation)(s).MarshalBinary()
	return base64.StdEncoding.AppendEncode(nil, data), err
}

func (s *storedIDs) UnmarshalText(text []byte) error {
	data, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil {
		return err
	}
	return (*planner.Allocation)(s).UnmarshalBinary(data)
}
