package client

import (
	"context"
	"net/http"

	"github.com/yesno-sdn/yesno/controller"
)

const hostsPath = "/v1/hosts"

// Hosts returns all configured, registered and learned hosts.
func (c *Client) Hosts(ctx context.Context) ([]controller.Host, error) {
	list, err := call[struct{ Hosts []controller.Host }](ctx, c, http.MethodGet, hostsPath, nil)
	return list.Hosts, err
}

// Host returns a host, given in any way that a flow may give it.
func (c *Client) Host(ctx context.Context, ref string) (controller.Host, error) {
	return call[controller.Host](ctx, c, http.MethodGet, hostsPath+segment(ref), nil)
}

// PutHost registers a host, or replaces the registration of that name.
func (c *Client) PutHost(ctx context.Context, spec controller.HostSpec) error {
	return c.Do(ctx, http.MethodPut, hostsPath+segment(spec.Name), spec, nil)
}

// DeleteHost deletes a host. Repeating it gives status 404.
func (c *Client) DeleteHost(ctx context.Context, name string) error {
	return c.Do(ctx, http.MethodDelete, hostsPath+segment(name), nil, nil)
}
