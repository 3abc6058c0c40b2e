package cli

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/topology"
)

func newTopologyCommand() *cobra.Command {
	format := newChoice("table", "graphml", "dot", "yaml")
	format.value = "table"
	var upOnly bool
	cmd := &cobra.Command{
		Use:   "topology",
		Short: "Show or export the switches, links and hosts that the controller knows",
		Example: `  yesno-controller topology
  yesno-controller topology --format graphml > fabric.graphml
  yesno-controller topology --format dot --up | neato -Tsvg > fabric.svg`,
		Args: cobra.NoArgs,
		RunE: remotely(func(ctx context.Context, r remote, _ []string) error {
			network, err := r.Topology(ctx)
			if err != nil {
				return err
			}
			if upOnly {
				network.Links = slices.DeleteFunc(network.Links, func(l controller.Link) bool { return l.State != controller.LinkUp })
			}
			if write := topologyWriters[format.value]; write != nil {
				if slices.ContainsFunc(network.Hosts, func(h controller.Host) bool { return h.VLAN != 0 || len(h.Trunk) > 0 }) {
					warnf(r.cmd, "a topology file has no place for the hosts' VLANs, so they are left out; --json has them")
				}
				return write(plainTopology(network), r.cmd.OutOrStdout())
			}
			return show(r.cmd, network, func(s *sheet) { printTopology(s, network) })
		}),
	}
	addRemoteFlags(cmd)
	format.add(cmd, "format", "what to print")
	cmd.Flags().BoolVar(&upOnly, "up", false, "leave out the links that are not up")
	cmd.MarkFlagsMutuallyExclusive("format", "json")
	return cmd
}

// plainTopology converts a network for export, without the hosts whose port is
// unknown. The controller keeps no subnets, so each address is a /32 or /128.
func plainTopology(network controller.Topology) *topology.Topology {
	t := &topology.Topology{Name: "fabric"}
	for _, sw := range network.Switches {
		t.Switches = append(t.Switches, sw.Switch)
	}
	for _, link := range network.Links {
		t.Links = append(t.Links, link.Link)
	}
	for _, h := range network.Hosts {
		host := topology.Host{Name: h.Name, MAC: h.MAC, Port: topology.Port{Switch: h.Switch, Number: h.Port}}
		for _, text := range h.Addresses {
			if address, err := netip.ParseAddr(text); err == nil {
				host.Addresses = append(host.Addresses, netip.PrefixFrom(address, address.BitLen()))
			}
		}
		if h.Switch != "" {
			t.Hosts = append(t.Hosts, host)
		}
	}
	return t
}

// titlesIn returns a function that gives a switch as "s1 (Chicago)".
func titlesIn(switches []controller.Switch) func(name string) string {
	titles := map[string]string{}
	for _, sw := range switches {
		if sw.Label != "" && sw.Label != sw.Name {
			titles[sw.Name] = sw.Name + " (" + sw.Label + ")"
		}
	}
	return func(name string) string { return cmp.Or(titles[name], name) }
}

func switchState(sw controller.Switch) string {
	state := "disconnected"
	if sw.Connected {
		state = "connected"
	}
	if sw.Problem != "" {
		state += ": " + sw.Problem
	}
	return state
}

func orDash(text string) string { return cmp.Or(text, "-") }

func printTopology(s *sheet, network controller.Topology) {
	labels := map[string]string{}
	s.row("SWITCH", "LABEL", "FLOWS", "STATE")
	for _, sw := range network.Switches {
		labels[sw.Name] = cmp.Or(sw.Label, sw.Name)
		s.row(sw.Name, orDash(sw.Label), sw.Flows, switchState(sw))
	}
	s.line("")
	printLinks(s, network.Links, labels)
	s.line("")
	printHosts(s, network.Hosts)
	var notes []string
	for _, link := range network.Links {
		if link.Problem != "" {
			notes = append(notes, fmt.Sprintf("link %v--%v is too small: %s", link.A, link.B, link.Problem))
		}
	}
	s.paragraph(append(notes, hostTroubles(network)...))
}

// printLinks has no column for protection when an older controller reports none.
func printLinks(s *sheet, links []controller.Link, labels map[string]string) {
	titles := []any{"LINK", "STATE", "BETWEEN", "PROTECTION"}
	if !slices.ContainsFunc(links, func(l controller.Link) bool { return l.Protection != "" }) {
		titles = titles[:len(titles)-1]
	}
	s.row(titles...)
	for _, link := range links {
		between := labels[link.A.Switch] + " and " + labels[link.B.Switch]
		if link.Tunnel {
			between += ", by a tunnel"
		}
		cells := []any{fmt.Sprintf("%v--%v", link.A, link.B), link.State, between, protectionWords(link)}
		s.row(cells[:len(titles)]...)
	}
}

// printHosts has a column for VLANs only where a host has some.
func printHosts(s *sheet, hosts []controller.Host) {
	titles := []any{"HOST", "PORT", "READY", "ORIGIN", "MAC", "ADDRESSES", "GROUPS", "VLANS"}
	if !slices.ContainsFunc(hosts, func(h controller.Host) bool { return vlanWords(h) != "" }) {
		titles = titles[:len(titles)-1]
	}
	s.row(titles...)
	for _, h := range hosts {
		ready := "no"
		if h.Ready {
			ready = "yes"
		}
		cells := []any{
			h.Name, portWords(h), ready, h.Origin, orDash(h.MAC), orDash(strings.Join(h.Addresses, ", ")), orDash(listOf(h.Groups, 4)), orDash(vlanWords(h)),
		}
		s.row(cells[:len(titles)]...)
	}
}

// portWords returns a host's port, or a dash while that is not known.
func portWords(h controller.Host) string {
	if h.Switch == "" {
		return "-"
	}
	return topology.Port{Switch: h.Switch, Number: h.Port}.String()
}

// vlanWords returns a host's VLANs, as "untagged in 10; trunk of 20, 30; heard in 20".
func vlanWords(h controller.Host) string {
	var parts []string
	if h.VLAN != 0 {
		parts = append(parts, fmt.Sprint("untagged in ", h.VLAN))
	}
	add := func(lead string, vlans []uint16) {
		var numbers []string
		for _, vlan := range vlans {
			numbers = append(numbers, fmt.Sprint(vlan))
		}
		if numbers != nil {
			parts = append(parts, lead+listOf(numbers, 8))
		}
	}
	add("trunk of ", h.Trunk)
	add("heard in ", h.HeardIn)
	return strings.Join(parts, "; ")
}
