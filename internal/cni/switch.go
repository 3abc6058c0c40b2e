//go:build linux

package cni

import (
	"context"
	"fmt"
	"slices"

	"github.com/containernetworking/cni/pkg/types"
)

// nodeSwitch is the switch on this node: an Open vSwitch bridge or a Linux switch.
type nodeSwitch interface {
	// String names it in errors.
	String() string
	ports(ctx context.Context) ([]switchPort, error)
	// addPort makes a port of an interface, and records whose it is. It replaces a port
	// of that name that is left from an earlier interface.
	addPort(ctx context.Context, name string, o owner) error
	// removePort succeeds when there is no such port.
	removePort(ctx context.Context, name string) error
}

// owner says which network and attachment a port belongs to.
type owner struct {
	// scope is empty unless this plugin added the port.
	scope      string
	attachment types.GCAttachment
}

// switchPort is a port of a [nodeSwitch].
type switchPort struct {
	name string
	owner
	// number is not positive when the switch cannot use the port, and problem then says why.
	number  int
	problem string
	mtu     int
	// internal means that the switch made the interface, for the node or for a tunnel.
	internal bool
}

func findPort(ports []switchPort, name string) (p switchPort, found bool) {
	if i := slices.IndexFunc(ports, func(p switchPort) bool { return p.name == name }); i >= 0 {
		return ports[i], true
	}
	return p, false
}

// portNumber returns the number of a port that is in working order.
func portNumber(ctx context.Context, s nodeSwitch, name string) (uint32, error) {
	ports, err := s.ports(ctx)
	if err != nil {
		return 0, err
	}
	p, found := findPort(ports, name)
	switch {
	case !found:
		return 0, fmt.Errorf("%s has no port %s", s, name)
	case p.number <= 0:
		return 0, fmt.Errorf("%s cannot use port %s: %s", s, name, p.problem)
	}
	return uint32(p.number), nil
}
