//go:build linux

package datapath

import "github.com/yesno-sdn/yesno/internal/dataplane"

// FlowCounters does what [dataplane.Session] asks of its method of that name.
func (d *Datapath) FlowCounters(keys []dataplane.FlowKey) ([]dataplane.Counter, error) {
	counters := make([]dataplane.Counter, len(keys))
	for i, key := range keys {
		flow, err := d.flows.lookUp(encodeFlowKey(key))
		if err == nil && flow != nil && checkFlowKey(key) == nil {
			var c bpfCounter
			err = d.objects.FlowCounters.Lookup(flow.Counter, &c)
			counters[i] = dataplane.Counter{Packets: c.Packets, Bytes: c.Bytes}
		}
		if err != nil {
			return nil, err
		}
	}
	return counters, nil
}

// PortCounters is what has been counted at a port since it came to have a rule or an interface.
type PortCounters struct {
	dataplane.PortCounters
	// FloodsDropped counts the frames over [dataplane.FloodRule.Rate], and PacketInsDropped
	// those that were too many to send to the controller.
	FloodsDropped, PacketInsDropped uint64
}

// PortCounters returns zeros for a port that the switch does not have.
func (d *Datapath) PortCounters(port uint32) (PortCounters, error) {
	if slot, ok := d.live.slotOf(port); ok {
		return d.countersOf(slot)
	}
	return PortCounters{}, nil
}

func (d *Datapath) countersOf(slot int) (sum PortCounters, err error) {
	var perCPU []bpfPortCounters
	err = d.objects.PortCounters.Lookup(uint32(slot), &perCPU)
	add := func(to *dataplane.Counter, c bpfCounter) {
		to.Packets, to.Bytes = to.Packets+c.Packets, to.Bytes+c.Bytes
	}
	for _, c := range perCPU {
		add(&sum.Received, c.Received)
		add(&sum.Sent, c.Sent)
		sum.FloodsDropped += c.FloodsDropped
		sum.PacketInsDropped += c.PacketInsDropped
	}
	return sum, err
}
