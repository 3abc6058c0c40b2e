package cli

import (
	"testing"

	"github.com/yesno-sdn/yesno/controller"
)

func TestALearnedHostHasTheVLANsOfItsPort(t *testing.T) {
	hosts := []controller.Host{
		{HostSpec: controller.HostSpec{Name: "learned", Switch: "s1", Port: 9}},
		{HostSpec: controller.HostSpec{Name: "declared", Switch: "s1", Port: 9, VLAN: 10}},
		{HostSpec: controller.HostSpec{Name: "elsewhere", Switch: "s1", Port: 8}},
	}
	for i, want := range []uint16{10, 10, 0} {
		if got := portVLANs(hosts)(hosts[i]).Untagged; got != want {
			t.Errorf("%s is in VLAN %d, want %d", hosts[i].Name, got, want)
		}
	}
}
