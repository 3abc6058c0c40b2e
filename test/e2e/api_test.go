//go:build linux

package e2e

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/client"
)

// api is a controller's REST API.
type api struct {
	t   testing.TB
	url string
}

func (a api) try(method, path string, body, reply any) error {
	c, err := client.New(client.Options{URL: a.url})
	if err != nil {
		return err
	}
	defer c.Close()
	ctx, cancel := context.WithTimeout(a.t.Context(), waitLimit)
	defer cancel()
	return c.Do(ctx, method, path, body, reply)
}

func (a api) call(method, path string, body, reply any) {
	a.t.Helper()
	check(a.t, a.try(method, path, body, reply))
}

func (a api) status() (status controller.Status) {
	a.t.Helper()
	a.call(http.MethodGet, "/v1/status", nil, &status)
	return status
}

// awaitLinks waits until the controller is at rest with so many links up.
func (a api) awaitLinks(up int) {
	a.t.Helper()
	await(a.t, func() error {
		var s controller.Status
		if err := a.try(http.MethodGet, "/v1/status", nil, &s); err != nil {
			return err
		}
		if !s.Ready || !s.Settled || s.SwitchesConnected != s.Switches || s.Links[controller.LinkUp] != up {
			return fmt.Errorf("the status is %+v, want it settled with %d links up", s, up)
		}
		return nil
	})
}

// createFlow makes a flow, and waits until it is installed.
func (a api) createFlow(spec controller.FlowSpec) controller.Flow {
	a.t.Helper()
	var flow controller.Flow
	a.call(http.MethodPost, "/v1/flows", spec, &flow)
	return a.awaitFlow(flow.Name, anyFlow)
}

// awaitFlow waits until a flow is installed and as wanted.
func (a api) awaitFlow(name string, wanted func(controller.Flow) bool) (flow controller.Flow) {
	a.t.Helper()
	await(a.t, func() error {
		flow = controller.Flow{}
		if err := a.try(http.MethodGet, "/v1/flows/"+name, nil, &flow); err != nil {
			return err // an automatic flow may be yet to come
		}
		if flow.Status.State != controller.FlowInstalled || !wanted(flow) {
			return fmt.Errorf("flow %s is not as wanted: %+v", name, flow.Status)
		}
		return nil
	})
	return flow
}

// expectNoFlow checks that no flow has one of the names.
func (a api) expectNoFlow(names ...string) {
	a.t.Helper()
	var list struct{ Flows []controller.Flow }
	a.call(http.MethodGet, "/v1/flows", nil, &list)
	for _, flow := range list.Flows {
		if slices.Contains(names, flow.Name) {
			a.t.Errorf("there is a flow %s", flow.Name)
		}
	}
}

// setReceiver adds a receiver with PUT or removes one with DELETE.
func (a api) setReceiver(method, flow, host string) {
	a.t.Helper()
	a.call(method, "/v1/flows/"+flow+"/receivers/"+host, nil, nil)
	a.awaitFlow(flow, anyFlow)
}

func anyFlow(controller.Flow) bool { return true }
