package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

type switchReply struct {
	Status int
	Body   controller.Switch
}

func registerSwitches(a huma.API) {
	const path = "/v1/switches/{name}"
	put := registerWithBody[controller.SwitchSpec](a, networkOperation(http.MethodPut, path, "put-switch", "Add a switch",
		"It is stored, and connected to afterwards. Only its tunnel_address can be changed later, while it is out of reach."), putSwitch)
	mayCreate(put)
	huma.Register(a, networkOperation(http.MethodDelete, path, "delete-switch", "Remove a switch",
		"Its hosts go with it, and flows are moved off its links. A switch of the config file cannot be removed."), deleteSwitch)

	op := networkOperation(http.MethodPost, path+"/control", "connect-switch", "Connect a node's switch",
		"`yesno-controller switch --join` calls this, with the header Upgrade: "+control.UpgradeName+". The connection then carries the switch's own protocol.")
	op.DefaultStatus = http.StatusSwitchingProtocols
	huma.Register(a, op, connectSwitch)
}

// isNode reports whether a switch, which may be nil, is one that connects to the controller.
func isNode(spec *controller.SwitchSpec) bool {
	return spec != nil && spec.Driver == "linux" && spec.Address == ""
}

func putSwitch(ctx context.Context, in *struct {
	Name string `path:"name"`
	In   Body[controller.SwitchSpec]
},
) (*switchReply, error) {
	spec := in.In.Value
	if err := useNameFromPath(&spec.Name, in.Name); err != nil {
		return nil, err
	}
	// One device has one spelling, by which a repeated request is known.
	spec.Driver, spec.Address = cmp.Or(strings.ToLower(strings.TrimSpace(spec.Driver)), "p4runtime"), strings.TrimSpace(spec.Address)
	if spec.Driver == "p4runtime" {
		spec.DeviceID = cmp.Or(spec.DeviceID, 1)
	}
	if roleOf(ctx) == joining && !isNode(&spec) {
		return nil, huma.Error403Forbidden("a joining token can add only a Linux switch that has no address")
	}
	sw, change, err := controllerOf(ctx).PutSwitch(ctx, spec)
	if err != nil {
		return nil, problem(err)
	}
	if change == controller.Created {
		return &switchReply{http.StatusCreated, sw}, nil
	}
	return &switchReply{http.StatusOK, sw}, nil
}

func deleteSwitch(ctx context.Context, in *nameInput) (*struct{}, error) {
	c := controllerOf(ctx)
	if spec, exists := c.Registration(in.Name); roleOf(ctx) == joining && !exists {
		return nil, huma.Error404NotFound("no switch is named " + strictyaml.Quote(in.Name))
	} else if roleOf(ctx) == joining && !isNode(spec) {
		return nil, huma.Error403Forbidden("a joining token can remove only a node")
	}
	if err := c.DeleteSwitch(ctx, in.Name); err != nil {
		return nil, problemAt(err, inPath)
	}
	return nil, nil
}

func connectSwitch(ctx context.Context, in *struct {
	Name          string `path:"name"`
	TunnelAddress string `query:"tunnel_address" doc:"The switch's, which tells two machines of one name apart."`
	Upgrade       string `header:"Upgrade"`
},
) (*huma.StreamResponse, error) {
	backend := backendOf(ctx)
	switch spec, exists := backend.Controller.Registration(in.Name); {
	case !exists:
		return nil, huma.Error404NotFound("the fabric has no such switch: if it was removed, start its process anew to join again")
	case !isNode(spec) || backend.Lobby == nil:
		return nil, huma.Error409Conflict("the controller connects to this switch by itself")
	case spec.TunnelAddress != in.TunnelAddress:
		return nil, huma.Error409Conflict(fmt.Sprintf("another machine has joined as %s, with the tunnel address %q", spec.Name, spec.TunnelAddress))
	case !strings.EqualFold(in.Upgrade, control.UpgradeName):
		return nil, huma.NewError(http.StatusUpgradeRequired, "this needs the header Upgrade: "+control.UpgradeName+", which a proxy must pass on")
	}
	return &huma.StreamResponse{Body: func(ctx huma.Context) {
		_, w := humago.Unwrap(ctx)
		err := backend.Lobby.Serve(ctx.Context(), in.Name, func() (io.ReadWriteCloser, error) { return upgrade(w) })
		if errors.Is(err, linux.ErrPresent) {
			WriteProblem(w, http.StatusConflict, err.Error())
		} else if err != nil {
			WriteProblem(w, http.StatusHTTPVersionNotSupported, "this needs HTTP/1.1")
		}
	}}, nil
}

// upgrade takes a request's connection from the HTTP server, for the switch's protocol.
func upgrade(w http.ResponseWriter) (io.ReadWriteCloser, error) {
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil, err
	}
	// If this fails, so does the driver's first read.
	_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: "+control.UpgradeName+"\r\n\r\n")
	return struct {
		io.Reader
		io.WriteCloser
	}{buffered, conn}, nil
}
