//go:build linux

package cni

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	current "github.com/containernetworking/cni/pkg/types/100"
	"github.com/containernetworking/plugins/pkg/ns"

	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// image is the one that the manual names. The test imports a stand-in, and pulls nothing.
const image = "docker.io/library/busybox"

const importImage = `
mkdir -p image/bin image/etc
for file in $(ldd $(command -v busybox) | grep -o '/[^ ]*'); do install -D $file image$file; done
cp $(command -v busybox) image/bin
for name in httpd wget sleep; do ln -s busybox image/bin/$name; done
tar -C image -c . | podman import -q - ` + image

// TestPodman follows "Set up" in docs/overlay.md, on machines that share only a router.
func TestPodman(t *testing.T) {
	testenv.Require(t, "root", "ebpf", "podman", "cni-plugins", "busybox", "avahi")
	needPing(t)
	nodes := followSetUp(t)

	sender := nodes[0].podmanContainer("web")
	var members, others []*container
	for _, n := range nodes {
		n.run("podman run -d --name other --network yesno " + image + " sleep 600")
		others = append(others, n.podmanContainer("other"))
	}
	for _, n := range nodes[1:] {
		members = append(members, n.startAvahi())
	}
	if mtu := sender.result.Interfaces[containerEnd].Mtu; mtu != 1370 {
		t.Errorf("over a network of 1500 the MTU is %d, want 1370", mtu)
	}

	for family, group := range groups {
		ring := []*container{sender, members[0], members[1], sender}
		for i, from := range ring[:3] {
			succeed(t, "ping", from.ping(ring[i+1].address(family)))
			transfer(t, from, ring[i+1], family)
		}
		var captures []*capture
		for _, box := range append(members[:1:1], others...) {
			captures = append(captures, box.capture(t))
		}
		multicast(t, group, sender, members)
		for i, p := range captures {
			if got, isMember := p.has(sentTo(group.IP)), i == 0; got != isMember {
				t.Errorf("capture %d has packets for %s: %v, want %v", i, group, got, isMember)
			}
		}
	}

	nodes[1].expectMDNS("RESOLVE-HOSTNAME-IPV4 node3.local", members[1].address(ipv4))
	nodes[2].expectMDNS("RESOLVE-HOSTNAME-IPV6 node2.local", members[0].address(ipv6))

	testSecondNetwork(t, nodes, sender, members[0])

	nodes[1].run("podman rm --all --force --time 0")
	if left := nodes[1].output("{ ip -oneline link; ./yesno-controller switch ports; ls /var/lib/cni/networks/yesno; }"); regexp.MustCompile(`\byn|10\.77\.|fd77`).MatchString(left) {
		t.Errorf("removed containers have left something:\n%s", left)
	}
}

// testSecondNetwork copies the network into a VLAN, whose tag must fit into the tunnels too.
func testSecondNetwork(t *testing.T, nodes []*machine, first, neighbour *container) {
	var blue []*container
	for _, n := range nodes[:2] {
		n.run(`sed 's/"name": "yesno"/"name": "blue"/; s/"driver"/"vlan": 10, &/' /etc/cni/net.d/yesno.conflist >/etc/cni/net.d/blue.conflist
			podman run -d --name blue --network blue ` + image + " sleep 600")
		blue = append(blue, n.podmanContainer("blue"))
	}
	atFirst, atBlue := first.capture(t), blue[0].capture(t)
	for family, group := range groups {
		if !blue[0].address(family).Equal(first.address(family)) {
			t.Fatalf("the networks begin at %s and %s", first.address(family), blue[0].address(family))
		}
		first.join(t, group)
		succeed(t, "ping", blue[1].ping(blue[0].address(family)))
		transfer(t, blue[1], blue[0], family)
		multicast(t, group, blue[1], blue[:1])
		// A port with no VLAN gets every VLAN's floods, but not its groups.
		if atFirst.has(func(frame []byte) bool { return sentBy(blue[1])(frame) && sentTo(group.IP)(frame) }) {
			t.Errorf("the first network got the second's packets for %s", group)
		}
		blue[0].join(t, group)
		multicast(t, group, neighbour, []*container{first})
	}
	if !atBlue.has(sentBy(blue[1])) || atBlue.has(sentBy(neighbour)) {
		t.Error("the second network must hear itself, and not the first")
	}
}

// followSetUp runs the page's commands, but for apt-get, and returns the three nodes.
func followSetUp(t *testing.T) (nodes []*machine) {
	_, page, _ := strings.Cut(string(must(os.ReadFile(filepath.Join(testenv.Root(), "docs", "overlay.md")))), "\n## Set up\n")
	page, _, _ = strings.Cut(page, "\n## ")
	page = regexp.MustCompile(`(?m)^apt-get .*\n`).ReplaceAllString(page, "")
	blocks := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(page, -1)
	if len(blocks) != 5 {
		t.Fatalf("the section has %d blocks of commands, and the test knows where to run 5", len(blocks))
	}
	serve, install, join, runServer, runClient := blocks[0][1], blocks[1][1], blocks[2][1], blocks[3][1], blocks[4][1]

	unpack := fmt.Sprintf("ln -s %q %q .", testenv.Build(t, "yesno-controller"), testenv.Build(t, "yesno-cni"))
	router := startRouter(t)
	controller := startMachine(t, "controller")
	controller.connect(router, "192.0.2.2")
	controller.run(unpack)
	controller.run(serve)
	for i := range 3 {
		n, address := startMachine(t, fmt.Sprint("node", i+1)), fmt.Sprint("198.51.100.", 20*i+2)
		n.connect(router, address)
		n.run(fmt.Sprintf("%s; cp %q .", unpack, filepath.Join(controller.dir, "join.token")))
		n.run(install)
		n.run(strings.Replace(join, "N=1 ADDRESS=198.51.100.2", fmt.Sprintf("N=%d ADDRESS=%s", i+1, address), 1))
		n.run(importImage)
		nodes = append(nodes, n)
	}
	for _, n := range nodes {
		n.awaitLog("joined")
	}
	nodes[0].run(runServer)
	want := nodes[0].output("podman inspect --format '{{.Config.Hostname}}' web")
	if got := nodes[2].output(strings.TrimSpace(runClient)); got != want {
		t.Errorf("the last command printed %q, want %q", got, want)
	}
	return nodes
}

// podmanContainer returns a running container, with the addresses that Podman reports.
func (m *machine) podmanContainer(name string) *container {
	facts := strings.Fields(m.output("podman inspect --format '{{with .NetworkSettings}}{{.SandboxKey}} " +
		"{{range .Networks}}{{.IPAddress}} {{.GlobalIPv6Address}}{{end}}{{end}}' " + name))
	if len(facts) != 3 {
		m.t.Fatalf("Podman gives the namespace and addresses of %s as %q", name, facts)
	}
	// The container's own processes have numbers that only the machine knows.
	resident := exec.Command("cat")
	stdin := must(resident.StdinPipe())
	succeed(m.t, "entering "+name, ns.WithNetNSPath(m.path(facts[0]), func(ns.NetNS) error { return resident.Start() }))
	m.t.Cleanup(func() { stdin.Close(); _ = resident.Wait() })

	c := &container{process: resident.Process, result: &current.Result{}}
	for _, address := range facts[1:] {
		c.result.IPs = append(c.result.IPs, &current.IPConfig{Address: net.IPNet{IP: net.ParseIP(address)}})
	}
	succeed(m.t, "reading the interface", within(c.process, func() error {
		end := must(net.InterfaceByName("eth0"))
		c.result.Interfaces = []*current.Interface{containerEnd: {Mtu: end.MTU, Mac: end.HardwareAddr.String()}}
		return nil
	}))
	return c
}

// startAvahi runs the machine's avahi-daemon in a container that has the machine's name.
func (m *machine) startAvahi() *container {
	m.run(`mkdir /run/avahi-daemon
		printf '[server]\nenable-dbus=no\n[wide-area]\nenable-wide-area=no\n' >/run/avahi-daemon/conf
		podman run -d --name avahi --hostname $(hostname) --network yesno -v /run/avahi-daemon:/run/avahi-daemon \
			-v /usr:/usr:ro -v /lib:/lib:ro -v /etc/passwd:/etc/passwd:ro -v /etc/group:/etc/group:ro ` + image + ` \
			/usr/sbin/avahi-daemon --no-drop-root --no-chroot --no-rlimits --file /run/avahi-daemon/conf`)
	return m.podmanContainer("avahi")
}

// expectMDNS puts a request to the machine's avahi-daemon.
func (m *machine) expectMDNS(request string, want net.IP) {
	m.t.Helper()
	switchtest.Eventually(m.t, request, want.String(), func() string {
		conn, err := net.Dial("unix", m.path("/run/avahi-daemon/socket"))
		if err != nil {
			return err.Error()
		}
		defer conn.Close()
		fmt.Fprintln(conn, request)
		// It answers within 5 s, if only to say that nobody else did.
		answer, _ := bufio.NewReader(conn).ReadString('\n')
		return strings.TrimSpace(answer[strings.LastIndex(answer, " ")+1:])
	})
}
