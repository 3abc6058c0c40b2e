//go:build linux

package cni

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/containernetworking/cni/pkg/types"

	"github.com/yesno-sdn/yesno/controller"
)

func TestContainerMTU(t *testing.T) {
	ports, jumbo := must(parsePorts(listing)), switchPort{mtu: 9000}
	for _, test := range []struct {
		ports      []switchPort
		asked, got int
	}{
		{nil, 0, 1500}, {nil, 9000, 9000}, {ports, 0, 1462}, {ports, 1462, 1462}, {ports, 1463, 0},
		{[]switchPort{jumbo}, 0, 1500}, {append(ports, jumbo), 0, 1462}, {append(ports, jumbo), 8962, 8962},
	} {
		if got, err := (&config{MTU: test.asked}).containerMTU(test.ports, 0); got != test.got || (err != nil) != (got == 0) {
			t.Errorf("%+v: got %d, %v", test, got, err)
		}
	}
}

func TestContainerMTULeavesRoomForDetours(t *testing.T) {
	for _, test := range []struct{ link, asked, got int }{
		{1500, 0, 1420}, {1538, 0, 1458}, {1580, 0, 1500}, {9000, 0, 1500}, {1580, 1500, 1500}, {1579, 1500, 0},
	} {
		c := &config{MTU: test.asked, FastReroute: new(true)}
		if got, err := c.containerMTU([]switchPort{{mtu: test.link}}, 0); got != test.got || (err != nil) != (got == 0) {
			t.Errorf("%+v: got %d, %v", test, got, err)
		}
	}
}

func TestContainerMTUFollowsTheConfiguration(t *testing.T) {
	for _, test := range []struct {
		keys              string
		link, tunnel, got int
	}{
		{`"bridge": "br"`, 1500, 0, 1462},
		{`"bridge": "br", "vlan": 7`, 1500, 0, 1458},
		{`"bridge": "br", "vlan": 7, "fastReroute": true`, 1500, 0, 1420},
		{`"driver": "linux"`, 1500, 0, 1420},
		{`"driver": "linux", "fastReroute": false`, 1500, 0, 1462},
		{`"driver": "linux"`, 0, 1450, 1370},
		{`"driver": "linux"`, 0, 8950, 1500},
		{`"driver": "linux"`, 1400, 1450, 1320},
		{`"driver": "linux", "mtu": 1370`, 0, 1450, 1370},
		{`"driver": "linux", "mtu": 1371`, 0, 1450, 0},
	} {
		c := must(parseConfig([]byte("{" + test.keys + "}")))
		if got, err := c.containerMTU([]switchPort{{mtu: test.link}}, test.tunnel); got != test.got || (err != nil) != (got == 0) {
			t.Errorf("%+v: got %d, %v", test, got, err)
		}
	}
}

func TestAwaitTunnelMTU(t *testing.T) {
	var untilKnown atomic.Int32 // requests
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		s := controller.Switch{TunnelAddress: "192.0.2.1"}
		if untilKnown.Add(-1) < 0 {
			s.TunnelMTU = 1450
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(s)
	}))
	defer api.Close()
	c := must(parseConfig(fmt.Appendf(nil, `{"driver": "linux", "controller": %q}`, api.URL)))
	succeed(t, "connecting", c.connect(0))

	untilKnown.Store(2)
	if mtu, err := c.awaitTunnelMTU(t.Context()); mtu != 1450 || err != nil {
		t.Errorf("got %d, %v", mtu, err)
	}

	untilKnown.Store(1 << 30)
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		for untilKnown.Load() > 1<<30-2 {
			time.Sleep(pollInterval)
		}
		cancel()
	}()
	_, err := c.awaitTunnelMTU(ctx)
	fail(t, "a switch that never says", err, types.ErrTryAgainLater, "its tunnels' MTU")
}
