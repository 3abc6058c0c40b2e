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
	want := []switchPort{
		{name: "eth1", number: 1, mtu: 1500},
		{name: "gw", number: 2, mtu: 1400, internal: true},
		{name: "yn1", number: 7, mtu: 1462, owner: owner{"cni-ab", types.GCAttachment{ContainerID: "c1", IfName: "eth0"}}},
		{name: "yn2", number: -1, owner: owner{scope: "cni-ab"}, problem: "no such device, sorry"},
	}
	if got, err := parsePorts(listing); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func FuzzParsePorts(f *testing.F) {
	f.Add(listing)
	f.Fuzz(func(t *testing.T, out string) {
		ports, _ := parsePorts(out)
		if mtu, err := new(config).containerMTU(ports, 0); err != nil || mtu > defaultMTU {
			t.Errorf("MTU %d, %v", mtu, err)
		}
	})
}
