package api

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
)

type hostList struct {
	Hosts []controller.Host `json:"hosts"`
}

type hostReply struct {
	Status int
	Body   controller.Host
}

type nameInput struct {
	Name string `path:"name"`
}

func registerHosts(a huma.API) {
	operation := func(method, path, id, summary, description string) huma.Operation {
		return huma.Operation{Method: method, Path: "/v1/hosts" + path, OperationID: id, Summary: summary, Description: description, Tags: []string{"Hosts"}}
	}
	huma.Register(a, operation(http.MethodGet, "", "list-hosts", "List hosts", "Configured, registered and learned."),
		func(ctx context.Context, _ *struct{}) (*reply[hostList], error) {
			return &reply[hostList]{hostList{orEmpty(controllerOf(ctx).Hosts())}}, nil
		})
	huma.Register(a, operation(http.MethodGet, "/{name}", "get-host", "Get a host", "By its name, MAC or IP address."),
		func(ctx context.Context, in *nameInput) (*reply[controller.Host], error) {
			return replyWith(controllerOf(ctx).Host(in.Name))
		})
	put := registerWithBody[controller.HostSpec](a, operation(http.MethodPut, "/{name}", "put-host", "Register or replace a host",
		"A host of the config file cannot be changed."), putHost)
	mayCreate(put)
	huma.Register(a, operation(http.MethodDelete, "/{name}", "delete-host", "Delete a host",
		"Its automatic flows go, and declared flows report it unreachable."),
		func(ctx context.Context, in *nameInput) (*struct{}, error) {
			if err := checkContainer(ctx, in.Name, nil); err != nil {
				return nil, err
			}
			if err := controllerOf(ctx).DeleteHost(ctx, in.Name); err != nil {
				return nil, problemAt(err, inPath)
			}
			return nil, nil
		})
}

func putHost(ctx context.Context, in *struct {
	Name string                `path:"name"`
	In   Body[controller.Host] // so that the answer to a GET can be sent back
},
) (*hostReply, error) {
	spec := in.In.Value.HostSpec
	if err := useNameFromPath(&spec.Name, in.Name); err != nil {
		return nil, err
	}
	if err := checkContainer(ctx, spec.Name, &spec); err != nil {
		return nil, err
	}
	host, change, err := controllerOf(ctx).PutHost(ctx, spec)
	if err != nil {
		return nil, problem(err)
	}
	if change == controller.Created {
		return &hostReply{http.StatusCreated, host}, nil
	}
	return &hostReply{http.StatusOK, host}, nil
}

// checkContainer holds a joining token to the hosts that the CNI plugin registers on nodes. A host
// that would be deleted or replaced must be on a node too. spec is nil for a deletion.
func checkContainer(ctx context.Context, name string, spec *controller.HostSpec) error {
	if roleOf(ctx) != joining {
		return nil
	}
	c, replaced := controllerOf(ctx), []string{name}
	var switches []string
	if spec != nil {
		switches, replaced = append(switches, spec.Switch), append(replaced, spec.MAC)
	}
	for _, ref := range replaced {
		if h, err := c.Host(ref); err == nil {
			switches = append(switches, h.Switch)
		}
	}
	isOtherSwitch := func(name string) bool {
		spec, _ := c.Registration(name)
		return !isNode(spec)
	}
	if !strings.HasPrefix(name, "cni-") || slices.ContainsFunc(switches, isOtherSwitch) {
		return huma.Error403Forbidden(`a joining token can change only the hosts whose names begin with "cni-", on nodes that have joined`)
	}
	return nil
}
