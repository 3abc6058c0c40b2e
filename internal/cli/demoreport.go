package cli

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/yesno-sdn/yesno/internal/cli/demo"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// maxDemoReceivers is how many receivers get a row each.
const maxDemoReceivers = 12

// printSheet writes to out what write puts on a sheet.
func printSheet(out io.Writer, write func(*sheet)) error {
	s := &sheet{out: bufio.NewWriter(out)}
	write(s)
	s.endTable()
	return s.out.Flush()
}

// printOutcome shows who got what, and what the switches had to store.
func printOutcome(s *sheet, o *demo.Outcome, t *topology.Topology) {
	status := o.Flow.Status
	s.line("Created flow %q through POST /v1/flows: from %s to group %s.", o.Flow.Name, o.Flow.Source, o.Flow.Match.Destination)
	s.line("Its tree travels in the packet (link crossings: %d, strays: %d):", status.Transmissions, status.Strays)
	for _, header := range status.Headers {
		s.line("  %v", header)
	}
	s.line("")
	printHostCounts(s, o, t)
	s.line("")
	printSwitchEntries(s, o)
}

// countRow is a host or a switch, and its counts.
type countRow struct {
	name   string
	counts []int
}

// printCounts gives each of a role's rows a line, or one line of sums when there
// are more than most.
func printCounts(s *sheet, role string, rows []countRow, most int) {
	if len(rows) > most {
		total := countRow{fmt.Sprintf("%d together", len(rows)), make([]int, len(rows[0].counts))}
		for _, row := range rows {
			for i, n := range row.counts {
				total.counts[i] += n
			}
		}
		rows = []countRow{total}
	}
	for _, row := range rows {
		cells := []any{"  " + row.name, role}
		for _, n := range row.counts {
			cells = append(cells, n)
		}
		s.row(cells...)
	}
}

func withLabel(name, label string) string {
	if label == "" || label == name {
		return name
	}
	return name + " (" + label + ")"
}

func printHostCounts(s *sheet, o *demo.Outcome, t *topology.Topology) {
	labels, unlisted := map[string]string{}, maps.Clone(o.Received)
	for _, sw := range t.Switches {
		labels[sw.Name] = sw.Label
	}
	byRole := map[string][]countRow{}
	for _, h := range t.Hosts {
		role := "other"
		if h.Name == o.Flow.Source {
			role = "source"
		} else if slices.Contains(o.Flow.Receivers, h.Name) {
			role = "receiver"
		}
		byRole[role] = append(byRole[role], countRow{withLabel(h.Name, labels[h.Port.Switch]), []int{o.Received[h.Name]}})
		delete(unlisted, h.Name)
	}
	for name, count := range unlisted {
		byRole["other"] = append(byRole["other"], countRow{name, []int{count}})
	}
	s.row("  HOST", "ROLE", fmt.Sprintf("PACKETS, OF %d SENT", o.Sent))
	printCounts(s, "source", byRole["source"], 1)
	printCounts(s, "receiver", byRole["receiver"], maxDemoReceivers)
	printCounts(s, "other", byRole["other"], 1)
}

func printSwitchEntries(s *sheet, o *demo.Outcome) {
	byRole := map[string][]countRow{}
	for _, sw := range o.Switches {
		role := "off the tree"
		if ingress := o.Flow.Status.Ingress; ingress != nil && sw.Name == ingress.Switch {
			role = "ingress"
		} else if sw.OnTree {
			role = "on the tree"
		}
		byRole[role] = append(byRole[role], countRow{withLabel(sw.Name, sw.Label), []int{sw.IDs, sw.Flows + sw.Copies}})
	}
	s.row("  SWITCH", "ROLE", "LINK-ID ENTRIES", "FLOW ENTRIES")
	for _, role := range []string{"ingress", "on the tree", "off the tree"} {
		printCounts(s, role, byRole[role], 1)
	}
}

// printReroute tells of an outcome that has passed its check.
func printReroute(s *sheet, o *demo.RerouteOutcome) {
	s.line("")
	s.line("Paused the controller, and cut link %v--%v. Its switches took a detour of %s by themselves.", o.Link.A, o.Link.B, plural(len(o.Link.Path), "link"))
	s.line("OK: each receiver still got each of %d packets once (link crossings: %d).", o.Paused.Sent, o.Paused.Crossings/o.Paused.Sent)
	s.line("Resumed the controller, which moved the flow to a new tree (link crossings: %d). Restored the link.", o.Repaired.Crossings/o.Repaired.Sent)
}

// printVeto shows the false positive, its veto, and who got packets with and
// without it.
func printVeto(s *sheet, o *demo.VetoOutcome) {
	port, header := o.Veto.Port, o.Flow.Status.Headers[0]
	s.line("Created flow %q, from %s to %s over %s:", o.Flow.Name, o.Flow.Source, strings.Join(o.Flow.Receivers, " and "),
		plural(o.Flow.Status.Transmissions, "link"))
	s.line("  %v", header)
	s.line("Port %v, to %s, is off the tree, but the yes-filter also covers its link ID (%s).",
		port, cmp.Or(o.Veto.Peer.Switch, "a host"), bitList(o.ID.Yes))
	s.line("So the controller set the port's ID in no-filter %d too (%s), which vetoes it.", o.Veto.NoFilter+1, bitList(o.ID.No[o.Veto.NoFilter]))
	s.line("")

	others := slices.DeleteFunc(slices.Sorted(maps.Keys(o.ReceivedYesOnly)), func(host string) bool { return slices.Contains(o.Flow.Receivers, host) })
	heading := []any{fmt.Sprintf("  %d PACKETS SENT WITH", o.Sent), "PORT " + port.String()}
	yesOnly, whole := []any{"  the yes-filter alone", o.PassedYesOnly}, []any{"  the veto", o.Passed}
	for _, host := range slices.Concat(o.Flow.Receivers, others) {
		role := " (receiver)"
		if slices.Contains(others, host) {
			role = " (other)"
		}
		heading, yesOnly, whole = append(heading, host+role), append(yesOnly, o.ReceivedYesOnly[host]), append(whole, o.Received[host])
	}
	s.row(heading...)
	s.row(yesOnly...)
	s.row(whole...)
}

// bitList names the set bits as decode and the page number them: "bits 7, 31".
func bitList(id planner.Header) string {
	var numbers []string
	for _, bit := range readFilter("", id, id).Set {
		numbers = append(numbers, strconv.Itoa(bit))
	}
	if len(numbers) == 1 {
		return "bit " + numbers[0]
	}
	return "bits " + strings.Join(numbers, ", ")
}
