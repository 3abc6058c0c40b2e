package pipeline

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
	"github.com/yesno-sdn/yesno/planner"
)

// PortKey returns a port's key in InPorts, OutPorts or Detours.
func PortKey(t *Table, port uint32) Key { return Key{t, string(AppendPort(nil, port))} }

// VLANKey returns the key of a port's VLAN in InVLANs or OutVLANs.
func VLANKey(t *Table, port uint32, vlan uint16) Key {
	return Key{t, string(binary.BigEndian.AppendUint16(AppendPort(nil, port), vlan))}
}

// VLANCall returns a call of PutInVLAN.
func (p *Pipeline) VLANCall(vlan uint16) Call {
	return Call{p.PutInVLAN, string(binary.BigEndian.AppendUint16(nil, vlan))}
}

// HeaderCall returns a call of Wrap, WrapNoDetour or SetHeader.
func HeaderCall(a *Action, h planner.Header) Call {
	b := h.Bytes()
	return Call{a, string(b[:])}
}

// Header returns the argument of a [HeaderCall].
func (c Call) Header() planner.Header { return header(c.Args) }

func header(s string) planner.Header { return planner.HeaderFromBytes([32]byte([]byte(s))) }

// CopiesCall returns a call of WrapCopies or WrapCopiesNoDetour.
func CopiesCall(a *Action, set uint32, count int) Call {
	args := binary.BigEndian.AppendUint32(nil, set)
	return Call{a, string(binary.BigEndian.AppendUint16(args, uint16(count)))}
}

// Copies returns the arguments of a [CopiesCall].
func (c Call) Copies() (set uint32, count int) {
	return p4v1.Uint(c.Args[:4]), int(p4v1.Uint(c.Args[4:]))
}

// CopyKey returns the key of one copy of a set.
func (p *Pipeline) CopyKey(set, slot uint32) Key {
	return Key{p.Copies, string(AppendPort(binary.BigEndian.AppendUint32(nil, set), slot))}
}

// CopySet returns the set that a key of Copies belongs to.
func (k Key) CopySet() uint32 { return p4v1.Uint(k.Match[:4]) }

// IDMatch is the key of one of a port's forward and veto entries.
type IDMatch struct {
	Port        uint32
	Value, Mask planner.Header
	Priority    int32
}

// IDKey returns m's key, in the table that its port uses.
func (p *Pipeline) IDKey(m IDMatch) Key {
	value, mask := m.Value.Bytes(), m.Mask.Bytes()
	if m.Port <= LastLowPort {
		return ternaryKey(p.LowIDs[m.Port], value[:], mask[:], m.Priority)
	}
	return ternaryKey(p.HighIDs, append(AppendPort(nil, m.Port), value[:]...), append([]byte{0, 0}, mask[:]...), m.Priority)
}

// BoundKey returns m's key in HighFirst or HighLast, which match no port.
func BoundKey(t *Table, m IDMatch) Key {
	value, mask := m.Value.Bytes(), m.Mask.Bytes()
	return ternaryKey(t, value[:], mask[:], m.Priority)
}

// PortCall returns a call of FirstIs, LastIs or EndDetour.
func PortCall(a *Action, port uint32) Call { return Call{a, string(AppendPort(nil, port))} }

// IDMatch is the reverse of IDKey, for a key of any ternary table. The port is
// zero in HighFirst and HighLast.
func (p *Pipeline) IDMatch(k Key) IDMatch {
	width := k.Table.width
	m := IDMatch{Value: header(k.Match[width-32:][:32]), Mask: header(k.Match[2*width-32:][:32]), Priority: k.Priority()}
	if k.Table == p.HighIDs {
		m.Port = p4v1.Uint(k.Match[:2])
	} else if port := slices.Index(p.LowIDs[:], k.Table); port > 0 {
		m.Port = uint32(port)
	}
	return m
}

// IDCalls returns the calls of a port's forward entries and veto entries.
func (p *Pipeline) IDCalls(port uint32) (forward, veto Call) {
	if port <= LastLowPort {
		return Call{Action: p.LowForward[port]}, Call{Action: p.NoAction}
	}
	return Call{Action: p.NoAction}, Call{Action: p.EgressDrop}
}

// Replica is a member of a multicast group.
type Replica struct{ Instance, Port uint32 }

// Replicas returns a group's members, sorted by instance and then by port.
func Replicas(group *p4v1.MulticastGroup) []Replica {
	replicas := make([]Replica, len(group.GetReplicas()))
	for i, r := range group.GetReplicas() {
		replicas[i] = Replica{r.Instance, r.PortNumber()}
	}
	slices.SortFunc(replicas, func(a, b Replica) int {
		return cmp.Or(cmp.Compare(a.Instance, b.Instance), cmp.Compare(a.Port, b.Port))
	})
	return replicas
}

// GroupEntity returns a multicast group as P4Runtime has it. With ID zero it
// reads all groups.
func GroupEntity(id uint32, replicas []Replica) *p4v1.Entity {
	group := &p4v1.MulticastGroup{Id: id}
	for _, r := range replicas {
		group.Replicas = append(group.Replicas, &p4v1.Replica{
			PortKind: &p4v1.Replica_EgressPort{EgressPort: r.Port}, Instance: r.Instance,
		})
	}
	return &p4v1.Entity{ReplicationEntry: &p4v1.ReplicationEntry{MulticastGroup: group}}
}
