package client

import (
	"context"
	"net/http"
	"strconv"

	"github.com/yesno-sdn/yesno/controller"
)

const flowsPath = "/v1/flows"

// Batch is the outcome of a request for several flows, in the request's order.
type Batch struct {
	Flows   []controller.Flow   `json:"flows"`
	Changes []controller.Change `json:"changes,omitempty"`
}

func flowsURL(dryRun bool) string {
	if dryRun {
		return flowsPath + "?dry_run=true"
	}
	return flowsPath
}

func batchOf(specs []controller.FlowSpec) any {
	return map[string]any{"flows": append([]controller.FlowSpec{}, specs...)}
}

// CreateFlow creates a flow, or in a dry run only plans it. It may be repeated.
func (c *Client) CreateFlow(ctx context.Context, spec controller.FlowSpec, dryRun bool) (controller.Flow, error) {
	return call[controller.Flow](ctx, c, http.MethodPost, flowsURL(dryRun), spec)
}

// ApplyFlows creates or replaces all the flows or none.
func (c *Client) ApplyFlows(ctx context.Context, specs []controller.FlowSpec, dryRun bool) (Batch, error) {
	return call[Batch](ctx, c, http.MethodPut, flowsURL(dryRun), batchOf(specs))
}

// Flow returns a flow with its tree and traffic.
func (c *Client) Flow(ctx context.Context, name string) (controller.Flow, error) {
	return call[controller.Flow](ctx, c, http.MethodGet, flowsPath+segment(name), nil)
}

// Flows returns the flows that a query selects, from as many pages as it takes
// to reach its limit, and how many it selects in all.
func (c *Client) Flows(ctx context.Context, q controller.FlowQuery) (flows []controller.Flow, total int, err error) {
	query := queryOf(map[string]string{"state": string(q.State), "host": q.Host, "after": q.After})
	if q.Automatic != nil {
		query.Set("automatic", strconv.FormatBool(*q.Automatic))
	}
	type page struct {
		Flows []controller.Flow
		Total int
		Next  string
	}
	return listPages(ctx, c, flowsPath, query, q.Limit, func(p page) ([]controller.Flow, int, string) { return p.Flows, p.Total, p.Next })
}

// EditFlow reads a flow, lets edit change its spec, and writes it back. If someone
// else changes the flow in between, it starts again, so edit may run several times.
func (c *Client) EditFlow(ctx context.Context, name string, edit func(*controller.Flow) error) (controller.Flow, error) {
	for {
		flow, err := c.Flow(ctx, name)
		if err == nil {
			err = edit(&flow)
		}
		if err != nil {
			return controller.Flow{}, err
		}
		var edited controller.Flow
		err = c.do(ctx, http.MethodPut, flowsPath+segment(name), flow.Version, flow.FlowSpec, &edited)
		if StatusOf(err) != http.StatusPreconditionFailed {
			return edited, err
		}
	}
}

// DeleteFlow deletes a flow.
func (c *Client) DeleteFlow(ctx context.Context, name string) error {
	return c.Do(ctx, http.MethodDelete, flowsPath+segment(name), nil, nil)
}

// AddReceiver adds a host to a flow's receivers. It may be repeated.
func (c *Client) AddReceiver(ctx context.Context, flow, host string) (controller.Flow, error) {
	return call[controller.Flow](ctx, c, http.MethodPut, receiverPath(flow, host), nil)
}

// RemoveReceiver takes a host from a flow's receivers. It may be repeated while the
// host is known.
func (c *Client) RemoveReceiver(ctx context.Context, flow, host string) (controller.Flow, error) {
	return call[controller.Flow](ctx, c, http.MethodDelete, receiverPath(flow, host), nil)
}

func receiverPath(flow, host string) string {
	return flowsPath + segment(flow) + "/receivers" + segment(host)
}
