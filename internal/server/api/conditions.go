package api

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// FlowCondition names a flow, and the versions that it must be at. It is exported
// because huma looks only into exported embedded structs.
type FlowCondition struct {
	Name    string `path:"name"`
	IfMatch string `header:"If-Match" doc:"Refuse with 412 unless the flow still has this ETag."`
}

// version returns the version that the flow must have for the request to go ahead,
// or "" for any. A single If-Match tag is passed on unchecked, because the
// controller also accepts a repeat of a write that has already been applied.
func (c *FlowCondition) version(ctx context.Context) (string, error) {
	if tag := unquote(c.IfMatch); c.IfMatch == "" || tag != "" && tag != "*" && !strings.Contains(tag, ",") {
		return tag, nil
	}
	return c.check(ctx)
}

// check compares the tags with the flow now, and returns its version.
func (c *FlowCondition) check(ctx context.Context) (string, error) {
	if c.IfMatch == "" {
		return "", nil
	}
	flow, err := controllerOf(ctx).Flow(withoutTraffic(ctx), c.Name)
	if errors.Is(err, controller.ErrNotFound) {
		return "", preconditionFailed("If-Match", err.Error())
	} else if err != nil {
		return "", problem(err)
	}
	for tag := range strings.SplitSeq(c.IfMatch, ",") {
		if tag = unquote(tag); tag == "*" || tag == flow.Version {
			return flow.Version, nil
		}
	}
	return "", preconditionFailed("If-Match", "flow "+strictyaml.Quote(flow.Name)+" has changed since it was read")
}

// unquote removes the quotes of an entity tag. It accepts one without them, because
// shells often strip them. A weak tag keeps its W/, and so matches nothing.
func unquote(tag string) string { return strings.Trim(strings.TrimSpace(tag), `"`) }

// withoutTraffic returns a context that has ended, so that reading a flow does
// not wait for its switch's counters.
func withoutTraffic(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(ctx)
	cancel()
	return ctx
}

func preconditionFailed(header, message string) error {
	return (&requestError{http.StatusPreconditionFailed, "header." + header, message}).model()
}

// createOnly is a PUT with If-None-Match: *.
func createOnly(ctx context.Context, spec controller.FlowSpec, dryRun bool) (*flowReply[controller.Flow], error) {
	c := controllerOf(ctx)
	if _, err := c.Flow(withoutTraffic(ctx), spec.Name); err == nil {
		return nil, preconditionFailed("If-None-Match", "flow "+strictyaml.Quote(spec.Name)+" exists")
	}
	if dryRun {
		return planFlow(ctx, spec)
	}
	flows, created, err := c.CreateFlows(ctx, []controller.FlowSpec{spec}) // never replaces
	if err != nil {
		return nil, problemAt(err, inOneFlow)
	}
	return replyFlow(flows[0], created), nil
}
