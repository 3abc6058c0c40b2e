//go:build linux

// Package cni is the CNI plugin that attaches containers to a yesno fabric.
//
// An attachment is a veth, a port on the node's switch, addresses from an IPAM
// plugin, and a host in the controller. The veth is made first and the host
// last, so a host whose veth is gone is always stale.
package cni

import (
	"context"
	"errors"
	"log"
	"time"

	"github.com/containernetworking/cni/pkg/invoke"
	"github.com/containernetworking/cni/pkg/skel"
	"github.com/containernetworking/cni/pkg/types"
)

// Commands returns the plugin's commands.
func Commands() skel.CNIFuncs {
	return skel.CNIFuncs{Add: command(add), Del: command(del), Check: command(check), GC: command(gc), Status: command(status)}
}

func command(run func(context.Context, *config, *skel.CmdArgs) error) func(*skel.CmdArgs) error {
	return func(args *skel.CmdArgs) error {
		c, err := parseConfig(args.StdinData)
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(context.Background(), c.timeout())
		defer cancel()
		err = run(ctx, c, args)
		// skel would print only the innermost error that has a code.
		if coded, ok := errors.AsType[*types.Error](err); ok {
			return types.NewError(coded.Code, err.Error(), "")
		}
		return err
	}
}

func attachmentOf(args *skel.CmdArgs) types.GCAttachment {
	return types.GCAttachment{ContainerID: args.ContainerID, IfName: args.IfName}
}

// del undoes whatever part of an ADD was done. Each step has its own timeout,
// so that one that hangs does not keep the others from running.
func del(_ context.Context, c *config, args *skel.CmdArgs) error {
	step := func(limit time.Duration, run func(context.Context) error) error {
		ctx, cancel := context.WithTimeout(context.Background(), limit)
		defer cancel()
		return run(ctx)
	}
	// Detach first, or the controller would learn the host again from its traffic.
	port := c.portName(attachmentOf(args))
	detachErr := step(c.timeout(), func(ctx context.Context) error { return c.detach(ctx, port) })
	if err := step(unregisterTimeout, func(ctx context.Context) error { return c.unregister(ctx, port) }); err != nil {
		log.Printf("yesno-cni: host %s stays until the next ADD or GC: %v", c.hostName(port), err)
	}
	releaseErr := step(c.timeout(), func(ctx context.Context) error { return c.delegate(ctx, invoke.DelegateDel) })
	return errors.Join(detachErr, releaseErr)
}

func (c *config) detach(ctx context.Context, port string) error {
	return errors.Join(c.node.removePort(ctx, port), removeVeth(port))
}

// gc removes this network's attachments on this node, except the valid ones.
func gc(ctx context.Context, c *config, _ *skel.CmdArgs) error {
	valid := map[string]bool{}
	for _, a := range c.ValidAttachments {
		valid[c.portName(a)] = true
	}
	ports, err := c.node.ports(ctx)
	errs := []error{err}
	for _, p := range ports {
		if p.scope == c.scope() && !valid[p.name] {
			errs = append(errs, c.collect(ctx, p))
		}
	}
	errs = append(errs, c.delegateIfSupported(ctx, invoke.DelegateGC))
	return errors.Join(append(errs, c.removeStaleHosts(ctx, func(port string) bool { return !valid[port] }))...)
}

// collect removes a stale attachment's veth, addresses and port. The port goes last,
// because it records which attachment the addresses belong to, and a GC that fails
// half way needs that to try again.
func (c *config) collect(ctx context.Context, p switchPort) error {
	if err := removeVeth(p.name); err != nil {
		return err
	}
	if c.portName(p.attachment) == p.name { // otherwise the record is incomplete
		if err := c.releaseAddresses(ctx, p.attachment); err != nil {
			return err
		}
	}
	return c.node.removePort(ctx, p.name)
}

func status(ctx context.Context, c *config, _ *skel.CmdArgs) error {
	ports, err := c.node.ports(ctx)
	if err != nil {
		return types.NewError(types.ErrLimitedConnectivity, err.Error(), "")
	}
	s, err := c.checkSwitch(ctx)
	if err != nil {
		return err
	}
	_, err = c.containerMTU(ports, s.TunnelMTU)
	if err := errors.Join(c.checkForAdd(), checkTunnelMTU(s), err, c.delegateIfSupported(ctx, invoke.DelegateStatus)); err != nil {
		return types.NewError(types.ErrPluginNotAvailable, err.Error(), "")
	}
	return nil
}
