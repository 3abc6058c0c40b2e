package demo

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/yesno-sdn/yesno/controller"
)

// RerouteOutcome is what became of a flow when one of its links was cut.
type RerouteOutcome struct {
	// Link is the link that was cut, with its detour.
	Link controller.LinkProtection
	// Paused is the packets sent while the controller was paused, and Repaired those sent
	// once it had moved the flow.
	Paused, Repaired Burst
}

// Burst is some packets that were sent on a flow.
type Burst struct {
	Flow controller.Flow
	Sent int
	// Received counts packets by host, for every host that got any.
	Received map[string]int
	// Crossings counts the packets' crossings of links.
	Crossings int
}

// ShowReroute pauses the controller, cuts a link of a flow, and sends packets. It sends them
// again once the controller has resumed and moved the flow, and then restores the link.
// The outcome is nil if none of the flow's links has a detour.
func (f *Fabric) ShowReroute(ctx context.Context, name string, packets int) (*RerouteOutcome, error) {
	flow, err := f.bed.Controller.Flow(ctx, name)
	if err != nil {
		return nil, err
	}
	link, ok := protectedLinkOf(flow, f.bed.Controller.Detours())
	if !ok {
		return nil, nil
	}
	o, links := &RerouteOutcome{Link: link}, len(f.bed.Topology.Links)

	f.SetPaused(true)
	if err = f.SetLink(link.A, false); err == nil {
		o.Paused, err = f.sendBurst(ctx, name, packets)
	}
	f.SetPaused(false)
	if err != nil {
		return nil, err
	}

	if err := f.bed.Settle(ctx, links-1); err != nil {
		return nil, err
	}
	if o.Repaired, err = f.sendBurst(ctx, name, packets); err != nil {
		return nil, err
	}
	if err := f.SetLink(link.A, true); err != nil {
		return nil, err
	}
	return o, f.bed.Settle(ctx, links)
}

// protectedLinkOf returns the first link of a flow's tree that has a detour.
func protectedLinkOf(flow controller.Flow, links []controller.LinkProtection) (controller.LinkProtection, bool) {
	for _, branch := range flow.Status.Tree {
		i := slices.IndexFunc(links, func(l controller.LinkProtection) bool { return l.A == branch.From || l.B == branch.From })
		if i >= 0 && !branch.Stray && links[i].State == controller.Protected {
			return links[i], true
		}
	}
	return controller.LinkProtection{}, false
}

func (f *Fabric) sendBurst(ctx context.Context, name string, packets int) (b Burst, err error) {
	if b.Flow, err = f.bed.Controller.Flow(ctx, name); err != nil {
		return b, err
	}
	before := f.crossings()
	b.Received, err = f.Send(ctx, b.Flow, packets)
	b.Sent, b.Crossings = packets, f.crossings()-before
	return b, err
}

// Check returns what was wrong with the outcome, if anything.
func (o *RerouteOutcome) Check() error {
	faults := []error{o.Paused.check("on the detour"), o.Repaired.check("after the repair")}
	for _, branch := range o.Repaired.Flow.Status.Tree {
		if !branch.Stray && (branch.From == o.Link.A || branch.From == o.Link.B) {
			faults = append(faults, errors.New("the flow was not moved off the link that was cut"))
		}
	}
	return errors.Join(faults...)
}

func (b Burst) check(when string) error {
	want := map[string]int{}
	for _, host := range b.Flow.Receivers {
		want[host] = b.Sent
	}
	// Without the link, the way to a receiver may be longer than a path can be.
	for _, u := range b.Flow.Status.Unreachable {
		delete(want, u.Host)
	}
	if !maps.Equal(b.Received, want) {
		return fmt.Errorf("%s, hosts got %v packets, and should have got %v", when, b.Received, want)
	}
	return nil
}
