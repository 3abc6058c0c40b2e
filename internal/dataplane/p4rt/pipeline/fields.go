package pipeline

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

// The kinds of flow key, which index [Pipeline.Flows].
const (
	IPPort = iota
	IPFragment
	IPProtocol
	IP
	MACPort
	MACFragment
	MACProtocol
	MAC
	IPSource
	flowKinds
)

var flowTableNames = [flowKinds]string{
	"flows_ip_port", "fragments_ip", "flows_ip_protocol", "flows_ip",
	"flows_mac_port", "fragments_mac", "flows_mac_protocol", "flows_mac", "flows_ip_source",
}

// IsFlow reports whether t is one of the flow tables, which include those for fragments.
func (p *Pipeline) IsFlow(t *Table) bool { return slices.Contains(p.Flows[:], t) }

// IsFragments reports whether t holds rules for later fragments.
func (p *Pipeline) IsFragments(t *Table) bool {
	return t == p.Flows[IPFragment] || t == p.Flows[MACFragment]
}

// Fields is all that the tables of flows and of stations can match.
type Fields struct {
	Port uint32
	// IPVersion is 4 or 6. An IPv4 address fills the last four bytes.
	IPVersion  uint8
	IP, Source [16]byte
	MAC        [6]byte
	Protocol   uint8
	DstPort    uint16
	// FragmentProtocol is set for later fragments alone.
	FragmentProtocol uint8
	VLAN             dataplane.VLANMatch
}

// SetAddresses sets the IP version, address and source.
func (f *Fields) SetAddresses(ip, source netip.Addr) {
	f.IPVersion, f.IP, f.Source = 6, ip.As16(), source.As16()
	if ip.Is4() {
		f.IPVersion = 4
		clear(f.IP[:12])
		clear(f.Source[:12])
	}
}

// Key returns the key of these fields in a table.
func (f *Fields) Key(t *Table) Key { return Key{t, string(f.AppendMatch(make([]byte, 0, 48), t))} }

// AppendMatch appends the [Key.Match] of these fields in a table.
func (f *Fields) AppendMatch(to []byte, t *Table) []byte {
	for _, field := range t.Fields {
		switch field.Name {
		case "in_port", "port":
			to = AppendPort(to, f.Port)
		case "ip_version":
			to = append(to, f.IPVersion)
		case "ip":
			to = append(to, f.IP[:]...)
		case "source":
			to = append(to, f.Source[:]...)
		case "mac":
			to = append(to, f.MAC[:]...)
		case "protocol":
			to = append(to, f.Protocol)
		case "dst_port":
			to = binary.BigEndian.AppendUint16(to, f.DstPort)
		case "fragment_protocol":
			to = append(to, f.FragmentProtocol)
		case "vlan":
			// The prefix is the whole field for one VLAN, and empty for any.
			id, one := f.VLAN.ID()
			if to = append(binary.BigEndian.AppendUint16(to, id), 0); one {
				to[len(to)-1] = byte(field.Bitwidth)
			}
		default:
			panic(t.Name + " has the unknown field " + field.Name)
		}
	}
	return to
}
