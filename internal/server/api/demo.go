package api

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// Demo is a simulated fabric, in which the API can send packets, cut links and pause the controller.
type Demo interface {
	// Send has the flow's source send packets that match the flow. It returns how
	// many each host got, by name, for every host that got any.
	Send(ctx context.Context, flow controller.Flow, count int) (received map[string]int, err error)
	// SendHeaders is Send for packets that a host's switch wraps in the given
	// headers, which nothing has checked.
	SendHeaders(ctx context.Context, source string, headers []planner.Header, count int) (received map[string]int, err error)
	// SetLink cuts or restores the link at a port, without telling the controller.
	SetLink(port topology.Port, up bool) error
	// SetPaused stops or resumes the controller's probes and writes.
	SetPaused(paused bool)
	// SeeAlso returns another page of the demo, or nil.
	SeeAlso() *DemoPage
}

// DemoPage is a link to the page of another fabric of the demo.
type DemoPage struct {
	Title string `json:"title"`
	URL   string `json:"url" doc:"Relative to this fabric's page."`
}

const (
	defaultTestPackets = 10
	maxTestPackets     = 1000
)

// demo keeps its own list of cut links. The controller's link states would not
// do: a restored link stays down for a while, in case it is flapping.
type demo struct {
	fabric Demo
	mu     sync.Mutex
	cut    []topology.Link
	paused bool
}

type demoState struct {
	Cut     []topology.Link `json:"cut" doc:"The links that have been cut, and not restored."`
	Paused  bool            `json:"paused,omitempty" doc:"The controller is paused."`
	SeeAlso *DemoPage       `json:"see_also,omitempty" doc:"The demo's other fabric."`
}

type sendRequest struct {
	Flow    string        `json:"flow"`
	Count   int           `json:"count,omitempty" doc:"How many packets, up to 1000; 10 when left out."`
	Headers []typedHeader `json:"headers,omitempty" doc:"Sent in place of the flow's own headers, to see what they do. Each has 64 hex digits. They may leak, but not loop."`
}

type sendResult struct {
	Sent  int           `json:"sent"`
	Exact bool          `json:"exact" doc:"Every receiver got every packet once, and no other host got any."`
	Hosts []hostPackets `json:"hosts" doc:"The flow's receivers, then any other host that got a packet."`
}

type hostPackets struct {
	Host     string `json:"host"`
	Receiver bool   `json:"receiver"`
	Received int    `json:"received"`
}

// DemoRoutes returns the operations of the demo, for [Options.Routes].
func DemoRoutes(fabric Demo) func(huma.API) {
	operation := func(method, path, id, summary, description string) huma.Operation {
		return huma.Operation{Method: method, Path: "/v1/demo" + path, OperationID: id, Summary: summary, Description: description, Tags: []string{"Demo"}}
	}
	d := &demo{fabric: fabric}
	return func(a huma.API) {
		huma.Register(a, operation(http.MethodGet, "", "get-demo", "List the links that are cut", ""), d.get)
		registerWithBody[sendRequest](a, operation(http.MethodPost, "/send", "send-packets", "Send test packets",
			"The flow's source sends them through the switches, and every host counts what it gets."), d.send)
		registerWithBody[topology.Port](a, operation(http.MethodPost, "/cut", "cut-link", "Cut a link",
			"The link is given by either end. Its switches take its detour. The controller is not told, and finds out by its probes."), d.setLink(false))
		registerWithBody[topology.Port](a, operation(http.MethodPost, "/restore", "restore-link", "Restore a link",
			"The link is given by either end."), d.setLink(true))
		huma.Register(a, operation(http.MethodPost, "/pause", "pause-controller", "Pause the controller",
			"It sends no probe and writes to no switch, so it repairs nothing. The API goes on answering."), d.setPaused(true))
		huma.Register(a, operation(http.MethodPost, "/resume", "resume-controller", "Resume the controller", ""), d.setPaused(false))
	}
}

func (d *demo) get(context.Context, *struct{}) (*reply[demoState], error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.state(), nil
}

func (d *demo) state() *reply[demoState] {
	return &reply[demoState]{demoState{orEmpty(slices.Clone(d.cut)), d.paused, d.fabric.SeeAlso()}}
}

func (d *demo) send(ctx context.Context, in *struct{ In Body[sendRequest] }) (*reply[sendResult], error) {
	count := cmp.Or(in.In.Value.Count, defaultTestPackets)
	if count < 0 || count > maxTestPackets {
		return nil, invalid("count", fmt.Sprintf("expected 1 to %d packets, found %d", maxTestPackets, count))
	}
	flow, err := controllerOf(ctx).Flow(ctx, in.In.Value.Flow)
	if err != nil {
		return nil, problem(err)
	}
	var received map[string]int
	if typed := in.In.Value.Headers; len(typed) == 0 {
		received, err = d.fabric.Send(ctx, flow, count)
	} else if headers, refusal := checkSendHeaders(controllerOf(ctx), flow, typed); refusal != nil {
		return nil, refusal
	} else {
		received, err = d.fabric.SendHeaders(ctx, flow.Source, headers, count)
	}
	if err != nil {
		return nil, problem(err)
	}
	result := sendResult{Sent: count, Exact: true, Hosts: []hostPackets{}}
	for _, host := range flow.Receivers {
		result.Hosts = append(result.Hosts, hostPackets{host, true, received[host]})
		result.Exact = result.Exact && received[host] == count
	}
	for _, host := range slices.Sorted(maps.Keys(received)) {
		if received[host] > 0 && !slices.Contains(flow.Receivers, host) {
			result.Hosts, result.Exact = append(result.Hosts, hostPackets{host, false, received[host]}), false
		}
	}
	return &reply[sendResult]{result}, nil
}

// checkSendHeaders checks headers that are to replace a flow's own. One that loops is
// refused, since its copies would multiply until their TTL ends.
func checkSendHeaders(c *controller.Controller, flow controller.Flow, typed []typedHeader) ([]planner.Header, error) {
	if most := max(len(flow.Status.Headers), 1); len(typed) > most {
		return nil, invalid("headers", fmt.Sprintf("expected no more headers than the flow has (%d), found %d", most, len(typed)))
	}
	headers := make([]planner.Header, len(typed))
	for i, h := range typed {
		path := fmt.Sprintf("headers[%d]", i)
		if h.digits < headerDigits {
			return nil, invalid(path, fmt.Sprintf("expected %d hex digits, found %d", headerDigits, h.digits))
		}
		trace, err := c.Trace(flow.Source, h.value)
		if err != nil {
			return nil, problem(err)
		}
		if trace.Loops > 0 {
			return nil, invalid(path, "this header loops, and would flood the fabric")
		}
		headers[i] = h.value
	}
	return headers, nil
}

func (d *demo) setPaused(paused bool) func(context.Context, *struct{}) (*reply[demoState], error) {
	return func(context.Context, *struct{}) (*reply[demoState], error) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.fabric.SetPaused(paused)
		d.paused = paused
		return d.state(), nil
	}
}

type portInput struct{ In Body[topology.Port] }

func (d *demo) setLink(up bool) func(context.Context, *portInput) (*reply[demoState], error) {
	return func(ctx context.Context, in *portInput) (*reply[demoState], error) {
		port, links := in.In.Value, controllerOf(ctx).Topology().Links
		endsHere := func(l topology.Link) bool { return l.A == port || l.B == port }
		i := slices.IndexFunc(links, func(l controller.Link) bool { return endsHere(l.Link) })

		d.mu.Lock()
		defer d.mu.Unlock()
		if i < 0 && !slices.ContainsFunc(d.cut, endsHere) {
			return nil, invalid("port", fmt.Sprintf("no link ends at %q", port))
		}
		if err := d.fabric.SetLink(port, up); err != nil {
			return nil, problem(err)
		}
		if up {
			d.cut = slices.DeleteFunc(d.cut, endsHere)
		} else if !slices.ContainsFunc(d.cut, endsHere) {
			d.cut = append(d.cut, topology.Link{A: links[i].A, B: links[i].B})
		}
		return d.state(), nil
	}
}
