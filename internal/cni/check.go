//go:build linux

package cni

import (
	"context"
	"fmt"
	"slices"

	"github.com/containernetworking/cni/pkg/invoke"
	"github.com/containernetworking/cni/pkg/skel"
	current "github.com/containernetworking/cni/pkg/types/100"
	"github.com/containernetworking/plugins/pkg/netlinksafe"
	"github.com/containernetworking/plugins/pkg/ns"
)

func check(ctx context.Context, c *config, args *skel.CmdArgs) error {
	if c.PrevResult == nil {
		return invalid("CHECK needs prevResult")
	}
	result, err := current.NewResultFromResult(c.PrevResult)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(result.Interfaces, func(i *current.Interface) bool {
		return i != nil && i.Name == args.IfName && i.Sandbox != ""
	})
	if i < 0 {
		return invalid("prevResult has no interface %s in a container", args.IfName)
	}
	addresses := slices.DeleteFunc(result.IPs, func(a *current.IPConfig) bool {
		return a == nil || a.Interface == nil || *a.Interface != i
	})

	container, err := openContainer(args.Netns)
	if err != nil {
		return err
	}
	defer container.Close()
	port := c.portName(attachmentOf(args))
	link, err := netlinksafe.LinkByName(port)
	if err != nil {
		return fmt.Errorf("the node's end of the veth, %s: %w", port, err)
	}
	var mac string
	if err := container.Do(func(ns.NetNS) (err error) {
		mac, err = checkContainerEnd(result.Interfaces[i], link.Attrs().Index, addresses, result.Routes)
		return err
	}); err != nil {
		return fmt.Errorf("in the container: %w", err)
	}
	number, err := portNumber(ctx, c.node, port)
	if err != nil {
		return err
	}
	if err := c.delegate(ctx, invoke.DelegateCheck); err != nil {
		return err
	}
	return c.checkHost(ctx, port, c.hostSpec(number, mac, addresses))
}
