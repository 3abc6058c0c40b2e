package control

import (
	"encoding/gob"
	"net/netip"
	"os"
	"reflect"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/planner"
)

// The switch and the controller are upgraded at different times. Gob would silently drop a field
// that has been renamed, so this reads what protocol 1 sent with every field set.
func TestRecordedMessagesAreReadWhole(t *testing.T) {
	h, ip, mac := planner.Header{1, 2, 3, 4}, netip.MustParseAddr("10.0.0.1"), [6]byte{2, 5: 1}
	key := dataplane.FlowKey{InPort: 1, IP: ip, Source: ip, MAC: mac, Protocol: 17, DstPort: 9, VLAN: dataplane.InVLAN(7), LaterFragments: true}
	station := dataplane.StationKey{Port: 1, VLAN: dataplane.InVLAN(7), MAC: mac}
	frame, counter := &Frame{Port: 1, Data: []byte("frame"), IsCopy: true}, dataplane.Counter{Packets: 1, Bytes: 2}
	counters := dataplane.PortCounters{Received: counter, Sent: counter}
	request := &Request{
		ID: 1, Op: Sync, Term: 2, Keys: []dataplane.FlowKey{key}, Ports: []uint32{3}, Frame: frame,
		Interfaces: []Interface{{Name: "eth1", Port: 1, Force: true}},
		Rules: dataplane.Rules{
			Ports: []dataplane.PortRule{{
				Port: 1, Fabric: true, NoFloods: true, VLANs: dataplane.PortVLANs{Untagged: 1, Tagged: []uint16{2}},
				IDs:    []planner.ID{{Table: 1, Select: h, SelectMask: h, Yes: h, No: []planner.Header{h}}},
				Detour: dataplane.Detour{Header: h, Via: 2, Hops: 3, Active: true}, DetourEnd: dataplane.DetourEnd{Header: h, From: 2},
			}},
			Flows: []dataplane.FlowRule{{Key: key, Headers: []planner.Header{h}, NoDetour: true}},
			Flood: &dataplane.FloodRule{
				Trees: []dataplane.Tree{{ID: 1, Links: []uint32{2}, RenewTTL: true}}, Send: 1, Rate: 2, CopyRate: 3,
				Shared: []netip.Prefix{netip.PrefixFrom(ip, 32)},
			},
			Stations:     []dataplane.StationRule{{StationKey: station, Addresses: []netip.Addr{ip}}},
			RemovedPorts: []uint32{2}, RemovedFlows: []dataplane.FlowKey{key}, RemovedStations: []dataplane.StationKey{station},
		},
	}
	report := &Report{
		ID: 1, Error: "error", Carrier: map[uint32]bool{1: true, 2: false}, Frame: frame, Written: 1, FlowsRemoved: 2, FloodsDropped: 3,
		Refused: map[dataplane.FlowKey]string{key: "full"}, FlowCounters: []dataplane.Counter{counter}, PortCounters: []dataplane.PortCounters{counters},
		Ports: []Port{{Number: 1, Interface: "eth1", State: "up", PortCounters: counters, FloodsDropped: 1, PacketInsDropped: 2}},
	}
	file, err := os.Open("testdata/protocol1.gob")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	decoder := gob.NewDecoder(file)
	for _, c := range [][2]any{{new(Request), request}, {new(Report), report}} {
		if err := decoder.Decode(c[0]); err != nil || !reflect.DeepEqual(c[0], c[1]) {
			t.Errorf("got %+v, %v; want %+v", c[0], err, c[1])
		}
	}
}
