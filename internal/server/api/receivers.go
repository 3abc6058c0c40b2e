package api

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
)

type receiverInput struct {
	FlowCondition
	Host string `path:"host" doc:"The host's name, MAC or IP address."`
}

func registerReceivers(a huma.API) {
	const path = "/{name}/receivers/{host}"
	huma.Register(a, flowOperation(http.MethodPut, path, "add-receiver", "Add a receiver",
		"The other receivers lose no packet."), changeReceiver((*controller.Controller).AddReceiver))
	huma.Register(a, flowOperation(http.MethodDelete, path, "remove-receiver", "Remove a receiver",
		"The last receiver cannot be removed: delete the flow."), changeReceiver((*controller.Controller).RemoveReceiver))
}

func changeReceiver(change func(c *controller.Controller, ctx context.Context, flow, host, version string) (controller.Flow, error),
) func(context.Context, *receiverInput) (*flowReply[controller.Flow], error) {
	return func(ctx context.Context, in *receiverInput) (*flowReply[controller.Flow], error) {
		version, err := in.version(ctx)
		if err != nil {
			return nil, err
		}
		flow, err := change(controllerOf(ctx), ctx, in.Name, in.Host, version)
		if err != nil {
			return nil, problemAt(err, inPath)
		}
		return replyFlow(flow, false), nil
	}
}
