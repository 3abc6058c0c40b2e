// Package tools knows the outside programs that labs and tests use, how to
// find them and how to get them.
package tools

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane/linux/kernel"
)

// Tool is something outside the project that a lab or a test may need.
type Tool struct {
	Name string
	// Use says what needs it.
	Use string
	// Get says how to install it.
	Get string

	programs []string
	probe    func() error
}

const getKernel = "apt install qemu-system-x86 xz-utils, and run .ci/kernel in the checkout"

// All lists the tools.
var All = []Tool{
	{Name: "bmv2", Use: "P4 switches in a lab", programs: []string{"simple_switch_grpc"},
		Get: "install p4lang-bmv2 from the p4lang package repository, or use docker compose up"},
	{Name: "p4c", Use: "changing p4/yesno.p4", programs: []string{"p4c-bm2-ss"},
		Get: "install p4lang-p4c from the p4lang package repository"},
	{Name: "ptf", Use: "the data plane's packet tests", programs: []string{"ptf"},
		Get: "pip install ptf scapy"},
	{Name: "mininet", Use: "labs", programs: []string{"mnexec", "ethtool"},
		Get: "apt install mininet ethtool"},
	{Name: "ovs", Use: "Open vSwitch in a lab, and ovs-ofctl wherever the controller drives it",
		programs: []string{"ovs-vswitchd", "ovsdb-server", "ovs-vsctl", "ovs-ofctl"},
		Get:      "apt install openvswitch-switch"},
	{Name: "kernel", Use: "the tests on Open vSwitch's kernel datapath", probe: kernelDatapath,
		Get: getKernel},
	{Name: "vm", Use: "the Linux switch's tests on Debian's kernel", probe: virtualMachine, Get: getKernel},
	{Name: "ebpf", Use: "Linux switches", probe: kernel.Check,
		Get: "run with sudo, on Linux 6.1 or later with the modules tun, sch_ingress and cls_bpf"},
	{Name: "iperf", Use: "the multicast tests", programs: []string{"iperf"}, Get: "apt install iperf"},
	{Name: "busybox", Use: "the DHCP test", programs: []string{"busybox"}, Get: "apt install busybox"},
	{Name: "keepalived", Use: "the VRRP tests", programs: []string{"keepalived"}, Get: "apt install keepalived"},
	{Name: "avahi", Use: "the multicast DNS test", programs: []string{"avahi-daemon"}, Get: "apt install avahi-daemon"},
	{Name: "dnsmasq", Use: "the test of DHCP with no controller", programs: []string{"dnsmasq"}, Get: "apt install dnsmasq-base"},
	{Name: "cni-plugins", Use: "the CNI plugin's test with the distribution's host-local", programs: []string{"/usr/lib/cni/host-local"},
		Get: "apt install containernetworking-plugins"},
	{Name: "podman", Use: "the test of containers across a routed network", programs: []string{"podman", "crun", "nsenter", "openssl"},
		Get: "apt install --no-install-recommends podman crun openssl"},
	{Name: "etcd", Use: "more than one controller", programs: []string{"etcd"}, Get: "apt install etcd-server"},
	{Name: "chromium", Use: "the web page's tests", programs: []string{"chromium"}, Get: "apt install chromium"},
	{Name: "docker", Use: "the compose lab and its test", programs: []string{"docker", "mmdebstrap", "curl"}, probe: dockerEngine,
		Get: "apt install docker.io docker-compose mmdebstrap curl"},
	{Name: "root", Use: "network namespaces, for labs", programs: []string{"ip"}, probe: root,
		Get: "apt install iproute2, and run with sudo"},
}

// Check returns nil when the tool can be used, and otherwise why not.
func (t Tool) Check() error {
	for _, program := range t.programs {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("%s is not on PATH", program)
		}
	}
	if t.probe != nil {
		return t.probe()
	}
	return nil
}

func dockerEngine() error {
	ctx, cancel := context.WithTimeout(context.Background(), 20*time.Second)
	defer cancel()
	if exec.CommandContext(ctx, "docker", "info").Run() != nil {
		return errors.New("no Docker engine answers")
	}
	return nil
}

func root() error {
	if os.Geteuid() != 0 {
		return errors.New("this user is not root")
	}
	return nil
}
