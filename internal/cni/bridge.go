//go:build linux

package cni

import (
	"bytes"
	"context"
	"encoding/csv"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"

	"github.com/containernetworking/cni/pkg/types"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

const (
	defaultMTU = 1500
	// scopeKey is the key in an interface's external_ids that marks it as ours.
	scopeKey = "yesno-cni"
	// These keys record the attachment that the interface belongs to.
	containerKey, ifNameKey = "container_id", "container_ifname"
)

// vsctl runs ovs-vsctl directly, because go-openvswitch can neither set
// external_ids nor put several commands in one transaction.
func (c *config) vsctl(ctx context.Context, args ...string) (string, error) {
	options := []string{"--format=csv", "--data=bare", "--no-headings", "-vsyslog:off"}
	if c.OVSDB != "" {
		options = append(options, "--db="+c.OVSDB)
	}
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, "ovs-vsctl", append(options, args...)...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	switch {
	case err == nil:
		return strings.TrimSpace(string(out)), nil
	case ctx.Err() != nil:
		return "", fmt.Errorf("bridge %s: no answer from Open vSwitch: %w", c.Bridge, ctx.Err())
	}
	return "", fmt.Errorf("bridge %s: %w: %s", c.Bridge, err, bytes.TrimSpace(stderr.Bytes()))
}

// bridgePort is an interface on the bridge.
type bridgePort struct {
	name string
	// number is the OpenFlow port, and not positive when the device is missing.
	number   int
	mtu      int
	internal bool
	// scope is empty unless this plugin added the interface.
	scope      string
	attachment types.GCAttachment
	// problem is why Open vSwitch cannot use the interface.
	problem string
}

func (c *config) ports(ctx context.Context) ([]bridgePort, error) {
	out, err := c.vsctl(ctx, "list-ifaces", c.Bridge,
		"--", "--columns=name,ofport,mtu,type,external_ids,error", "list", "Interface")
	if err != nil {
		return nil, err
	}
	return parsePorts(out)
}

// parsePorts reads the names of the bridge's interfaces, one a line, and then a
// row for each interface of every bridge.
func parsePorts(out string) ([]bridgePort, error) {
	r := csv.NewReader(strings.NewReader(out))
	r.FieldsPerRecord, r.LazyQuotes = -1, true
	rows, err := r.ReadAll()
	if err != nil {
		return nil, fmt.Errorf("reading the output of ovs-vsctl: %w", err)
	}
	var ports []bridgePort
	onBridge := map[string]bool{}
	for _, row := range rows {
		if len(row) == 1 {
			onBridge[row[0]] = true
		}
		if len(row) != 6 || !onBridge[row[0]] {
			continue
		}
		p := bridgePort{name: row[0], internal: row[3] == "internal", problem: row[5]}
		p.number, _ = strconv.Atoi(row[1]) // empty until ovs-vswitchd has seen it
		p.mtu, _ = strconv.Atoi(row[2])
		for _, id := range strings.Fields(row[4]) {
			switch key, value, _ := strings.Cut(id, "="); key {
			case scopeKey:
				p.scope = value
			case containerKey:
				p.attachment.ContainerID = value
			case ifNameKey:
				p.attachment.IfName = value
			}
		}
		ports = append(ports, p)
	}
	return ports, nil
}

// containerMTU returns an MTU that leaves room for the header on the uplinks,
// which are taken to be the bridge's interfaces that are neither internal nor
// containers'.
func (c *config) containerMTU(ports []bridgePort) (int, error) {
	overhead := dataplane.Overhead
	if c.FastReroute {
		overhead = dataplane.DetourOverhead
	}
	var room []int
	for _, p := range ports {
		if p.scope == "" && !p.internal && p.mtu > 0 {
			room = append(room, p.mtu-overhead)
		}
	}
	if c.MTU == 0 {
		return slices.Min(append(room, defaultMTU)), nil
	}
	if len(room) > 0 && c.MTU > slices.Max(room) {
		return 0, invalid(`"mtu" is %d, which needs links of %d, and no interface of bridge %s has more than %d`,
			c.MTU, c.MTU+overhead, c.Bridge, slices.Max(room)+overhead)
	}
	return c.MTU, nil
}

// addPort returns the new port's number.
func (c *config) addPort(ctx context.Context, a types.GCAttachment) (uint32, error) {
	// A port of this name is left from a node that restarted without a DEL.
	name := c.portName(a)
	if _, err := c.vsctl(ctx, "--if-exists", "del-port", name, "--", "add-port", c.Bridge, name,
		"--", "set", "Interface", name, "external_ids:"+scopeKey+"="+strconv.Quote(c.scope()),
		"external_ids:"+containerKey+"="+strconv.Quote(a.ContainerID),
		"external_ids:"+ifNameKey+"="+strconv.Quote(a.IfName)); err != nil {
		return 0, err
	}
	return c.portNumber(ctx, name)
}

func (c *config) portNumber(ctx context.Context, name string) (uint32, error) {
	ports, err := c.ports(ctx)
	if err != nil {
		return 0, err
	}
	i := slices.IndexFunc(ports, func(p bridgePort) bool { return p.name == name })
	switch {
	case i < 0:
		return 0, fmt.Errorf("bridge %s has no port %s", c.Bridge, name)
	case ports[i].number <= 0:
		return 0, fmt.Errorf("bridge %s cannot use port %s: %s", c.Bridge, name, ports[i].problem)
	}
	return uint32(ports[i].number), nil
}

// removePort needs neither the bridge nor ovs-vswitchd to be there.
func (c *config) removePort(ctx context.Context, name string) error {
	_, err := c.vsctl(ctx, "--no-wait", "--", "--if-exists", "del-port", name)
	return err
}
