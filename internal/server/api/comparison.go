package api

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

type comparison struct {
	TreeLinks int      `json:"tree_links" doc:"The links of the flow's tree, which is the same for every scheme."`
	Schemes   []scheme `json:"schemes"`
}

// scheme is what one way of writing a tree into headers does in the model.
type scheme struct {
	Name      string           `json:"name" enum:"classic,paper,installed" doc:"A classic Bloom filter, the paper's first-fit yes-no filter, or the flow's own headers."`
	Headers   []planner.Header `json:"headers"`
	Delivered int              `json:"delivered" doc:"Receivers' ports that get the packet."`
	Leaks     int              `json:"leaks" doc:"Other hosts' ports that get it."`
	Strays    int              `json:"strays" doc:"Links crossed that are not in the tree, each way counted once."`
	Loops     int              `json:"loops" doc:"Those of the strays that lead to a switch which the packet reaches anyway, so that it circles or is duplicated."`
	Steps     []schemeStep     `json:"steps" doc:"The ports by which a copy leaves a switch."`
}

type schemeStep struct {
	Copy int            `json:"copy" doc:"Index into the headers."`
	From topology.Port  `json:"from"`
	To   *topology.Port `json:"to,omitempty" doc:"The far end, for a link."`
	Kind string         `json:"kind" enum:"tree,leak,stray,loop"`
}

func registerComparison(a huma.API) {
	huma.Register(a, flowOperation(http.MethodGet, "/{name}/comparison", "compare-flow", "Compare a flow with other filters",
		"Writes the flow's tree into one unchecked header as a classic Bloom filter would, and as the paper's first-fit would, "+
			"each with link IDs of its own, and forwards them through the model beside the flow's headers. No switch is touched."),
		func(ctx context.Context, in *nameInput) (*reply[comparison], error) {
			c := controllerOf(ctx)
			flow, err := c.Flow(ctx, in.Name)
			if err != nil {
				return nil, problemAt(err, inPath)
			}
			network, ids := c.Model()
			return replyWith(compare(network, ids, flow.Status))
		})
}

func compare(network planner.Network, ids *planner.Allocation, flow controller.FlowStatus) (comparison, error) {
	if flow.Ingress == nil || len(flow.Tree) == 0 {
		return comparison{}, &controller.Error{Kind: controller.ErrConflict, Message: "the flow reaches no receiver, so it has no tree to compare"}
	}
	var result comparison
	var ports []topology.Port
	tree := sharedTree{*flow.Ingress, map[topology.Port]bool{}}
	for _, branch := range flow.Tree {
		if !branch.Stray && !tree.has[branch.From] {
			tree.has[branch.From], ports = true, append(ports, branch.From)
			if branch.To != nil {
				result.TreeLinks++
			}
		}
	}
	for _, profile := range []planner.Profile{"classic", "paper"} {
		theirs, err := planner.Allocate(network, planner.Options{Profile: profile, Seed: ids.Options().Seed})
		if err != nil {
			return comparison{}, err
		}
		p, err := planner.New(network, theirs)
		if err != nil {
			return comparison{}, err
		}
		header, err := p.Unchecked(tree.source, ports)
		if err != nil {
			return comparison{}, &controller.Error{Kind: controller.ErrUnavailable, Message: "the network has just changed: " + err.Error()}
		}
		result.Schemes = append(result.Schemes, tree.evaluate(string(profile), p, []planner.Header{header}))
	}
	p, err := planner.New(network, ids)
	if err != nil {
		return comparison{}, err
	}
	result.Schemes = append(result.Schemes, tree.evaluate("installed", p, flow.Headers))
	return result, nil
}

// sharedTree is the tree that every scheme encodes, as the ports by which packets
// should leave switches.
type sharedTree struct {
	source topology.Port
	has    map[topology.Port]bool
}

// evaluate forwards headers and compares every step with the tree. It counts a port
// once for each copy, however often a loop brings the packet back.
func (t sharedTree) evaluate(name string, p *planner.Planner, headers []planner.Header) scheme {
	s := scheme{Name: name, Headers: headers, Steps: []schemeStep{}}
	for i, header := range headers {
		var steps []planner.Step
		left := map[topology.Port]bool{}
		arrivals := map[string]int{t.source.Switch: 1}
		for _, step := range p.Trace(t.source, header).Steps {
			if step.Verdict == planner.Forward && !left[step.Port] {
				left[step.Port], steps = true, append(steps, step)
				arrivals[step.Peer.Switch]++
			}
		}
		for _, step := range steps {
			drawn := schemeStep{Copy: i, From: step.Port, Kind: "tree"}
			if !step.Delivery {
				drawn.To = new(step.Peer)
			}
			switch inTree := t.has[step.Port]; {
			case inTree && step.Delivery:
				s.Delivered++
			case inTree:
			case step.Delivery:
				drawn.Kind, s.Leaks = "leak", s.Leaks+1
			case arrivals[step.Peer.Switch] > 1:
				drawn.Kind, s.Strays, s.Loops = "loop", s.Strays+1, s.Loops+1
			default:
				drawn.Kind, s.Strays = "stray", s.Strays+1
			}
			s.Steps = append(s.Steps, drawn)
		}
	}
	return s
}
