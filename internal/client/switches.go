package client

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
)

const switchesPath = "/v1/switches"

// Switch returns a switch with its ports.
func (c *Client) Switch(ctx context.Context, name string) (controller.Switch, error) {
	return call[controller.Switch](ctx, c, http.MethodGet, switchesPath+segment(name), nil)
}

// PutSwitch adds a switch.
func (c *Client) PutSwitch(ctx context.Context, spec controller.SwitchSpec) error {
	return c.Do(ctx, http.MethodPut, switchesPath+segment(spec.Name), spec, nil)
}

// DeleteSwitch removes a switch. Repeating it gives status 404.
func (c *Client) DeleteSwitch(ctx context.Context, name string) error {
	return c.Do(ctx, http.MethodDelete, switchesPath+segment(name), nil, nil)
}

// ConnectSwitch opens the connection by which the controller drives a node's switch. ctx bounds
// the call, and not the connection. Its errors are those of [Client.Do].
func (c *Client) ConnectSwitch(ctx context.Context, spec controller.SwitchSpec) (io.ReadWriteCloser, error) {
	root := c.findRoot(ctx)
	query := url.Values{"tunnel_address": {spec.TunnelAddress}}
	request, err := c.newRequest(ctx, http.MethodPost, root+switchesPath+segment(spec.Name)+"/control?"+query.Encode(), nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Connection", "Upgrade")
	request.Header.Set("Upgrade", control.UpgradeName)
	// A controller's machine that dies closes nothing. A dialer of our own also rules out HTTP/2,
	// which has no upgrades.
	dialer := net.Dialer{KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 2 * time.Second, Interval: time.Second, Count: 4}}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, DialContext: dialer.DialContext, TLSClientConfig: c.trust.Clone()}
	defer transport.CloseIdleConnections()
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("%w at %s: %w", ErrUnreachable, root, err)
	}
	if conn, ok := response.Body.(io.ReadWriteCloser); ok && response.StatusCode == http.StatusSwitchingProtocols {
		return conn, nil
	}
	defer response.Body.Close()
	return nil, refusal(root, response)
}
