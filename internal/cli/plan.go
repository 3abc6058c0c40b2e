package cli

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/text/printable"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

func newPlanCommand() *cobra.Command {
	var spec, flowsPath string
	var options planner.Options
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "plan --topology SPEC [--flows FILE]",
		Short: "Plan link IDs and headers offline, as the controller would",
		Long: `Plan link IDs and headers offline, with the same planner and defaults as the
controller. Every header is checked by forwarding it through the topology. It also says
which links get a detour, and why the others get none.

The flows file is YAML or JSON, as POST /v1/flows takes it:

  flows:
    - {name: tv, source: h0, receivers: [h3, h7]}

A receiver that cannot be reached is a warning, not a failure.`,
		Example: `  yesno-controller plan --topology abilene --flows flows.yaml
  yesno-controller plan --topology Kdl.graphml --flows flows.yaml --profile paper --json
  echo '{source: h0, receivers: [h3, h7]}' | yesno-controller plan --topology abilene --flows -`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			plan, err := planOffline(cmd, spec, flowsPath, options)
			if err != nil {
				return err
			}
			plan.warn(cmd)
			out := bufio.NewWriter(cmd.OutOrStdout())
			if asJSON {
				err = writeJSON(out, plan.document(), "")
			} else {
				plan.print(out)
			}
			return cmp.Or(err, out.Flush())
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&spec, "topology", "", topologyHelp())
	flags.StringVar(&flowsPath, "flows", "", "a YAML or JSON file of flows, or - for standard input")
	addPlannerFlags(cmd, &options)
	flags.BoolVar(&asJSON, "json", false, "print the tables, every port's IDs, the flows and the links' detours as JSON")
	_ = cmd.MarkFlagRequired("topology") // fails only for a flag that does not exist
	return cmd
}

type offlinePlan struct {
	topology *topology.Topology
	ids      *planner.Allocation
	specs    []controller.FlowSpec // as written
	flows    []controller.Flow
	links    []controller.LinkProtection
}

func planOffline(cmd *cobra.Command, spec, flowsPath string, options planner.Options) (*offlinePlan, error) {
	t, err := loadTopology(cmd, spec)
	if err != nil {
		return nil, err
	}
	file := &flowsFile{}
	if flowsPath != "" {
		if file, err = readFlows(cmd, flowsPath); err != nil {
			return nil, err
		}
	}
	flows, ids, err := controller.PlanOffline(t, file.specs, options)
	if err != nil {
		return nil, file.locate(err)
	}
	links, err := controller.DetoursOffline(t, ids)
	if err != nil {
		return nil, err
	}
	return &offlinePlan{t, ids, file.specs, flows, links}, nil
}

func (p *offlinePlan) warn(cmd *cobra.Command) {
	p.warnOfRoutes(cmd)
	const most = 20
	count := 0
	for _, f := range p.flows {
		for _, u := range f.Status.Unreachable {
			if count++; count <= most {
				warnf(cmd, "flow %s does not reach %s: %s", f.Name, u.Host, u.Reason)
			}
		}
	}
	if count > most {
		warnf(cmd, "%d more receivers are unreachable; --json lists them all", count-most)
	}
}

func (p *offlinePlan) print(out io.Writer) {
	t, options, tables := p.topology, p.ids.Options(), p.ids.Tables()
	entries := 0
	for _, table := range tables {
		entries += 1 + len(table.No)
	}
	fmt.Fprintf(out, "Topology:  %s (switches: %d, links: %d, hosts: %d)\n",
		printable.Text(cmp.Or(t.Name, "unnamed")), len(t.Switches), len(t.Links), len(t.Hosts))
	fmt.Fprintf(out, "Link IDs:  %s, seed %d (tables: %d, entries per port: %d)\n", options.Profile, options.Seed, len(tables), entries)
	p.printDetours(out)
	if len(p.flows) == 0 {
		return
	}
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "\nFLOW\tSOURCE\tDESTINATION\tREACHED\tTRANSMISSIONS\tSTRAYS\tHEADERS")
	for _, f := range p.flows {
		s := &f.Status
		fmt.Fprintf(w, "%s\t%s\t%s\t%d of %d\t%d\t%d\t", printable.Text(f.Name), printable.Text(f.Source), f.Match.Destination+vlanSuffix(f.Match),
			len(f.Receivers)-len(s.Unreachable), len(f.Receivers), s.Transmissions, s.Strays)
		if len(s.Headers) == 0 {
			fmt.Fprintln(w, "none")
		}
		for i, h := range s.Headers {
			fmt.Fprintf(w, "%s%v\n", strings.Repeat("\t", 6*min(i, 1)), h)
		}
	}
	_ = w.Flush() // out keeps the error
}

func (p *offlinePlan) printDetours(out io.Writer) {
	counts, longest := map[controller.ProtectionState]int{}, 0
	var unprotected linkGroups
	for _, l := range p.links {
		counts[l.State]++
		longest = max(longest, len(l.Path))
		if l.State == controller.Unprotected {
			unprotected.add(l.Problem, l.A, l.B)
		}
	}
	summary := protectionCount(counts)
	if longest > 0 {
		summary += fmt.Sprintf(" (longest detour: %s)", plural(longest, "link"))
	}
	fmt.Fprintln(out, "Detours:  ", summary)
	for _, line := range unprotected.lines("unprotected") {
		fmt.Fprintln(out, "          ", printable.Text(line))
	}
}

// planDocument is the output of --json. Fields may be added, never changed.
type planDocument struct {
	Profile planner.Profile             `json:"profile"`
	Seed    uint64                      `json:"seed"`
	Tables  []planner.Table             `json:"tables"`
	Ports   []plannedPort               `json:"ports"`
	Flows   []plannedFlow               `json:"flows"`
	Links   []controller.LinkProtection `json:"links"`
}

type plannedPort struct {
	topology.Port
	Host string              `json:"host,omitempty"` // the first, where several share the port
	Peer topology.Port       `json:"peer,omitzero"`
	IDs  []controller.PortID `json:"ids"`
}

type plannedFlow struct {
	controller.FlowSpec
	controller.FlowStatus
}

func (p *offlinePlan) document() planDocument {
	options := p.ids.Options()
	d := planDocument{Profile: options.Profile, Seed: options.Seed, Tables: p.ids.Tables(), Ports: p.ports(), Flows: []plannedFlow{}, Links: p.links}
	for _, f := range p.flows {
		d.Flows = append(d.Flows, plannedFlow{f.FlowSpec, f.Status})
	}
	return d
}

// ports lists the ports in the order of the topology's switches.
func (p *offlinePlan) ports() []plannedPort {
	ports, place := []plannedPort{}, map[string]int{}
	for i, s := range p.topology.Switches {
		place[s.Name] = i
	}
	for _, h := range p.topology.Hosts {
		ports = append(ports, plannedPort{Port: h.Port, Host: h.Name})
	}
	for _, l := range p.topology.Links {
		ports = append(ports, plannedPort{Port: l.A, Peer: l.B}, plannedPort{Port: l.B, Peer: l.A})
	}
	slices.SortStableFunc(ports, func(a, b plannedPort) int {
		return cmp.Or(place[a.Switch]-place[b.Switch], cmp.Compare(a.Number, b.Number))
	})
	ports = slices.CompactFunc(ports, func(a, b plannedPort) bool { return a.Port == b.Port })
	for i := range ports {
		for _, id := range p.ids.IDs(ports[i].Port) {
			ports[i].IDs = append(ports[i].IDs, controller.PortID{Table: id.Table, Yes: id.Yes, No: append([]planner.Header{}, id.No...)})
		}
	}
	return ports
}
