package drops_test

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/drops"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func TestEachLimitIsCountedUnderItsOwnName(t *testing.T) {
	names := map[drops.Limit]string{
		drops.PacketInRate: "packet_in_rate", drops.PacketInQueue: "packet_in_queue", drops.PacketOutQueue: "packet_out_queue",
		drops.FloodRate: "flood_rate", drops.Hosts: "hosts", drops.HostsPerPort: "hosts_per_port",
		drops.Addresses: "addresses", drops.Groups: "groups", drops.Sources: "sources", drops.Queries: "queries",
		drops.AutomaticFlows: "automatic_flows", drops.EventBacklog: "event_backlog",
		drops.StormControl: "storm_control", drops.CopyRate: "copy_rate", drops.Stations: "stations",
	}
	for limit, name := range names {
		c := drops.NewCounter(slog.New(slog.DiscardHandler))
		c.Count(limit, "s1:1")
		if totals := c.Totals(); totals[name] != 1 || len(totals) != len(names) {
			t.Errorf("%s: the totals are %v", name, totals)
		}
		isFrame := limit == drops.PacketInRate || limit == drops.PacketInQueue || limit == drops.FloodRate
		if (c.Frames() == 1) != isFrame {
			t.Errorf("%s: %d frames", name, c.Frames())
		}
	}
}

func TestEachLimitIsLoggedOnceAMinute(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		var log strings.Builder
		c := drops.NewCounter(slog.New(slog.NewTextHandler(&log, nil)))
		c.Count(drops.Groups, "h1")
		c.Count(drops.Groups, "h2")
		c.Count(drops.Hosts, "s1:1")
		time.Sleep(time.Minute)
		c.Count(drops.Groups, "h3")
		text := log.String()
		if strings.Count(text, "\n") != 3 || !strings.Contains(text, `limit=groups at=h3 effect="a join is ignored" total=3`) {
			t.Errorf("the log is:\n%s", text)
		}
	})
}
