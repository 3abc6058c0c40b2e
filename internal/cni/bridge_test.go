//go:build linux

package cni

import (
	"slices"
	"testing"

	"github.com/containernetworking/cni/pkg/types"
)

const listing = `eth1
gw
yn1
yn2
br,65534,1500,internal,,
eth1,1,1500,,,
gw,2,1400,internal,,
elsewhere,1,576,,,
yn1,7,1462,,container_id=c1 container_ifname=eth0 yesno-cni=cni-ab,
yn2,-1,,,yesno-cni=cni-ab,"no such device, sorry"`

func TestParsePorts(t *testing.T) {
	want := []bridgePort{
		{name: "eth1", number: 1, mtu: 1500},
		{name: "gw", number: 2, mtu: 1400, internal: true},
		{name: "yn1", number: 7, mtu: 1462, scope: "cni-ab", attachment: types.GCAttachment{ContainerID: "c1", IfName: "eth0"}},
		{name: "yn2", number: -1, scope: "cni-ab", problem: "no such device, sorry"},
	}
	if got, err := parsePorts(listing); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestContainerMTU(t *testing.T) {
	ports, jumbo := must(parsePorts(listing)), bridgePort{mtu: 9000}
	for _, test := range []struct {
		ports      []bridgePort
		asked, got int
	}{
		{nil, 0, 1500}, {nil, 9000, 9000}, {ports, 0, 1462}, {ports, 1462, 1462}, {ports, 1463, 0},
		{[]bridgePort{jumbo}, 0, 1500}, {append(ports, jumbo), 0, 1462}, {append(ports, jumbo), 8962, 8962},
	} {
		if got, err := (&config{MTU: test.asked}).containerMTU(test.ports); got != test.got || (err != nil) != (got == 0) {
			t.Errorf("%+v: got %d, %v", test, got, err)
		}
	}
}

func TestContainerMTULeavesRoomForDetours(t *testing.T) {
	for _, test := range []struct{ link, asked, got int }{
		{1500, 0, 1420}, {1538, 0, 1458}, {1580, 0, 1500}, {9000, 0, 1500}, {1580, 1500, 1500}, {1579, 1500, 0},
	} {
		c := &config{MTU: test.asked, FastReroute: true}
		if got, err := c.containerMTU([]bridgePort{{mtu: test.link}}); got != test.got || (err != nil) != (got == 0) {
			t.Errorf("%+v: got %d, %v", test, got, err)
		}
	}
}

func FuzzParsePorts(f *testing.F) {
	f.Add(listing)
	f.Fuzz(func(t *testing.T, out string) {
		ports, _ := parsePorts(out)
		if mtu, err := new(config).containerMTU(ports); err != nil || mtu > defaultMTU {
			t.Errorf("MTU %d, %v", mtu, err)
		}
	})
}
