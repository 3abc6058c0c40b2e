//go:build linux

package cni

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"github.com/containernetworking/cni/pkg/types"
	"github.com/containernetworking/cni/pkg/version"

	"github.com/yesno-sdn/yesno/internal/client"
	"github.com/yesno-sdn/yesno/internal/dataplane"
)

const (
	minMTU, maxMTU = 68, 65535 - dataplane.Overhead
	defaultTimeout = 20 * time.Second

	ovsDriver, linuxDriver = "ovs", "linux"
)

// config is the plugin's part of a network configuration. docs/cni.md describes
// the keys.
type config struct {
	types.PluginConf
	Driver         string `json:"driver"`
	Socket         string `json:"socket"`
	Bridge         string `json:"bridge"`
	Switch         string `json:"switch"`
	OVSDB          string `json:"ovsdb"`
	Controller     string `json:"controller"`
	TokenFile      string `json:"tokenFile"`
	CAFile         string `json:"caFile"`
	VLAN           *int   `json:"vlan"`
	MTU            int    `json:"mtu"`
	FastReroute    *bool  `json:"fastReroute"`
	TimeoutSeconds uint16 `json:"timeoutSeconds"`
	RuntimeConfig  struct {
		MAC string `json:"mac"`
	} `json:"runtimeConfig"`

	node nodeSwitch
	// raw is the configuration as it came, for the IPAM plugin.
	raw []byte
	// ipamVersions is what the IPAM plugin supports, and nil until it is asked.
	ipamVersions []string
	// api is nil until connect has made it.
	api *client.Client
}

func invalid(format string, args ...any) error {
	return types.NewError(types.ErrInvalidNetworkConfig, fmt.Sprintf(format, args...), "")
}

// parseConfig checks only what every command needs, so that a mistake in the
// rest cannot stop a DEL.
func parseConfig(data []byte) (*config, error) {
	c := &config{raw: data}
	if err := json.Unmarshal(data, c); err != nil {
		return nil, types.NewError(types.ErrDecodingFailure, "cannot decode the network configuration", err.Error())
	}
	if err := version.ParsePrevResult(&c.PluginConf); err != nil {
		return nil, types.NewError(types.ErrDecodingFailure, "cannot decode prevResult", err.Error())
	}
	switch c.Driver {
	case "", ovsDriver:
		return c, c.useBridge()
	case linuxDriver:
		return c, c.useLinuxSwitch()
	}
	return nil, invalid(`"driver" is %q, not %q or %q`, c.Driver, ovsDriver, linuxDriver)
}

func (c *config) useBridge() error {
	if c.Bridge == "" || strings.HasPrefix(c.Bridge, "-") {
		return invalid(`"bridge" must name this node's Open vSwitch bridge, unless "driver" is %q`, linuxDriver)
	}
	c.node = bridge{name: c.Bridge, database: c.OVSDB}
	c.Switch = cmp.Or(c.Switch, c.Bridge)
	return nil
}

func (c *config) useLinuxSwitch() (err error) {
	c.node = linuxSwitch{socket: cmp.Or(c.Socket, defaultSocket)}
	if c.Switch == "" {
		if c.Switch, err = os.Hostname(); err != nil {
			return invalid(`"switch" is needed, since the node's name is unknown: %v`, err)
		}
	}
	return nil
}

// fastReroute reports whether the MTU leaves room for detours.
func (c *config) fastReroute() bool {
	if c.FastReroute == nil {
		return c.Driver == linuxDriver
	}
	return *c.FastReroute
}

// vlan returns the network's VLAN, or 0 if it has none.
func (c *config) vlan() uint16 {
	if c.VLAN == nil {
		return 0
	}
	return uint16(*c.VLAN)
}

func (c *config) checkForAdd() error {
	if c.VLAN != nil && (*c.VLAN < 1 || *c.VLAN > dataplane.MaxVLAN) {
		return invalid(`"vlan" is %d, not between 1 and %d`, *c.VLAN, dataplane.MaxVLAN)
	}
	if c.MTU != 0 && (c.MTU < minMTU || c.MTU > maxMTU) {
		return invalid(`"mtu" is %d, not between %d and %d`, c.MTU, minMTU, maxMTU)
	}
	if text := c.RuntimeConfig.MAC; text != "" {
		if mac, err := net.ParseMAC(text); err != nil || len(mac) != 6 || mac[0]&1 != 0 {
			return invalid(`"runtimeConfig.mac" is %q, not a unicast MAC address`, text)
		}
	}
	return c.connect(c.timeout())
}

func (c *config) timeout() time.Duration {
	return cmp.Or(time.Duration(c.TimeoutSeconds)*time.Second, defaultTimeout)
}

// The plugin keeps no files. Every name below follows from what the runtime
// passes to each command, so DEL and GC can always find what ADD made.

func hashOf(digits int, parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return hex.EncodeToString(sum[:])[:digits]
}

// scope marks the ports and hosts of this network on this node.
func (c *config) scope() string {
	return "cni-" + hashOf(12, c.Name, strings.ToLower(c.Switch))
}

// portName names the node's end of an attachment's veth, in the 15 characters
// that an interface may have.
func (c *config) portName(a types.GCAttachment) string {
	return "yn" + hashOf(13, c.scope(), a.ContainerID, a.IfName)
}

// hostName is the controller's name for the container on a port.
func (c *config) hostName(port string) string { return c.scope() + "-" + port }
