package demo

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/client"
	"github.com/yesno-sdn/yesno/internal/server/api"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

const (
	// VetoTopology is the smallest square grid with more links and hosts than a
	// header has bits, so that the default profile needs no-filters on it.
	VetoTopology = "grid:10x10"
	// VetoFlowName names the flow that [Fabric.ShowVeto] creates.
	VetoFlowName = "veto"
	// VetoPrefix is the path under which a fabric serves its veto fabric.
	VetoPrefix = "/veto"
	// VetoPage is the page that shows the veto.
	VetoPage = VetoPrefix + "/#flow=" + VetoFlowName + "&view=header"
)

// vetoTiming probes slowly, because each probe of the veto fabric's 180 links
// crosses two gRPC streams in this process. At the default rate they can take all
// the time that a slow or busy machine has, and links then seem to fail.
var vetoTiming = controller.Timing{ProbeInterval: time.Second, ProbeMisses: 4}

// VetoOutcome is what the switches did with a flow that needs a veto, and with
// the same flow without it.
type VetoOutcome struct {
	// Outcome is that of the flow as the controller installed it.
	*Outcome
	FalsePositive
	// ReceivedYesOnly counts packets by host when the no-filters were cleared, and
	// PredictedYesOnly is what the model expects of that.
	ReceivedYesOnly, PredictedYesOnly map[string]int
	// Passed counts the packets that left by the vetoed port, and PassedYesOnly
	// those that did when the no-filters were cleared.
	Passed, PassedYesOnly int
}

// StartVetoFabric starts a second fabric, on [VetoTopology] with the default
// profile. From then on f's handlers serve it under [VetoPrefix], and closing f
// closes it. It may be called once.
func (f *Fabric) StartVetoFabric(ctx context.Context, seed uint64) (*Fabric, error) {
	t, err := topology.Load(VetoTopology)
	if err != nil {
		return nil, err
	}
	second, err := startWithTiming(ctx, t, planner.Options{Seed: seed}, vetoTiming)
	if err != nil {
		return nil, err
	}
	second.isVetoFabric = true
	f.vetoFabric.Store(second)
	return second, nil
}

// SeeAlso implements [api.Demo]. The two fabrics' pages link to each other.
func (f *Fabric) SeeAlso() *api.DemoPage {
	switch {
	case f.isVetoFabric:
		return &api.DemoPage{Title: "Back to the first network", URL: "../#flow=" + FlowName}
	case f.vetoFabric.Load() != nil:
		return &api.DemoPage{Title: "See a veto", URL: "." + VetoPage}
	}
	return nil
}

// ShowVeto finds a flow whose yes-filter alone would leak, creates it through the
// API, and sends packets twice: with its header, and with the no-filters cleared.
func (f *Fabric) ShowVeto(ctx context.Context, rest *client.Client, packets int) (*VetoOutcome, error) {
	m, err := newModel(f.bed.Controller.Model())
	if err != nil {
		return nil, err
	}
	spec, err := m.findVetoFlow(f.bed.Topology.Hosts)
	if err != nil {
		return nil, err
	}
	o := &VetoOutcome{PredictedYesOnly: map[string]int{}}
	if o.Outcome, err = f.runFlow(ctx, rest, spec, packets); err != nil {
		return nil, err
	}
	status, ok := o.Flow.Status, false
	if status.Ingress != nil {
		o.FalsePositive, ok = m.soleFalsePositive(*status.Ingress, status.Headers)
	}
	if !ok {
		return nil, errors.New("the network changed while the flow with a veto was being created")
	}
	for _, h := range f.bed.Topology.Hosts {
		for _, port := range o.Leak.Deliveries {
			if port == h.Port {
				o.PredictedYesOnly[h.Name] += packets
			}
		}
	}

	// This is the fabric's first flow, so the port's counter began at zero.
	if o.Passed, err = f.sentBy(ctx, o.Veto.Port); err != nil {
		return nil, err
	}
	if o.ReceivedYesOnly, err = f.SendHeaders(ctx, o.Flow.Source, []planner.Header{o.YesOnly}, packets); err != nil {
		return nil, err
	}
	total, err := f.sentBy(ctx, o.Veto.Port)
	o.PassedYesOnly = total - o.Passed
	return o, err
}

// sentBy reads from a switch how many packets have left by one of its ports.
func (f *Fabric) sentBy(ctx context.Context, port topology.Port) (int, error) {
	sw, err := f.bed.Controller.Switch(ctx, port.Switch)
	if err != nil {
		return 0, err
	}
	for _, p := range sw.Ports {
		if p.Number == port.Number && p.Counters != nil {
			return int(p.Counters.Sent.Packets), nil
		}
	}
	return 0, fmt.Errorf("the counter of port %v cannot be read", port)
}

// Check returns what was wrong with the outcome, if anything.
func (o *VetoOutcome) Check() error {
	faults := []error{o.Outcome.Check()}
	if o.Passed != 0 || o.PassedYesOnly != o.Sent {
		faults = append(faults, fmt.Errorf("port %v passed %d packets with its veto and %d without, where 0 and %d were expected",
			o.Veto.Port, o.Passed, o.PassedYesOnly, o.Sent))
	}
	if !maps.Equal(o.ReceivedYesOnly, o.PredictedYesOnly) {
		faults = append(faults, fmt.Errorf("without the veto hosts got %v, where the model says %v", o.ReceivedYesOnly, o.PredictedYesOnly))
	}
	return errors.Join(faults...)
}
