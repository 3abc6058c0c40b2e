//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/ovstest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// cableMTU has room for a detour and a VLAN tag.
const cableMTU = siteHostMTU + 80

// addOVS makes a machine that runs Open vSwitch, with no bridge yet.
func (s *site) addOVS(machine string) *ovstest.Node {
	node := ovstest.Start(s.t)
	s.Namespaces[machine] = fmt.Sprintf("/proc/%d/ns", node.Process.Pid)
	return node
}

// addPlainHost makes a host for a switch that cannot finish its frames.
func (s *site) addPlainHost(name, machine string) {
	s.addHost(name, machine, siteHostMTU)
	s.finishFrames(name, device(name))
}

// addCable joins two switches' machines. The ends are called NAME-a and NAME-b.
func (s *site) addCable(name, a, b string) { s.addVeth(a, name+"-a", b, name+"-b", cableMTU) }

// TestTunnelsWithCables has a chain of cables between two nodes, through Open vSwitch and then
// BMv2 where there is one. The chain and the tunnels make cycles, and the nodes are enough for relays.
func TestTunnelsWithCables(t *testing.T) {
	overlap(t)
	s := newSite(t)
	nodes, _ := s.addNodes(8)
	rack := s.addOVS("rack")
	s.addPlainHost("on-ovs", "rack")
	s.addCable("first", nodes[0], "rack")
	s.addCable("last", "rack", nodes[1])
	s.ports[nodes[0]] = append(s.ports[nodes[0]], "first-a")
	s.ports[nodes[1]] = append(s.ports[nodes[1]], "last-b")

	var switches []endpoint
	onward := "last-a"
	if hasBMv2(widestKind(t)) {
		s.addPlainHost("on-bmv2", "rack")
		s.addCable("middle", "rack", "rack")
		onward = "middle-a"
		p4 := rack.StartBMv2(map[uint32]string{1: "on-bmv2", 2: "middle-b", 3: "last-a"})
		switches = append(switches, endpoint{bmv2, "p4runtime", p4.Address})
	}
	switches = append(switches, endpoint{ovs, ovs, rack.AddBridge("br0", map[uint32]string{1: "on-ovs", 2: "first-b", 3: onward})})
	s.startController(switches...)
	s.join(nodes...)
	cables := len(switches) + 1
	s.awaitLinks(tunnelsAmong(len(nodes)) + cables)

	far := s.hostOn(nodes[5])
	for _, host := range s.hostNames()[len(nodes):] {
		s.ping(far, s.ipv4(host), "-M", "do", "-s", fmt.Sprint(siteFullSize))
		s.expectTCP(far, host, s.ipv4(host))
	}

	// Streams go from the cables into the tunnels, and out of them, to a group and by floods.
	streams := map[*stream][]string{}
	for i, source := range []string{"on-ovs", far} {
		other := s.hostOn(nodes[2])
		multicast, broadcast := s.newStream(source, fmt.Sprint("239.1.2.", i)), s.newStream(source, "10.0.0.255")
		streams[multicast], streams[broadcast] = without(s.hostNames(), source, other), without(s.hostNames(), source)
		multicast.tap(other)
	}
	for stream, receivers := range streams {
		stream.size = siteFullSize
		stream.listen(receivers...)
		stream.run(4 * pace)
		if group := stream.to.Addr(); group.IsMulticast() {
			s.awaitGroup(stream.source, group.String(), len(receivers))
		}
	}
	expectStreams := func() {
		firsts := map[*stream]int{}
		for stream, receivers := range streams {
			firsts[stream] = stream.reach(receivers...)
		}
		for stream, receivers := range streams {
			stream.expect(firsts[stream], stream.pass(5), receivers...)
			stream.expectNoLeak()
		}
	}
	expectStreams()

	s.ip(nodes[0], "link set first-a down")
	s.awaitLinks(tunnelsAmong(len(nodes)) + cables - 1)
	expectStreams()
}

// TestOVSTunnelByHand runs the commands of docs/ovs.md on two machines that share only a router.
func TestOVSTunnelByHand(t *testing.T) {
	overlap(t)
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "ovs.md"))
	check(t, err)
	_, section, _ := strings.Cut(string(page), "\n## A tunnel as a link\n")
	section, _, _ = strings.Cut(section, "\n## ")
	var script string
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(section, -1) {
		script += block[1]
	}

	s := newSite(t)
	machines := []string{"west", "east"}
	var nodes []*ovstest.Node
	for _, machine := range machines {
		nodes = append(nodes, s.addOVS(machine))
		s.addUplink(machine)
		s.finishFrames("router", machine)
		s.addPlainHost("in-"+machine, machine)
	}
	var switches []endpoint
	for i, machine := range machines {
		switches = append(switches, endpoint{machine, ovs, nodes[i].AddBridge("br-yesno", map[uint32]string{1: "in-" + machine})})
		own, other := s.addresses[machine], s.addresses[machines[1-i]]
		here := strings.NewReplacer("eth0", "uplink", "10.1.1.2", own.String(), "10.1.1.1", own.Prev().String(), "10.1.2.2", other.String())
		nodes[i].Run("sh", "-ec", here.Replace(script))
	}
	s.startController(switches...)
	s.awaitLinks(1)

	from, to := "in-west", "in-east"
	s.ping(from, s.ipv4(to), "-M", "do", "-s", fmt.Sprint(siteFullSize))
	s.expectTCP(from, to, s.ipv4(to))
	s.expectTCP(to, from, s.ipv6(from))
	stream := s.newStream(from, "239.1.2.3")
	stream.size = siteFullSize
	stream.listen(to)
	stream.run(pace)
	s.awaitGroup(from, stream.to.Addr().String(), 1)
	stream.expect(stream.reach(to), stream.pass(20), to)
	if links := s.topology().Links; slices.ContainsFunc(links, func(l controller.Link) bool { return l.Problem != "" }) {
		t.Errorf("the links are %+v, want no problem", links)
	}

	// A tunnel has no carrier, so only probes can find that it has failed.
	s.silence("east")
	s.awaitLinks(0)
	s.restore("east")
	s.awaitLinks(1)
	stream.expect(stream.reach(to), stream.pass(20), to)
}
