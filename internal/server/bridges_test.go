//go:build linux

package server_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/cli/demo/testbed"
	"github.com/yesno-sdn/yesno/internal/testutil/ovstest"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
	"github.com/yesno-sdn/yesno/topology"
)

// bridges is a ring of four Open vSwitch bridges, each with a host. Any version can
// drive them, whereas an embedded switch runs only this version's P4 program.
type bridges struct {
	// lab has the config, and no embedded switches.
	lab   *lab
	node  *ovstest.Node
	hosts []controller.HostSpec
}

// newBridges starts the ring. more is further lines for the config.
func newBridges(t *testing.T, more string) *bridges {
	ring, err := topology.Load("ring:4")
	check(t, err)
	b := &bridges{lab: &lab{dir: t.TempDir()}, node: ovstest.Start(t), hosts: controller.HostsOf(ring)}
	interfaces := map[string]map[uint32]string{}
	for i, h := range b.hosts {
		interfaces[h.Switch] = map[uint32]string{h.Port: switchtest.Interface(switchtest.Ports[i])}
	}
	for i, link := range ring.Links {
		one, other := fmt.Sprint("a", i), fmt.Sprint("b", i)
		b.node.Run("ip", "link", "add", one, "up", "type", "veth", "peer", "name", other)
		b.node.Run("ip", "link", "set", other, "up")
		interfaces[link.A.Switch][link.A.Number], interfaces[link.B.Switch][link.B.Number] = one, other
	}
	text := more + "\nswitches:\n"
	for _, sw := range ring.Switches {
		text += fmt.Sprintf("- {name: %s, driver: ovs, address: '%s'}\n", sw.Name, b.node.AddBridge(sw.Name, interfaces[sw.Name]))
	}
	hosts, err := json.Marshal(b.hosts)
	check(t, err)
	b.lab.config = filepath.Join(b.lab.dir, "fabric.yaml")
	check(t, os.WriteFile(b.lab.config, fmt.Appendf(nil, "%slisten: 127.0.0.1:0\nhosts: %s\n", text, hosts), 0o600))
	return b
}

// stream creates flow tv, and sends numbered packets on it until stop is called.
// Each must reach each receiver once, and no other host.
func (b *bridges) stream(t *testing.T, through *client) (stop func() (packets int)) {
	through.must(t, http.StatusCreated, "POST /v1/flows", tv, nil)
	eventually(t, "the flow", func() bool { return through.settled(4) })
	frame, err := testbed.Frame(controller.Host{HostSpec: b.hosts[0]}, *tv.Match, []byte("a stream of numbered packets"))
	check(t, err)

	type arrival struct {
		wire   uint32
		number string
	}
	var mu sync.Mutex
	got, want := map[arrival]int{}, map[arrival]int{}
	b.node.OnFrame(func(wire uint32, received []byte) {
		mu.Lock()
		defer mu.Unlock()
		if number, ours := bytes.CutPrefix(received, frame); ours {
			got[arrival{wire, string(number)}]++
		}
	})
	ctx, cancel := context.WithCancel(t.Context())
	var sending sync.WaitGroup
	sending.Go(func() {
		for n := 0; ctx.Err() == nil; n++ {
			number := strconv.Itoa(n)
			want[arrival{switchtest.Ports[2], number}], want[arrival{switchtest.Ports[3], number}] = 1, 1
			if err := b.node.Inject(switchtest.Ports[0], slices.Concat(frame, []byte(number))); err != nil {
				t.Error(err)
				return
			}
			time.Sleep(5 * time.Millisecond)
		}
	})
	t.Cleanup(sending.Wait)
	return func() int {
		cancel()
		sending.Wait()
		switchtest.Eventually(t, "the stream", nil, func() error {
			mu.Lock()
			defer mu.Unlock()
			if !maps.Equal(got, want) {
				return fmt.Errorf("%d different packets arrived, which are not the %d expected, once each", len(got), len(want))
			}
			return nil
		})
		return len(want) / len(tv.Receivers)
	}
}
