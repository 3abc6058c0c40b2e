//go:build linux

package cni

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/containernetworking/cni/pkg/invoke"
	cnins "github.com/containernetworking/cni/pkg/ns"
	"github.com/containernetworking/cni/pkg/skel"
	"github.com/containernetworking/cni/pkg/types"
	current "github.com/containernetworking/cni/pkg/types/100"
	"github.com/containernetworking/plugins/pkg/ns"
)

func openContainer(path string) (ns.NetNS, error) {
	// skel checks this too, but only after the command has run.
	if own, _ := cnins.CheckNetNS(path); own {
		return nil, types.NewError(types.ErrInvalidNetNS, "CNI_NETNS is the node's own namespace", "")
	}
	container, err := ns.GetNS(path)
	if err != nil {
		return nil, types.NewError(types.ErrInvalidNetNS, "cannot open CNI_NETNS", err.Error())
	}
	return container, nil
}

func add(ctx context.Context, c *config, args *skel.CmdArgs) error {
	if err := c.checkForAdd(); err != nil {
		return err
	}
	container, err := openContainer(args.Netns)
	if err != nil {
		return err
	}
	defer container.Close()
	ports, err := c.node.ports(ctx)
	if err != nil {
		return err
	}
	tunnelMTU, err := c.awaitTunnelMTU(ctx)
	if err != nil {
		return err
	}
	mtu, err := c.containerMTU(ports, tunnelMTU)
	if err != nil {
		return err
	}
	// A failure here is not undone: an interface that already has the name may
	// belong to a running container.
	result, err := makeVeth(container, args.IfName, c.portName(attachmentOf(args)), mtu)
	if err != nil {
		return err
	}
	if err = c.attach(ctx, container, attachmentOf(args), result); err == nil {
		err = c.print(result)
	}
	if err != nil {
		if undoErr := del(ctx, c, args); undoErr != nil {
			return errors.Join(err, fmt.Errorf("undoing the ADD: %w", undoErr))
		}
	}
	return err
}

// attach does the rest of an ADD once the veth is there, and fills in result.
func (c *config) attach(ctx context.Context, container ns.NetNS, a types.GCAttachment, result *current.Result) error {
	port := c.portName(a)
	if err := isolateFromNode(port); err != nil {
		return err
	}
	if err := c.delegate(ctx, func(ctx context.Context, plugin string, conf []byte, exec invoke.Exec) error {
		assigned, err := invoke.DelegateAdd(ctx, plugin, conf, exec)
		if err != nil {
			return err
		}
		return takeAddresses(result, assigned)
	}); err != nil {
		return err
	}
	if !c.DNS.IsEmpty() {
		result.DNS = c.DNS
	}
	end := result.Interfaces[containerEnd]
	if err := c.checkIPv6MTU(end.Mtu, result.IPs); err != nil {
		return err
	}
	if mac, err := net.ParseMAC(c.RuntimeConfig.MAC); err == nil {
		end.Mac = mac.String()
	} else if len(result.IPs) > 0 {
		end.Mac = macFor(result.IPs[0].Address.IP, c.vlan()).String()
	}

	if err := c.node.addPort(ctx, port, owner{c.scope(), a}); err != nil {
		return err
	}
	number, err := portNumber(ctx, c.node, port)
	if err != nil {
		return err
	}
	// The host is declared before the container can send anything.
	if err := c.register(ctx, port, c.hostSpec(number, end.Mac, result.IPs)); err != nil {
		return err
	}
	if err := container.Do(func(ns.NetNS) error { return configure(result, c.Driver == linuxDriver) }); err != nil {
		return fmt.Errorf("configuring %s in the container: %w", a.IfName, err)
	}
	_, err = c.awaitHost(ctx, port)
	return err
}

func takeAddresses(result *current.Result, from types.Result) error {
	assigned, err := current.NewResultFromResult(from)
	if err != nil {
		return err
	}
	if len(assigned.IPs) == 0 {
		return errors.New("it gave no address")
	}
	result.IPs, result.Routes, result.DNS = assigned.IPs, assigned.Routes, assigned.DNS
	for _, address := range result.IPs {
		address.Interface = current.Int(containerEnd)
	}
	return nil
}

// print writes result, after that of any plugin earlier in the chain.
func (c *config) print(result *current.Result) error {
	if c.PrevResult != nil {
		earlier, err := current.NewResultFromResult(c.PrevResult)
		if err != nil {
			return err
		}
		for _, address := range result.IPs {
			*address.Interface += len(earlier.Interfaces)
		}
		result.Interfaces = append(earlier.Interfaces, result.Interfaces...)
		result.IPs = append(earlier.IPs, result.IPs...)
		result.Routes = append(earlier.Routes, result.Routes...)
		if result.DNS.IsEmpty() {
			result.DNS = earlier.DNS
		}
	}
	return types.PrintResult(result, c.CNIVersion)
}
