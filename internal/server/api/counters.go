package api

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
)

type countersInput struct {
	Switches []string `query:"switches" maxItems:"2000" doc:"The switches to read, with commas between. With none, all are read."`
}

type portTrafficList struct {
	Ports []controller.PortTraffic `json:"ports"`
}

func registerCounters(a huma.API) {
	op := networkOperation(http.MethodGet, "/v1/counters", "get-counters", "Get the ports' counters",
		"A switch that is unknown, or does not answer, is left out.")
	huma.Register(a, op, func(ctx context.Context, in *countersInput) (*reply[portTrafficList], error) {
		return &reply[portTrafficList]{portTrafficList{controllerOf(ctx).Counters(ctx, in.Switches...)}}, nil
	})
}
