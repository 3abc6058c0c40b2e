// Package pipeline describes p4/yesno.p4 to the two ends of P4Runtime, the
// driver and the embedded switch: its objects, found by name in the P4Info, and
// its entries as comparable values.
package pipeline

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"

	"google.golang.org/protobuf/proto"

	dataplaneconfig "github.com/yesno-sdn/yesno/dataplane-config"
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
)

// The constants of yesno.p4, which explains them.
const (
	Name = "yesno"

	MaxPort     = dataplane.MaxUnlistedPort
	CPUPort     = MaxPort + 1
	LastLowPort = 8

	PortGroups = 1024
	WithHigh   = 256
	WithNext   = 512
	FloodGroup = 2
	WithCopy   = 1

	PortReplica       = 1
	NextReplica       = 2
	FloodReplica      = 3
	ControllerReplica = 4

	WaitPorts     = 505
	EgressThreads = 4

	LeftBare    = 512
	ArrivedBare = 1024
)

// Program is what a P4Info declares.
type Program struct {
	Name     string
	Tables   []*Table
	Actions  []*Action
	Counters []*Array
	Meters   []*Array
}

// Table is a match-action table.
type Table struct {
	ID     uint32
	Name   string
	Size   int
	Fields []*p4v1.P4Info_MatchField
	// Ternary is true when the entries have masks and priorities.
	Ternary bool
	// LPM is true when the last field is matched by the longest prefix.
	LPM bool
	// Counted is true when each entry has a counter.
	Counted bool

	actions []*p4v1.P4Info_ActionRef
	width   int // of all fields together, in bytes
}

// Action is what an entry can do.
type Action struct {
	ID     uint32
	Name   string
	Params []*p4v1.P4Info_Value
}

// Array is an array of counters or of meters.
type Array struct {
	ID   uint32
	Name string
	Size int
}

// Parse reads a binary P4Info.
func Parse(p4info []byte) (*Program, error) {
	var info p4v1.P4Info
	if err := proto.Unmarshal(p4info, &info); err != nil {
		return nil, fmt.Errorf("reading a P4Info: %w", err)
	}
	p := &Program{Name: info.GetProgram().GetName()}
	for _, t := range info.Tables {
		table := &Table{
			ID: t.Preamble.GetId(), Name: t.Preamble.GetName(), Size: int(t.Size), Fields: t.MatchFields,
			Counted: len(t.DirectResourceIds) > 0, actions: t.ActionRefs,
		}
		for _, f := range t.MatchFields {
			table.width += byteWidth(f.Bitwidth)
			table.Ternary = table.Ternary || f.Kind == p4v1.P4Info_MatchField_TERNARY
			table.LPM = f.Kind == p4v1.P4Info_MatchField_LPM
		}
		p.Tables = append(p.Tables, table)
	}
	for _, a := range info.Actions {
		p.Actions = append(p.Actions, &Action{a.Preamble.GetId(), a.Preamble.GetName(), a.Values})
	}
	for _, c := range info.Counters {
		p.Counters = append(p.Counters, &Array{c.Preamble.GetId(), c.Preamble.GetName(), int(c.Size)})
	}
	for _, m := range info.Meters {
		p.Meters = append(p.Meters, &Array{m.Preamble.GetId(), m.Preamble.GetName(), int(m.Size)})
	}
	return p, nil
}

func byteWidth(bits int32) int { return int(bits+7) / 8 }

// find returns the first element that matches, or nil.
func find[T any](list []*T, match func(*T) bool) *T {
	if i := slices.IndexFunc(list, match); i >= 0 {
		return list[i]
	}
	return nil
}

// Table returns the table with this ID, or nil.
func (p *Program) Table(id uint32) *Table {
	return find(p.Tables, func(t *Table) bool { return t.ID == id })
}

// Counter returns the counter array with this ID, or nil.
func (p *Program) Counter(id uint32) *Array {
	return find(p.Counters, func(c *Array) bool { return c.ID == id })
}

// Meter returns the meter array with this ID, or nil.
func (p *Program) Meter(id uint32) *Array {
	return find(p.Meters, func(m *Array) bool { return m.ID == id })
}

// Pipeline is yesno.p4. It is shared, and nothing in it may be changed.
type Pipeline struct {
	*Program
	// Config is what a switch is given. Its cookie is a hash of the rest.
	Config *p4v1.Pipeline

	InPorts, OutPorts, InVLANs, OutVLANs *Table
	Copies, HighIDs, HighFirst, HighLast *Table
	SendTree, InLinks, OutLinks, Shared  *Table
	Senders, Receivers, Claims           *Table
	Detours, DetourEnds                  *Table
	// LowIDs and LowForward are indexed by port, from 1.
	LowIDs     [LastLowPort + 1]*Table
	LowForward [LastLowPort + 1]*Action
	// Flows is indexed by kind of key, which is the order of precedence.
	Flows [flowKinds]*Table

	NoAction, FromFabric, Wrap, WrapCopies, Drop   *Action
	ToHost, ToFabric, SetHeader, EgressDrop        *Action
	FirstIs, LastIs                                *Action
	FromHost, FromVLANs, PutInVLAN, ToVLANs, Untag *Action
	Trust, Flood, FollowTree, RenewTTL             *Action
	WrapNoDetour, WrapCopiesNoDetour               *Action
	ToDetour, StartDetour, EndDetour               *Action

	Received, Sent, FloodsDropped, FloodMeters *Array
}

// Get returns the pipeline that is built into the binary.
var Get = sync.OnceValue(func() *Pipeline {
	program, err := Parse(dataplaneconfig.P4Info)
	if err != nil {
		panic(err)
	}
	table := func(name string) *Table {
		return must(name, find(program.Tables, func(t *Table) bool { return t.Name == name }))
	}
	action := func(name string) *Action {
		return must(name, find(program.Actions, func(a *Action) bool { return a.Name == name }))
	}
	array := func(name string) *Array {
		return must(name, find(slices.Concat(program.Counters, program.Meters), func(a *Array) bool { return a.Name == name }))
	}
	sum := sha256.Sum256(slices.Concat(dataplaneconfig.P4Info, dataplaneconfig.BMv2))
	p := &Pipeline{
		Program: program,
		Config: &p4v1.Pipeline{
			P4Info: dataplaneconfig.P4Info, DeviceConfig: dataplaneconfig.BMv2,
			Cookie: &p4v1.Cookie{Cookie: binary.BigEndian.Uint64(sum[:])},
		},
		InPorts: table("ingress.in_ports"), OutPorts: table("egress.out_ports"),
		InVLANs: table("ingress.enter.in_vlans"), OutVLANs: table("egress.out_vlans"),
		SendTree: table("ingress.enter.send_tree"), Shared: table("ingress.enter.shared"),
		InLinks: table("ingress.in_links"), OutLinks: table("egress.out_links"),
		Senders: table("ingress.enter.senders"), Receivers: table("egress.receivers"), Claims: table("ingress.enter.claims"),
		Copies: table("ingress.copies"), HighIDs: table("egress.ids_high"),
		HighFirst: table("ingress.high_first"), HighLast: table("ingress.high_last"),
		Detours: table("ingress.detours"), DetourEnds: table("ingress.detour_ends"),

		NoAction: action("NoAction"), FromFabric: action("ingress.from_fabric"), Drop: action("ingress.enter.drop"),
		Wrap: action("ingress.enter.wrap"), WrapCopies: action("ingress.enter.wrap_copies"),
		ToHost: action("egress.to_host"), ToFabric: action("egress.to_fabric"),
		SetHeader: action("ingress.set_header"), EgressDrop: action("egress.drop"),
		FirstIs: action("ingress.first_is"), LastIs: action("ingress.last_is"),
		FromHost: action("ingress.from_host"), FromVLANs: action("ingress.from_vlans"),
		PutInVLAN: action("ingress.enter.put_in_vlan"), ToVLANs: action("egress.to_vlans"), Untag: action("egress.untag"),
		Trust: action("ingress.enter.trust"), Flood: action("ingress.enter.flood"),
		FollowTree: action("ingress.follow_tree"), RenewTTL: action("ingress.renew_ttl"),
		WrapNoDetour: action("ingress.enter.wrap_no_detour"), WrapCopiesNoDetour: action("ingress.enter.wrap_copies_no_detour"),
		ToDetour: action("egress.to_detour"), StartDetour: action("ingress.start_detour"), EndDetour: action("ingress.end_detour"),

		Received: array("ingress.received"), Sent: array("egress.sent"),
		FloodsDropped: array("ingress.enter.floods_dropped"), FloodMeters: array("ingress.enter.flood_meters"),
	}
	for port := 1; port <= LastLowPort; port++ {
		p.LowIDs[port] = table(fmt.Sprint("ingress.ids_", port))
		p.LowForward[port] = action(fmt.Sprint("ingress.forward_", port))
	}
	for kind, name := range flowTableNames {
		p.Flows[kind] = table("ingress.enter." + name)
	}
	return p
})

func must[T any](name string, object *T) *T {
	if object == nil {
		panic("the built-in P4Info has no " + name)
	}
	return object
}

// AppendPort appends a port number as keys hold it.
func AppendPort(to []byte, port uint32) []byte {
	return binary.BigEndian.AppendUint16(to, uint16(port))
}
