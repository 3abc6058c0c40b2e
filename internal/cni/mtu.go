//go:build linux

package cni

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/containernetworking/cni/pkg/types"
	current "github.com/containernetworking/cni/pkg/types/100"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane"
)

const (
	defaultMTU = 1500
	minIPv6MTU = 1280
	tagLength  = 4
)

// overhead is the room that the fabric needs in a link's MTU.
func (c *config) overhead() int {
	switch {
	case c.fastReroute():
		return dataplane.DetourOverhead // which includes a tag
	case c.vlan() != 0:
		return dataplane.Overhead + tagLength
	}
	return dataplane.Overhead
}

// containerMTU returns an MTU that leaves room for the header on the uplinks. Those are
// taken to be the ports that are neither internal nor containers', and the tunnels,
// unless tunnelMTU is 0.
func (c *config) containerMTU(ports []switchPort, tunnelMTU int) (int, error) {
	var room []int
	if tunnelMTU > 0 {
		room = append(room, tunnelMTU-c.overhead())
	}
	for _, p := range ports {
		if p.scope == "" && !p.internal && p.mtu > 0 {
			room = append(room, p.mtu-c.overhead())
		}
	}
	if c.MTU == 0 {
		return slices.Min(append(room, defaultMTU)), nil
	}
	if len(room) > 0 && c.MTU > slices.Max(room) {
		return 0, invalid(`"mtu" is %d, which needs links of %d, and no interface of %s has more than %d`,
			c.MTU, c.MTU+c.overhead(), c.node, slices.Max(room)+c.overhead())
	}
	return c.MTU, nil
}

// checkTunnelMTU returns an error while a switch has tunnels, and has yet to say their MTU.
func checkTunnelMTU(s controller.Switch) error {
	if s.TunnelAddress != "" && s.TunnelMTU == 0 {
		return types.NewError(types.ErrTryAgainLater, "switch "+s.Name+" has not told the controller its tunnels' MTU", s.Problem)
	}
	return nil
}

// awaitTunnelMTU returns the MTU of the switch's tunnels, or 0 if it lays none. It asks
// the controller, because the first node of a fabric has no tunnel yet.
func (c *config) awaitTunnelMTU(ctx context.Context) (int, error) {
	if c.Driver != linuxDriver {
		return 0, nil
	}
	var unknown error
	for {
		s, err := c.api.Switch(ctx, c.Switch)
		switch {
		case err != nil && unknown != nil && ctx.Err() != nil:
			return 0, unknown
		case err != nil:
			return 0, fmt.Errorf("switch %s: %w", c.Switch, retryLater(err))
		}
		if unknown = checkTunnelMTU(s); unknown == nil {
			return s.TunnelMTU, nil
		}
		time.Sleep(pollInterval)
	}
}

// checkIPv6MTU refuses IPv6 addresses on an interface where Linux turns IPv6 off.
func (c *config) checkIPv6MTU(mtu int, addresses []*current.IPConfig) error {
	for _, a := range addresses {
		if mtu < minIPv6MTU && a.Address.IP.To4() == nil {
			return invalid(`the container's MTU would be %d, and its address %s needs %d: raise "mtu", with links of %d, or assign no IPv6 address`,
				mtu, a.Address.IP, minIPv6MTU, minIPv6MTU+c.overhead())
		}
	}
	return nil
}
