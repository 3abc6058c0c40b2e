package record_test

import (
	"encoding/json"
	"net/netip"
	"reflect"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

func TestKeys(t *testing.T) {
	got := [...]string{record.FlowKey("TV"), record.HostKey("Zürich"), record.StationKey("02:00:00:00:00:01", 0), record.FabricKey, record.IDsKey}
	if want := [...]string{"flow/tv", "host/zürich", "station/02:00:00:00:00:01", "fabric", "ids"}; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestStationKeys(t *testing.T) {
	const mac = "02:00:00:00:00:01"
	for vlan, want := range map[uint16]string{0: "station/" + mac, 4094: "station/" + mac + ".4094"} {
		key := record.StationKey(mac, vlan)
		if gotMAC, gotVLAN := record.ParseStationKey(key); key != want || gotMAC != mac || gotVLAN != vlan {
			t.Errorf("the key is %q, which reads as %s and %d; want %q", key, gotMAC, gotVLAN, want)
		}
	}
}

// Users have this JSON in their stores, so a change here needs a migration.
func TestStoredJSON(t *testing.T) {
	ip, group := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("239.1.1.1")
	a, b := topology.Port{Switch: "s1", Number: 1}, topology.Port{Switch: "s2", Number: 2}
	host := record.Host{Declaration: record.Declaration{Name: "h1", MAC: "m", Addresses: []string{"a"}, Switch: "s1", Port: 3}, Origin: "api"}
	host.Learned.MAC, host.Learned.Addresses, host.Learned.At = "l", []netip.Addr{ip}, &a

	for want, value := range map[string]any{
		`{"source":"h1","receivers":[]}`: &record.Flow{Source: "h1", Receivers: []string{}},
		`{"name":"tv","source":"h1","receivers":["h2"],"match":{"destination":"d","protocol":"udp","port":5001,"source":"s"},` +
			`"route":{"metric":"hops","tree":"steiner","waypoints":["w"],"avoid_switches":["s"],"avoid_links":["a"],"links":["l"]},` +
			`"strict":true,"automatic":true,"headers":["0x0000000000000000000000000000000000000000000000000000000000000001"]}`: &record.Flow{
			Name: "tv", Source: "h1", Receivers: []string{"h2"}, Strict: true, Automatic: true,
			Match: &record.Match{Destination: "d", Protocol: "udp", Port: 5001, Source: "s"},
			Route: &record.Route{
				Metric: "hops", Tree: "steiner", Waypoints: []string{"w"},
				AvoidSwitches: []string{"s"}, AvoidLinks: []string{"a"}, Links: []string{"l"},
			},
			Headers: []planner.Header{planner.HeaderFromBytes([32]byte{31: 1})},
		},
		`{"origin":"learned"}`: &record.Host{Origin: "learned"},
		`{"name":"h1","mac":"m","addresses":["a"],"switch":"s1","port":3,"origin":"api",` +
			`"learned":{"mac":"l","addresses":["10.0.0.1"],"at":{"switch":"s1","port":1}}}`: &host,
		`{"mac":"m","router":true,"groups":[{"type":1,"group":"239.1.1.1","sources":["10.0.0.1"]},{"type":9,"group":"239.1.1.1"}]}`: &record.Station{
			MAC: "m", Router: true,
			Groups: []hostnet.Record{{Type: hostnet.IsInclude, Group: group, Sources: []netip.Addr{ip}}, {Type: hostnet.JoinV1, Group: group}},
		},
		`{"links":[{"a":{"switch":"s1","port":1},"b":{"switch":"s2","port":2},"up":true,"cleared":true,"shut":true}],` +
			`"edges":[{"switch":"s1","port":1}]}`: &record.Fabric{
			Links: []record.Link{{A: a, B: b, Up: true, Cleared: true, RulesRemoved: true}}, Edges: []topology.Port{a},
		},
		`{"current":null,"swapped":true,"provisional":true}`: &record.IDs{Swapped: true, Provisional: true},
	} {
		if got, err := json.Marshal(value); err != nil || string(got) != want {
			t.Errorf("got  %s, %v\nwant %s", got, err, want)
		}
		read := reflect.New(reflect.TypeOf(value).Elem()).Interface()
		if err := json.Unmarshal([]byte(want), read); err != nil || !reflect.DeepEqual(read, value) {
			t.Errorf("%s reads as %+v, %v", want, read, err)
		}
	}
}

func TestDamagedAllocationIsRefused(t *testing.T) {
	for _, text := range []string{`{"current":"not base64"}`, `{"current":"AAAA"}`} {
		if json.Unmarshal([]byte(text), new(record.IDs)) == nil {
			t.Errorf("%s was read", text)
		}
	}
}

func TestEveryDeclaredFieldIsStored(t *testing.T) {
	for spec, stored := range map[reflect.Type]reflect.Type{
		reflect.TypeFor[controller.FlowSpec](): reflect.TypeFor[record.Flow](),
		reflect.TypeFor[controller.Match]():    reflect.TypeFor[record.Match](),
		reflect.TypeFor[controller.Route]():    reflect.TypeFor[record.Route](),
		reflect.TypeFor[controller.HostSpec](): reflect.TypeFor[record.Declaration](),
	} {
		for _, field := range reflect.VisibleFields(spec) {
			if twin, ok := stored.FieldByName(field.Name); !ok || twin.Type.Kind() != field.Type.Kind() {
				t.Errorf("%v.%s would be lost in a restart: add it to %v, and to the controller's conversions", spec, field.Name, stored)
			}
		}
	}
}
