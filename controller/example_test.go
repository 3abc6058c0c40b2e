package controller_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"sync"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// PlanOffline needs no switch. A switch's label stands for its only host.
func ExamplePlanOffline() {
	abilene, err := topology.Load("abilene")
	if err != nil {
		log.Fatal(err)
	}
	flows, _, err := controller.PlanOffline(abilene, []controller.FlowSpec{{
		Name:      "tv",
		Source:    "New York",
		Receivers: []string{"Houston", "Los Angeles"},
		Route:     &controller.Route{Waypoints: []string{"Atlanta"}},
	}}, planner.Options{})
	if err != nil {
		log.Fatal(err)
	}

	status := flows[0].Status
	fmt.Printf("%d header, %d links, %d strays\n", len(status.Headers), status.Transmissions, status.Strays)
	for _, branch := range status.Tree {
		if branch.To != nil {
			fmt.Println(branch.From, "forwards to", branch.To.Switch)
		} else {
			fmt.Println(branch.From, "delivers to", branch.Hosts)
		}
	}
	// Output:
	// 1 header, 4 links, 0 strays
	// s0:3 forwards to s2
	// s2:3 forwards to s9
	// s9:3 forwards to s8
	// s8:1 delivers to [h8]
	// s8:2 forwards to s5
	// s5:1 delivers to [h5]
}

// A refusal is an *Error. Its kind says what sort of mistake it is, and its path
// where in the request.
func ExampleError() {
	abilene, err := topology.Load("abilene")
	if err != nil {
		log.Fatal(err)
	}
	_, _, err = controller.PlanOffline(abilene, []controller.FlowSpec{
		{Source: "New York", Receivers: []string{"Denver", "Seatle"}},
	}, planner.Options{})

	fmt.Println("invalid:", errors.Is(err, controller.ErrInvalid))
	fmt.Println("worth repeating:", errors.Is(err, controller.ErrUnavailable))
	if refusal, ok := errors.AsType[*controller.Error](err); ok {
		fmt.Println(refusal.Path)
		fmt.Println(refusal.Message)
	}
	// Output:
	// invalid: true
	// worth repeating: false
	// flows[0].receivers[1]
	// no host is known as "Seatle"; did you mean "Seattle"?
}

// A program that runs a controller brings a Driver for each switch. This one has
// a single switch with three hosts.
func ExampleController() {
	ctx, stop := context.WithCancel(context.Background())
	c, err := controller.New(ctx, controller.Config{
		Switches: []controller.SwitchConfig{{Name: "s1", Driver: discardDriver{}}},
		Hosts: []controller.HostSpec{
			{Name: "camera", Switch: "s1", Port: 1},
			{Name: "screen", Switch: "s1", Port: 2},
			{Name: "recorder", Switch: "s1", Port: 3},
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	var running sync.WaitGroup
	running.Go(func() {
		if err := c.Run(ctx); err != nil {
			log.Print(err)
		}
	})

	// A flow is refused until its switch is connected, and is partial until its
	// receivers' ports are open.
	for !c.Status().Ready {
		time.Sleep(10 * time.Millisecond)
	}

	flows, _, err := c.CreateFlows(ctx, []controller.FlowSpec{{
		Name:      "tv",
		Source:    "camera",
		Receivers: []string{"screen"},
		Match:     &controller.Match{Destination: "239.1.1.1"},
	}})
	if err != nil {
		log.Fatal(err)
	}
	first := flows[0]
	fmt.Println(first.Status.State, "at", first.Status.Ingress, "for", first.Receivers)

	// With a version, a write fails if the flow has changed since it was read.
	second, err := c.AddReceiver(ctx, "tv", "recorder", first.Version)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(second.Status.State, "at", second.Status.Ingress, "for", second.Receivers)
	err = c.DeleteFlow(ctx, "tv", first.Version)
	fmt.Println("stale:", errors.Is(err, controller.ErrStale))

	stop()
	running.Wait()
	// Output:
	// installed at s1:1 for [screen]
	// installed at s1:1 for [screen recorder]
	// stale: true
}

// discardDriver stands for a switch that accepts every rule and forwards nothing.
// docs/drivers.md says what a real one must do.
type discardDriver struct{}

func (discardDriver) Connect(context.Context, uint64, controller.Events) (controller.Session, error) {
	return discardSession{done: make(chan struct{})}, nil
}

type discardSession struct{ done chan struct{} }

func (discardSession) Sync(context.Context, controller.Rules) (int, error) { return 0, nil }
func (discardSession) Apply(context.Context, controller.Rules) error       { return nil }
func (discardSession) Send(uint32, []byte)                                 {}

func (discardSession) FlowCounters(_ context.Context, keys []controller.FlowKey) ([]controller.Counter, error) {
	return make([]controller.Counter, len(keys)), nil
}

func (discardSession) PortCounters(_ context.Context, ports []uint32) ([]controller.PortCounters, error) {
	return make([]controller.PortCounters, len(ports)), nil
}

func (s discardSession) Done() <-chan struct{} { return s.done }
func (discardSession) Err() error              { return errors.New("the session is closed") }

func (s discardSession) Close() error {
	close(s.done)
	return nil
}
