//go:build linux

package cni

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/containernetworking/cni/pkg/types"
	current "github.com/containernetworking/cni/pkg/types/100"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/client"
	"github.com/yesno-sdn/yesno/internal/client/tokenfile"
)

const (
	// unregisterTimeout keeps an unresponsive controller from holding up a DEL.
	unregisterTimeout = 3 * time.Second
	pollInterval      = 20 * time.Millisecond
)

// connect makes c.api, which repeats a request for up to retryFor while the
// controllers elect a leader.
func (c *config) connect(retryFor time.Duration) error {
	if c.api != nil {
		return nil
	}
	if c.Controller == "" {
		return invalid(`"controller" must be the URL of the controller's API`)
	}
	options := client.Options{URL: c.Controller, CAFile: c.CAFile, RetryFor: retryFor}
	if c.TokenFile != "" {
		token, err := tokenfile.First(c.TokenFile)
		if err != nil {
			return invalid(`"tokenFile": %v`, err)
		}
		options.Token = token
	}
	var err error
	if c.api, err = client.New(options); err != nil {
		return invalid("%v", err)
	}
	return nil
}

func isUnavailable(err error) bool {
	return errors.Is(err, client.ErrUnreachable) || client.StatusOf(err) >= http.StatusInternalServerError
}

// retryLater gives the error of an unavailable controller the code that asks the
// runtime to try again.
func retryLater(err error) error {
	if isUnavailable(err) {
		return types.NewError(types.ErrTryAgainLater, err.Error(), "")
	}
	return err
}

func (c *config) hostSpec(port uint32, mac string, addresses []*current.IPConfig) controller.HostSpec {
	spec := controller.HostSpec{MAC: mac, Switch: c.Switch, Port: port, VLAN: c.vlan()}
	for _, a := range addresses {
		spec.Addresses = append(spec.Addresses, a.Address.IP.String())
	}
	return spec
}

// register first removes the hosts that earlier DELs could not, since one of
// them may hold the same address.
func (c *config) register(ctx context.Context, port string, spec controller.HostSpec) error {
	err := c.removeStaleHosts(ctx, vethIsGone)
	if err == nil {
		spec.Name = c.hostName(port)
		err = retryLater(c.api.PutHost(ctx, spec))
	}
	if err != nil {
		return fmt.Errorf("registering the container: %w", err)
	}
	return nil
}

func (c *config) unregister(ctx context.Context, port string) error {
	if err := c.connect(c.timeout()); err != nil {
		return err
	}
	if err := c.api.DeleteHost(ctx, c.hostName(port)); client.StatusOf(err) != http.StatusNotFound {
		return retryLater(err)
	}
	return nil
}

// removeStaleHosts removes the hosts of this network and node whose ports are stale.
func (c *config) removeStaleHosts(ctx context.Context, stale func(port string) bool) error {
	if err := c.connect(c.timeout()); err != nil {
		return err
	}
	hosts, err := c.api.Hosts(ctx)
	if err != nil {
		return retryLater(err)
	}
	var errs []error
	for _, h := range hosts {
		if port, ours := strings.CutPrefix(h.Name, c.hostName("")); ours && stale(port) {
			errs = append(errs, c.unregister(ctx, port))
		}
	}
	return errors.Join(errs...)
}

// awaitHost returns the container's host once the fabric forwards to it.
func (c *config) awaitHost(ctx context.Context, port string) (h controller.Host, err error) {
	if err := c.connect(c.timeout()); err != nil {
		return h, err
	}
	for {
		latest, err := c.api.Host(ctx, c.hostName(port))
		switch {
		case err == nil && latest.Ready:
			return latest, nil
		case err == nil:
			h = latest
		case h.Name == "" || ctx.Err() == nil: // else time ran out during a poll, as reported below
			return h, fmt.Errorf("host %s: %w", c.hostName(port), retryLater(err))
		}
		select {
		case <-time.After(pollInterval):
		case <-ctx.Done():
			return h, types.NewError(types.ErrTryAgainLater, fmt.Sprintf(
				"the container's port did not open in %v: is the controller's switch %s connected, and is it %s on this node?",
				c.timeout(), c.Switch, c.node), h.Problem)
		}
	}
}

// checkHost allows the controller to have learned further addresses.
func (c *config) checkHost(ctx context.Context, port string, want controller.HostSpec) error {
	h, err := c.awaitHost(ctx, port)
	if err != nil {
		return err
	}
	missing := slices.ContainsFunc(want.Addresses, func(a string) bool { return !slices.Contains(h.Addresses, a) })
	if missing || h.MAC != want.MAC || h.Port != want.Port {
		return fmt.Errorf("the controller has host %s as %s %v on port %d, and it is %s %v on port %d",
			h.Name, h.MAC, h.Addresses, h.Port, want.MAC, want.Addresses, want.Port)
	}
	if h.VLAN != want.VLAN {
		return fmt.Errorf("the controller has host %s in VLAN %d, and its network is in VLAN %d", h.Name, h.VLAN, want.VLAN)
	}
	return nil
}

// checkSwitch returns the node's switch, or the error for STATUS if the controller
// cannot serve it. Running containers need the controller too, for joins and repairs.
func (c *config) checkSwitch(ctx context.Context) (s controller.Switch, err error) {
	if err = c.connect(0); err == nil {
		s, err = c.api.Switch(ctx, c.Switch)
	}
	switch {
	case isUnavailable(err):
		return s, types.NewError(types.ErrLimitedConnectivity, err.Error(), "")
	case err != nil:
		return s, types.NewError(types.ErrPluginNotAvailable, err.Error(), "")
	case !s.Connected:
		return s, types.NewError(types.ErrLimitedConnectivity, "the controller is not connected to switch "+c.Switch, s.Problem)
	}
	return s, nil
}
