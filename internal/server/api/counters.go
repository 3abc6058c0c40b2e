package api

import (
	"context"
	"net/http"
	"slices"
	"sync"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
)

type countersInput struct {
	Switches []string `query:"switches" doc:"The switches to read, with commas between. With none, all are read."`
}

type portTraffic struct {
	Switch   string             `json:"switch"`
	Port     uint32             `json:"port"`
	Received controller.Counter `json:"received"`
	Sent     controller.Counter `json:"sent"`
}

type portTrafficList struct {
	Ports []portTraffic `json:"ports"`
}

func registerCounters(a huma.API) {
	op := networkOperation(http.MethodGet, "/v1/counters", "get-counters", "Get the ports' counters",
		"A switch that is unknown, or does not answer, is left out.")
	huma.Register(a, op, func(ctx context.Context, in *countersInput) (*reply[portTrafficList], error) {
		c, names := controllerOf(ctx), in.Switches
		if len(names) == 0 {
			for _, sw := range c.Topology().Switches {
				names = append(names, sw.Name)
			}
		}
		slices.Sort(names)
		return &reply[portTrafficList]{portTrafficList{readCounters(ctx, c, slices.Compact(names))}}, nil
	})
}

// readCounters asks the switches all at once, so that several that do not answer cost one timeout.
func readCounters(ctx context.Context, c *controller.Controller, names []string) []portTraffic {
	perSwitch := make([][]portTraffic, len(names))
	var group sync.WaitGroup
	for i, name := range names {
		group.Go(func() {
			sw, _ := c.Switch(ctx, name) // an unknown switch has no ports
			for _, p := range sw.Ports {
				if p.Counters != nil {
					perSwitch[i] = append(perSwitch[i], portTraffic{sw.Name, p.Number, p.Counters.Received, p.Counters.Sent})
				}
			}
		})
	}
	group.Wait()
	return orEmpty(slices.Concat(perSwitch...))
}
