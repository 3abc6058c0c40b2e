package api

import (
	"context"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
)

func groupOperation(path, id, summary, description string) huma.Operation {
	return huma.Operation{Method: http.MethodGet, Path: "/v1/groups" + path, OperationID: id, Summary: summary, Description: description, Tags: []string{"Groups"}}
}

func registerGroups(a huma.API) {
	huma.Register(a, groupOperation("", "list-groups", "List multicast groups",
		"One page of the groups that hosts have joined or flows match, in the order of their addresses and then their VLANs."), listGroups)
	huma.Register(a, groupOperation("/{group}/hosts/{host}", "diagnose-group", "Find out why a host does not get a group",
		"Checks the host, its join, the flows, their links and their counters. It sends no packet. An unknown host is a cause, not an error."), diagnoseGroup)
}

func listGroups(ctx context.Context, in *struct {
	Limit    int    `query:"limit" default:"1000" minimum:"1" maximum:"10000" doc:"The most groups on the page."`
	After    string `query:"after" doc:"The value of next on the page before."`
	Search   string `query:"search" doc:"Only groups with this text in their address, or in the name of a member, a sending host or a flow."`
	Problems bool   `query:"problems" doc:"Only groups that have a problem."`
},
) (*reply[controller.GroupPage], error) {
	page, err := controllerOf(ctx).Groups(controller.GroupQuery{After: in.After, Limit: in.Limit, Search: in.Search, Problems: in.Problems})
	if err != nil {
		return nil, problemAt(err, inQuery)
	}
	return &reply[controller.GroupPage]{page}, nil
}

func diagnoseGroup(ctx context.Context, in *struct {
	Group  string `path:"group" doc:"An IPv4 or IPv6 multicast address."`
	Host   string `path:"host"`
	Source string `query:"source" doc:"Look only at what this host sends."`
	Watch  int    `query:"watch_ms" default:"2000" minimum:"1" maximum:"20000" doc:"How many milliseconds to watch the counters for."`
},
) (*reply[controller.Diagnosis], error) {
	question := controller.GroupQuestion{Host: in.Host, Group: in.Group, Source: in.Source, Watch: time.Duration(in.Watch) * time.Millisecond}
	diagnosis, err := controllerOf(ctx).Diagnose(ctx, question)
	if err != nil {
		return nil, problemAt(err, func(path string) string {
			if path == "group" {
				return "path.group"
			}
			return inQuery(path)
		})
	}
	return &reply[controller.Diagnosis]{diagnosis}, nil
}
