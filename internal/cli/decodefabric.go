package cli

import (
	"cmp"
	"context"
	"slices"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// switchReaders is how many switches decode asks the controller about at once.
const switchReaders = 8

// fabricInfo is what decode knows of a fabric. Each field is nil when unknown.
type fabricInfo struct {
	tables []planner.Table
	flows  map[planner.Header][]flowOfHeader
	// ports lists the hosts' ports, then the ends of links.
	ports []portWithIDs
}

type flowOfHeader struct {
	Name      string   `json:"name"`
	Source    string   `json:"source"`
	Receivers []string `json:"receivers"`
	Copy      int      `json:"copy"`
	Copies    int      `json:"copies"`
}

type portWithIDs struct {
	portReading
	ids []planner.ID
}

// plan computes the link IDs that a fresh start on a topology would have.
func (k *fabricInfo) plan(cmd *cobra.Command, spec string, options planner.Options) error {
	t, err := loadTopology(cmd, spec)
	if err != nil {
		return err
	}
	ids, err := planner.Allocate(planner.NetworkOf(t), options)
	if err != nil {
		return err
	}
	k.tables, k.ports = ids.Tables(), []portWithIDs{}
	add := func(port topology.Port, to string) {
		k.ports = append(k.ports, portWithIDs{portReading{port, to}, ids.IDs(port)})
	}
	for _, host := range t.Hosts {
		add(host.Port, host.Name)
	}
	for _, link := range t.Links {
		add(link.A, link.B.Switch)
		add(link.B, link.A.Switch)
	}
	return nil
}

// fetch reads a controller's tables and flows, and if asked its ports.
func (k *fabricInfo) fetch(ctx context.Context, r remote, withPorts bool) (err error) {
	if k.tables, err = r.Tables(ctx); err != nil {
		return err
	}
	flows, _, err := r.Flows(ctx, controller.FlowQuery{})
	k.flows = map[planner.Header][]flowOfHeader{}
	for _, f := range flows {
		for i, header := range f.Status.Headers {
			k.flows[header] = append(k.flows[header], flowOfHeader{f.Name, f.Source, f.Receivers, i, len(f.Status.Headers)})
		}
	}
	if err != nil || !withPorts {
		return err
	}
	return k.fetchPorts(ctx, r)
}

// fetchPorts takes a request for each switch, as the topology leaves ports out.
func (k *fabricInfo) fetchPorts(ctx context.Context, r remote) error {
	network, err := r.Topology(ctx)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(switchReaders)
	for i, sw := range network.Switches {
		group.Go(func() (err error) {
			network.Switches[i], err = r.Switch(ctx, sw.Name)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	var toSwitches []portWithIDs
	k.ports = []portWithIDs{}
	for _, sw := range network.Switches {
		for _, port := range sw.Ports {
			at, ids := topology.Port{Switch: sw.Name, Number: port.Number}, k.withSelectors(port.IDs)
			if port.Peer != nil {
				toSwitches = append(toSwitches, portWithIDs{portReading{at, port.Peer.Switch}, ids})
			} else {
				k.ports = append(k.ports, portWithIDs{portReading{at, cmp.Or(listOf(port.Hosts, 3), "no host")}, ids})
			}
		}
	}
	k.ports = append(k.ports, toSwitches...)
	return nil
}

// withSelectors completes a port's IDs with the bits that select their tables.
func (k *fabricInfo) withSelectors(portIDs []controller.PortID) (ids []planner.ID) {
	for _, id := range portIDs {
		if i := slices.IndexFunc(k.tables, func(t planner.Table) bool { return t.Number == id.Table }); i >= 0 {
			ids = append(ids, planner.ID{Table: id.Table, Select: k.tables[i].Select, SelectMask: k.tables[i].SelectMask, Yes: id.Yes, No: id.No})
		}
	}
	return ids
}
