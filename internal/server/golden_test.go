package server_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/store"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
)

// golden is a store that a controller wrote, and its export. answers.json is what
// that controller said at the time.
type golden struct {
	format uint64
	// deliveries names some flows, with the hosts of the topology that each reaches.
	deliveries map[string][]string
	// groups holds what each host has joined.
	groups map[string][]string
}

var goldens = []golden{
	{1, map[string][]string{"tv": {"h2", "h3"}}, map[string][]string{"h1": {"239.5.5.5"}, "h2": {"239.5.5.5"}}},
	{2, map[string][]string{"tv": {"h2", "h3"}, "untagged": {"h3"}}, map[string][]string{"phone": {"239.5.5.5"}, "h2": {"239.5.5.5"}, "h3": {"239.5.5.5"}}},
}

func (g golden) path(name string) string { return fmt.Sprintf("testdata/format%d/%s", g.format, name) }

func (g golden) read(t *testing.T, name string) []byte {
	data, err := os.ReadFile(g.path(name))
	check(t, err)
	return data
}

func TestEveryFormatOpensWhole(t *testing.T) {
	if len(goldens) != store.Format {
		t.Errorf("there are %d formats, and %d golden stores", store.Format, len(goldens))
	}
	for _, g := range goldens {
		t.Run(fmt.Sprint("file of format ", g.format), func(t *testing.T) {
			zipped, err := gzip.NewReader(bytes.NewReader(g.read(t, "yesno.db.gz")))
			check(t, err)
			data, err := io.ReadAll(zipped)
			check(t, err)
			path := filepath.Join(t.TempDir(), "yesno.db")
			check(t, os.WriteFile(path, data, 0o600))
			file, err := store.Open(t.Context(), store.Location{Path: path}, store.EtcdOptions{})
			check(t, err)
			t.Cleanup(func() { file.Close() })
			g.check(t, file)
		})
		t.Run(fmt.Sprint("export of format ", g.format), func(t *testing.T) {
			export, err := store.ParseExport("export.json", g.read(t, "export.json"))
			check(t, err)
			check(t, server.CheckExport(t.Context(), "export.json", export, controller.Config{}))
			memory := store.NewMemory()
			check(t, export.Restore(t.Context(), memory, false))
			g.check(t, memory)
		})
	}
}

// portsOf returns what a store says of a switch's ports.
func portsOf(sw controller.Switch) (ports []any) {
	for _, p := range sw.Ports {
		ports = append(ports, []any{p.Number, p.Peer, slices.Sorted(slices.Values(p.Hosts)), p.IDs})
	}
	return ports
}

func (g golden) check(t *testing.T, s store.Store) {
	var want struct {
		Term     uint64
		Flows    []controller.Flow
		Hosts    []controller.Host
		Switches []controller.Switch
	}
	check(t, json.Unmarshal(g.read(t, "answers.json"), &want))
	same := func(what string, got, want any) {
		t.Helper()
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s is\n%+v\nand was\n%+v", what, got, want)
		}
	}
	term, err := s.Term(t.Context())
	check(t, err)
	same("the term", term, want.Term)

	f := fabrictest.Start(t, g.path("topology.yaml"), func(c *controller.Config) { c.Store, c.Timing.ProbeMisses = s, 500 })
	same("the number of hosts", len(f.Controller.Hosts()), len(want.Hosts))
	for _, was := range want.Hosts {
		now, err := f.Controller.Host(was.Name)
		check(t, err)
		same("host "+was.Name, []any{now.HostSpec, now.Origin, now.Ready, fmt.Sprint(now.Groups)},
			[]any{was.HostSpec, was.Origin, was.Ready, fmt.Sprint(g.groups[was.Name])})
	}
	for _, was := range want.Switches {
		now, err := f.Controller.Switch(t.Context(), was.Name)
		check(t, err)
		same("the ports of "+was.Name, portsOf(now), portsOf(was))
	}
	_, total, _, err := f.Controller.Flows(controller.FlowQuery{})
	check(t, err)
	same("the number of flows", total, len(want.Flows))
	for _, was := range want.Flows {
		now := f.Flow(was.Name)
		same("flow "+was.Name, []any{now.FlowSpec, now.Automatic, now.Status.State, now.Status.Headers},
			[]any{was.FlowSpec, was.Automatic, was.Status.State, was.Status.Headers})
	}
	for flow, hosts := range g.deliveries {
		f.Expect(f.Flow(flow), hosts...)
	}
}
