//go:build linux

package cni

import (
	"bytes"
	"context"
	"encoding/csv"
	"fmt"
	"os/exec"
	"strconv"
	"strings"
)

const (
	// scopeKey marks an interface as ours, in its external_ids or its alias.
	scopeKey = "yesno-cni"
	// These keys record the attachment that the interface belongs to.
	containerKey, ifNameKey = "container_id", "container_ifname"
)

// bridge is the [nodeSwitch] of Open vSwitch. A port's owner is in its external_ids.
type bridge struct{ name, database string }

func (b bridge) String() string { return "bridge " + b.name }

// vsctl runs ovs-vsctl directly, because go-openvswitch can neither set
// external_ids nor put several commands in one transaction.
func (b bridge) vsctl(ctx context.Context, args ...string) (string, error) {
	options := []string{"--format=csv", "--data=bare", "--no-headings", "-vsyslog:off"}
	if b.database != "" {
		options = append(options, "--db="+b.database)
	}
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, "ovs-vsctl", append(options, args...)...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	switch {
	case err == nil:
		return strings.TrimSpace(string(out)), nil
	case ctx.Err() != nil:
		return "", fmt.Errorf("bridge %s: no answer from Open vSwitch: %w", b.name, ctx.Err())
	}
	return "", fmt.Errorf("bridge %s: %w: %s", b.name, err, bytes.TrimSpace(stderr.Bytes()))
}

func (b bridge) ports(ctx context.Context) ([]switchPort, error) {
	out, err := b.vsctl(ctx, "list-ifaces", b.name,
		"--", "--columns=name,ofport,mtu,type,external_ids,error", "list", "Interface")
	if err != nil {
		return nil, err
	}
	return parsePorts(out)
}

// parsePorts reads the names of the bridge's interfaces, one a line, and then a
// row for each interface of every bridge.
func parsePorts(out string) ([]switchPort, error) {
	r := csv.NewReader(strings.NewReader(out))
	r.FieldsPerRecord, r.LazyQuotes = -1, true
	rows, err := r.ReadAll()
	if err != nil {
		return nil, fmt.Errorf("reading the output of ovs-vsctl: %w", err)
	}
	var ports []switchPort
	onBridge := map[string]bool{}
	for _, row := range rows {
		if len(row) == 1 {
			onBridge[row[0]] = true
		}
		if len(row) != 6 || !onBridge[row[0]] {
			continue
		}
		p := switchPort{name: row[0], internal: row[3] == "internal", problem: row[5]}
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

func (b bridge) addPort(ctx context.Context, name string, o owner) error {
	// A port of this name is left from a node that restarted without a DEL.
	_, err := b.vsctl(ctx, "--if-exists", "del-port", name, "--", "add-port", b.name, name,
		"--", "set", "Interface", name, "external_ids:"+scopeKey+"="+strconv.Quote(o.scope),
		"external_ids:"+containerKey+"="+strconv.Quote(o.attachment.ContainerID),
		"external_ids:"+ifNameKey+"="+strconv.Quote(o.attachment.IfName))
	return err
}

// removePort needs neither the bridge nor ovs-vswitchd to be there.
func (b bridge) removePort(ctx context.Context, name string) error {
	_, err := b.vsctl(ctx, "--no-wait", "--", "--if-exists", "del-port", name)
	return err
}
