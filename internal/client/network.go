package client

import (
	"context"
	"net/http"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/planner"
)

const statusPath = "/v1/status"

// Status is a controller's status, and who leads.
type Status struct {
	controller.Status
	Term   uint64 `json:"term,omitempty"`
	Leader string `json:"leader,omitempty"`
	Role   string `json:"role,omitempty"`
}

// Status sums up the controller.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return call[Status](ctx, c, http.MethodGet, statusPath, nil)
}

// Topology returns the network that the controller knows.
func (c *Client) Topology(ctx context.Context) (controller.Topology, error) {
	return call[controller.Topology](ctx, c, http.MethodGet, "/v1/topology", nil)
}

// Tables returns the ID tables that the switches hold.
func (c *Client) Tables(ctx context.Context) ([]planner.Table, error) {
	list, err := call[struct{ Tables []planner.Table }](ctx, c, http.MethodGet, "/v1/tables", nil)
	return list.Tables, err
}

// Trace forwards a header from a host through the controller's model.
func (c *Client) Trace(ctx context.Context, source string, header planner.Header) (planner.Trace, error) {
	return call[planner.Trace](ctx, c, http.MethodPost, "/v1/trace", map[string]any{"source": source, "header": header})
}
