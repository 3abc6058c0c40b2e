// Package demo shows the whole product in one process: embedded switches, the
// controller, its API and its page.
package demo

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/cli/demo/testbed"
	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/internal/server/metrics"
	"github.com/yesno-sdn/yesno/internal/store"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// Fabric is a running demo network.
type Fabric struct {
	bed     *testbed.Bed
	options server.Options
	drivers map[string]*sharedDriver // by switch
	pause   *pause

	vetoFabric   atomic.Pointer[Fabric] // nil until StartVetoFabric
	isVetoFabric bool
}

// Start starts a topology's switches and a controller that is told only of the
// switches and hosts, and waits until it has found every link.
func Start(ctx context.Context, t *topology.Topology, options planner.Options) (*Fabric, error) {
	return startWithTiming(ctx, t, options, controller.Timing{})
}

func startWithTiming(ctx context.Context, t *topology.Topology, options planner.Options, timing controller.Timing) (*Fabric, error) {
	bed, err := testbed.New(t)
	if err != nil {
		return nil, err
	}
	memory, observer := store.NewMemory(), metrics.New()
	bed.Config.Planner, bed.Config.Store, bed.Config.Observer = options, memory, observer
	bed.Config.Timing = timing
	drivers, pause := map[string]*sharedDriver{}, &pause{}
	for i, sw := range bed.Config.Switches {
		drivers[sw.Name] = &sharedDriver{Driver: sw.Driver, pause: pause}
		bed.Config.Switches[i].Driver = drivers[sw.Name]
	}
	if err = bed.Start(ctx); err == nil {
		err = bed.Settle(ctx, len(t.Links))
	}
	if err != nil {
		return nil, errors.Join(err, bed.Close())
	}
	f := &Fabric{bed: bed, drivers: drivers, pause: pause, options: server.Options{Store: memory, Metrics: observer}}
	f.options.Routes = append(f.options.Routes, api.DemoRoutes(f))
	return f, nil
}

// Close stops the controller and the switches.
func (f *Fabric) Close() (err error) {
	if second := f.vetoFabric.Load(); second != nil {
		err = second.Close()
	}
	f.SetPaused(false) // the controller stops only once its writes have ended
	return errors.Join(err, f.bed.Close())
}

// Controller returns the fabric's controller.
func (f *Fabric) Controller() *controller.Controller { return f.bed.Controller }

// Handler serves the API, with the demo's own routes, and the page. Once there is
// a veto fabric, it serves the same of that under [VetoPrefix].
func (f *Fabric) Handler(access api.Access) http.Handler {
	options := f.options
	options.Access = access
	own := server.Handler(f.bed.Controller, options)
	veto := sync.OnceValue(func() http.Handler { return http.StripPrefix(VetoPrefix, f.vetoFabric.Load().Handler(access)) })
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case f.vetoFabric.Load() == nil || !strings.HasPrefix(r.URL.Path+"/", VetoPrefix+"/"):
			own.ServeHTTP(w, r)
		case r.URL.Path == VetoPrefix: // the page's relative URLs need the slash
			http.Redirect(w, r, VetoPrefix+"/", http.StatusFound)
		default:
			veto().ServeHTTP(w, r)
		}
	})
}

// Send implements [api.Demo]. Packets that leave by a port with no host are
// counted under the port's name.
func (f *Fabric) Send(_ context.Context, flow controller.Flow, count int) (map[string]int, error) {
	got, err := f.bed.Send(flow, count)
	if err != nil {
		return nil, err
	}
	if got.Damaged > 0 {
		return nil, errors.New("packets did not arrive as they were sent")
	}
	received, named := map[string]int{}, map[topology.Port]bool{}
	for _, h := range f.bed.Controller.Hosts() {
		if port := (topology.Port{Switch: h.Switch, Number: h.Port}); got.Intact[port] > 0 {
			received[h.Name], named[port] = got.Intact[port], true
		}
	}
	for port, n := range got.Intact {
		if !named[port] {
			received["port "+port.String()] = n
		}
	}
	return received, nil
}

// SetLink implements [api.Demo]. The link's switches see the carrier go, and take its detour.
func (f *Fabric) SetLink(port topology.Port, up bool) error { return f.bed.Fabric.SetCarrier(port, up) }
