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
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server"
	"github.com/yesno-sdn/yesno/internal/store"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
)

const format1 = "testdata/format1/"

func readFormat1(t *testing.T, name string) []byte {
	data, err := os.ReadFile(format1 + name)
	check(t, err)
	return data
}

// TestFormat1OpensWhole reads a store that a controller wrote in format 1, and
// its export. answers.json is what that controller's API said at the time.
func TestFormat1OpensWhole(t *testing.T) {
	t.Run("file", func(t *testing.T) {
		zipped, err := gzip.NewReader(bytes.NewReader(readFormat1(t, "yesno.db.gz")))
		check(t, err)
		data, err := io.ReadAll(zipped)
		check(t, err)
		path := filepath.Join(t.TempDir(), "yesno.db")
		check(t, os.WriteFile(path, data, 0o600))
		file, err := store.Open(t.Context(), store.Location{Path: path}, store.EtcdOptions{})
		check(t, err)
		t.Cleanup(func() { file.Close() })
		checkFormat1(t, file)
	})
	t.Run("export", func(t *testing.T) {
		export, err := store.ParseExport("export.json", readFormat1(t, "export.json"))
		check(t, err)
		check(t, server.CheckExport(t.Context(), "export.json", export, controller.Config{}))
		memory := store.NewMemory()
		check(t, export.Restore(t.Context(), memory, false))
		checkFormat1(t, memory)
	})
}

// portsOf returns what a store says of a switch's ports.
func portsOf(sw controller.Switch) (ports []any) {
	for _, p := range sw.Ports {
		ports = append(ports, []any{p.Number, p.Peer, p.Hosts, p.IDs})
	}
	return ports
}

func checkFormat1(t *testing.T, s store.Store) {
	var want struct {
		Term     uint64
		Flows    []controller.Flow
		Hosts    []controller.Host
		Switches []controller.Switch
	}
	check(t, json.Unmarshal(readFormat1(t, "answers.json"), &want))
	same := func(what string, got, want any) {
		t.Helper()
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s is\n%+v\nand was\n%+v", what, got, want)
		}
	}
	term, err := s.Term(t.Context())
	check(t, err)
	same("the term", term, want.Term)

	f := fabrictest.Start(t, format1+"topology.yaml", func(c *controller.Config) { c.Store, c.Timing.ProbeMisses = s, 500 })
	same("the number of hosts", len(f.Controller.Hosts()), len(want.Hosts))
	members := map[string][]string{"h1": {"239.5.5.5"}, "h2": {"239.5.5.5"}}
	for _, was := range want.Hosts {
		now, err := f.Controller.Host(was.Name)
		check(t, err)
		same("host "+was.Name, []any{now.HostSpec, now.Origin, now.Ready, fmt.Sprint(now.Groups)},
			[]any{was.HostSpec, was.Origin, was.Ready, fmt.Sprint(members[was.Name])})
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
	f.Expect(f.Flow("tv"), "h2", "h3")
}
