package api

import (
	"context"
	"net/http"
	"net/url"
	"reflect"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/text/names"
	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// flowBody is a spec, with room for what a GET adds, so that its answer can be
// edited and sent back.
type flowBody struct {
	controller.FlowSpec
	Automatic *strictyaml.Value `json:"automatic"`
	Version   *strictyaml.Value `json:"version"`
	Status    *strictyaml.Value `json:"status"`
}

// flowsBody is one flow or a batch.
type flowsBody struct {
	flowBody
	Flows []flowBody        `json:"flows"`
	Total *strictyaml.Value `json:"total"`
}

// specs returns the flows of the body, and whether they are a batch.
func (b *flowsBody) specs() (specs []controller.FlowSpec, batch bool, err error) {
	if b.Flows == nil {
		return []controller.FlowSpec{b.FlowSpec}, false, nil
	}
	if !reflect.ValueOf(b.flowBody).IsZero() {
		return nil, false, invalid("flows", `a body is either one flow or {"flows": [...]}, not both`)
	}
	specs = make([]controller.FlowSpec, len(b.Flows))
	for i := range b.Flows {
		specs[i] = b.Flows[i].FlowSpec
	}
	return specs, true, nil
}

// inOneFlow is inBody for a flow that went to the controller as a batch of one.
func inOneFlow(path string) string {
	return inBody(strings.TrimPrefix(strings.TrimPrefix(path, "flows[0]"), "."))
}

type flowBatch struct {
	Flows []controller.FlowSpec `json:"flows"`
}

type flowBatchResult struct {
	Flows   []controller.Flow   `json:"flows" doc:"In the order of the request."`
	Changes []controller.Change `json:"changes,omitempty" doc:"For each flow: created, replaced or unchanged. A POST has it only in a dry run."`
}

type flowPage struct {
	Flows []controller.Flow `json:"flows"`
	Total int               `json:"total" doc:"The flows that the query selects, on all pages."`
	Next  string            `json:"next,omitempty" doc:"The value of after for the next page. Left out on the last."`
}

type flowReply[T any] struct {
	Status   int
	ETag     string `header:"ETag" doc:"The flow's version, for If-Match."`
	Location string `header:"Location" doc:"The path of a flow that was created."`
	Body     T
}

func replyFlow(f controller.Flow, created bool) *flowReply[controller.Flow] {
	r := &flowReply[controller.Flow]{Status: http.StatusOK, ETag: `"` + f.Version + `"`, Body: f}
	if created {
		r.Status, r.Location = http.StatusCreated, "/v1/flows/"+url.PathEscape(f.Name)
	}
	return r
}

func flowOperation(method, path, id, summary, description string) huma.Operation {
	return huma.Operation{Method: method, Path: "/v1/flows" + path, OperationID: id, Summary: summary, Description: description, Tags: []string{"Flows"}}
}

func registerFlows(a huma.API) {
	huma.Register(a, flowOperation(http.MethodGet, "", "list-flows", "List flows",
		"One page, in the order of their names, without trees and traffic."), listFlows)

	create := registerWithBody[controller.FlowSpec](a, flowOperation(http.MethodPost, "", "create-flows", "Create a flow or a batch",
		"A batch is accepted whole or not at all. Repeating a request changes nothing, and a name that has another spec is a conflict."), createFlows)
	body := create.RequestBody.Content["application/json"]
	body.Schema = &huma.Schema{OneOf: []*huma.Schema{body.Schema, schemaOf[flowBatch](a)}}
	body.Example = controller.FlowSpec{Name: "tv", Source: "h0", Receivers: []string{"h3", "h7"}, Match: &controller.Match{Destination: "239.1.1.1"}}
	create.Responses["200"].Description = "It existed already, or this was a dry run."
	create.Responses["200"].Content["application/json"].Schema = &huma.Schema{OneOf: []*huma.Schema{schemaOf[controller.Flow](a), schemaOf[flowBatchResult](a)}}
	mayCreate(create)

	registerWithBody[flowBatch](a, flowOperation(http.MethodPut, "", "apply-flows", "Create or replace a batch",
		"All or nothing. Flows that the batch does not name stay."), applyFlows)

	huma.Register(a, flowOperation(http.MethodGet, "/{name}", "get-flow", "Get a flow",
		"With its tree, headers, strays and traffic."), getFlow)

	replace := registerWithBody[controller.FlowSpec](a, flowOperation(http.MethodPut, "/{name}", "replace-flow", "Create or replace a flow",
		"The answer to a GET may be edited and sent back."), replaceFlow)
	mayCreate(replace)

	huma.Register(a, flowOperation(http.MethodDelete, "/{name}", "delete-flow", "Delete a flow", ""), deleteFlow)
}

func listFlows(ctx context.Context, in *struct {
	Limit     int    `query:"limit" default:"1000" minimum:"1" maximum:"10000" doc:"The most flows on the page."`
	After     string `query:"after" doc:"The value of next on the page before."`
	State     string `query:"state" enum:"pending,installed,partial,failed,overridden" doc:"Only flows in this state."`
	Host      string `query:"host" doc:"Only flows that this host sends or receives."`
	Automatic string `query:"automatic" enum:"true,false" doc:"Only automatic flows, or only declared ones."`
},
) (*reply[flowPage], error) {
	query := controller.FlowQuery{After: in.After, Limit: in.Limit, State: controller.FlowState(in.State), Host: in.Host}
	if in.Automatic != "" {
		query.Automatic = new(in.Automatic == "true")
	}
	flows, total, more, err := controllerOf(ctx).Flows(query)
	if err != nil {
		return nil, problemAt(err, inQuery)
	}
	page := flowPage{Flows: orEmpty(flows), Total: total}
	if more {
		page.Next = flows[len(flows)-1].Name
	}
	return &reply[flowPage]{page}, nil
}

type flowsInput struct {
	DryRun bool `query:"dry_run" doc:"Plan, and change nothing."`
	In     Body[flowsBody]
}

func createFlows(ctx context.Context, in *flowsInput) (*flowReply[any], error) {
	specs, batch, err := in.In.Value.specs()
	if err != nil {
		return nil, err
	}
	var result flowBatchResult
	created := false
	if in.DryRun {
		result.Flows, result.Changes, err = controllerOf(ctx).DryRun(ctx, specs, false)
	} else {
		result.Flows, created, err = controllerOf(ctx).CreateFlows(ctx, specs)
	}
	switch {
	case err != nil && batch:
		return nil, problem(err)
	case err != nil:
		return nil, problemAt(err, inOneFlow)
	case batch && created:
		return &flowReply[any]{Status: http.StatusCreated, Body: result}, nil
	case batch:
		return &flowReply[any]{Status: http.StatusOK, Body: result}, nil
	case in.DryRun:
		return &flowReply[any]{Status: http.StatusOK, Body: result.Flows[0]}, nil
	}
	one := replyFlow(result.Flows[0], created)
	return &flowReply[any]{one.Status, one.ETag, one.Location, one.Body}, nil
}

func applyFlows(ctx context.Context, in *flowsInput) (*reply[flowBatchResult], error) {
	specs, batch, err := in.In.Value.specs()
	if err != nil {
		return nil, err
	}
	if !batch {
		return nil, invalid("flows", `expected {"flows": [...]}; one flow goes to PUT /v1/flows/NAME`)
	}
	var result flowBatchResult
	if in.DryRun {
		result.Flows, result.Changes, err = controllerOf(ctx).DryRun(ctx, specs, true)
	} else {
		result.Flows, result.Changes, err = controllerOf(ctx).ReplaceFlows(ctx, specs)
	}
	return replyWith(result, err)
}

func getFlow(ctx context.Context, in *struct {
	Name string `path:"name"`
},
) (*flowReply[controller.Flow], error) {
	flow, err := controllerOf(ctx).Flow(ctx, in.Name)
	if err != nil {
		return nil, problemAt(err, inPath)
	}
	return replyFlow(flow, false), nil
}

func replaceFlow(ctx context.Context, in *struct {
	FlowCondition
	IfNoneMatch string `header:"If-None-Match" enum:"*" doc:"With *, only create."`
	DryRun      bool   `query:"dry_run" doc:"Plan, and change nothing."`
	In          Body[flowBody]
},
) (*flowReply[controller.Flow], error) {
	c, spec := controllerOf(ctx), in.In.Value.FlowSpec
	if err := useNameFromPath(&spec.Name, in.Name); err != nil {
		return nil, err
	}
	version, err := in.version(ctx)
	switch {
	case err != nil:
		return nil, err
	case in.IfNoneMatch != "":
		return createOnly(ctx, spec, in.DryRun)
	case in.DryRun:
		if _, err := in.check(ctx); err != nil {
			return nil, err
		}
		return planFlow(ctx, spec)
	}
	flow, change, err := c.ReplaceFlow(ctx, spec, version)
	if err != nil {
		return nil, problemAt(err, inOneFlow)
	}
	return replyFlow(flow, change == controller.Created), nil
}

func planFlow(ctx context.Context, spec controller.FlowSpec) (*flowReply[controller.Flow], error) {
	flows, _, err := controllerOf(ctx).DryRun(ctx, []controller.FlowSpec{spec}, true)
	if err != nil {
		return nil, problemAt(err, inOneFlow)
	}
	return &flowReply[controller.Flow]{Status: http.StatusOK, Body: flows[0]}, nil
}

// useNameFromPath gives a body the name in its path, unless it has another.
func useNameFromPath(inBody *string, inPath string) error {
	if *inBody == "" {
		*inBody = inPath
	} else if !names.Equal(*inBody, inPath) {
		return invalid("name", strictyaml.Quote(*inBody)+" is not the name in the path, "+strictyaml.Quote(inPath))
	}
	return nil
}

// inQuery locates the errors of query parameters.
func inQuery(path string) string { return "query." + path }

// inPath locates the errors of a request that has no body.
func inPath(string) string { return "path" }

func deleteFlow(ctx context.Context, in *FlowCondition) (*struct{}, error) {
	version, err := in.version(ctx)
	if err != nil {
		return nil, err
	}
	if err := controllerOf(ctx).DeleteFlow(ctx, in.Name, version); err != nil {
		return nil, problemAt(err, inPath)
	}
	return nil, nil
}
