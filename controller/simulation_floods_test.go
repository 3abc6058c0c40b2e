package controller_test

import (
	"bytes"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"testing/synctest"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
	"github.com/yesno-sdn/yesno/topology"
)

var simulatedVLANs = []uint16{0, 10, 20}

// chooseVLANs gives a host a MAC address, and makes its port an access port, a trunk or neither.
func (s *simulation) chooseVLANs(host *controller.HostSpec) {
	host.MAC = fmt.Sprintf("06:00:00:00:%02x:%02x", s.steps>>8, s.steps&0xff)
	switch vlan := pick(s, simulatedVLANs[1:]); s.random.IntN(3) {
	case 0:
		host.VLAN = vlan
	case 1:
		host.Trunk = []uint16{vlan}
	}
}

func portOf(h controller.HostSpec) topology.Port {
	return topology.Port{Switch: h.Switch, Number: h.Port}
}

// onWire returns an untagged frame as it is in a VLAN at a host's port, or nil if the
// port does not carry that VLAN.
func onWire(h controller.HostSpec, vlan uint16, frame []byte) []byte {
	switch isOpen := h.VLAN == 0 && h.Trunk == nil; {
	case vlan == 0 && isOpen || vlan != 0 && vlan == h.VLAN:
		return frame
	case vlan != 0 && isOpen || slices.Contains(h.Trunk, vlan):
		return hosttest.Tagged(frame, int(vlan))
	}
	return nil
}

func (s *simulation) macOf(h controller.HostSpec) [6]byte {
	mac, err := net.ParseMAC(h.MAC)
	must(s.t, err)
	return [6]byte(mac)
}

// flood sends a broadcast or a unicast frame with no flow, in some VLAN. Whatever state
// the network is in, no host may get it twice or in another VLAN. Once it has settled, the
// right hosts must get it, and no others.
func (s *simulation) flood(settled bool) {
	names := slices.Sorted(maps.Keys(s.hosts))
	from, to, vlan := s.hosts[pick(s, names)], s.hosts[pick(s, names)], pick(s, simulatedVLANs)
	// Unicast waits for a settled network, where its flow can be taken out again.
	destination, payload := hosttest.Everyone, fmt.Sprint("flood ", s.floods, ".")
	if s.floods++; settled && s.random.IntN(2) == 0 && onWire(to, vlan, []byte("any frame at all")) != nil {
		destination = s.macOf(to)
	}
	frame := hosttest.Host{MAC: s.macOf(from)}.Ethernet(destination, 0x88b5, []byte(payload))
	if onWire(from, vlan, frame) == nil || s.stopped[from.Switch] {
		return
	}

	var mu sync.Mutex
	heard := map[topology.Port][][]byte{}
	defer s.Listen(func(port topology.Port, got []byte) {
		mu.Lock()
		defer mu.Unlock()
		if bytes.HasSuffix(got, []byte(payload)) {
			heard[port] = append(heard[port], got)
		}
	})()
	s.Bed.Fabric.Send(portOf(from), bytes.Clone(onWire(from, vlan, frame)))
	synctest.Wait()
	mu.Lock()
	defer mu.Unlock()

	reachable := s.reachable(from.Switch)
	for _, h := range s.hosts {
		got, want := heard[portOf(h)], onWire(h, vlan, frame)
		if h.Name == from.Name || settled && (!reachable[h.Switch] || destination != hosttest.Everyone && h.Name != to.Name) {
			want = nil
		}
		switch {
		case len(got) > 1:
			s.t.Fatalf("step %d: %s heard a frame from %s %d times", s.steps, h.Name, from.Name, len(got))
		case !settled && (len(got) == 0 || !s.inForce[h.Name] || !s.inForce[from.Name]):
		case !bytes.Equal(slices.Concat(got...), want):
			s.t.Fatalf("step %d: %+v heard %x from %+v in VLAN %d; want %x", s.steps, h, got, from, vlan, want)
		}
	}
}

// checkFloods checks floods on a settled network, and removes the flows that they cause.
func (s *simulation) checkFloods() {
	for name := range s.hosts {
		s.inForce[name] = true
	}
	for range 3 {
		s.flood(true)
	}
	flows, _, _, err := s.Controller.Flows(controller.FlowQuery{Automatic: new(true)})
	must(s.t, err)
	for _, flow := range flows {
		must(s.t, s.Controller.DeleteFlow(s.t.Context(), flow.Name, ""))
	}
}
