//go:build unix

package server_test

import (
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/etcdtest"
)

// testUpgrade goes from an earlier release to this version and back, on one store,
// under a stream of packets.
func (b binary) testUpgrade(t *testing.T) {
	previous := binary(os.Getenv("YESNO_PREVIOUS"))
	if previous == "" {
		t.Skip("needs YESNO_PREVIOUS, the whole path of an earlier release's yesno-controller")
	}
	t.Run("file", func(t *testing.T) { testReplace(t, newLab(t, "ring:4", slowProbes), 1, previous, b, previous) })
	t.Run("replicas", func(t *testing.T) {
		// With so long a lease, only a handover lets the next replica lead in time.
		l := newLab(t, "ring:4", slowProbes+"etcd: {lease: 600s}\nstore: "+etcdtest.Start(t, 3).URL(""))
		testReplace(t, l, 3, previous, b, previous)
	})
}

// testReplace starts the first version, and replaces its processes one at a time
// by each of the others. The oldest process goes first, whether or not it leads.
func testReplace(t *testing.T, l *lab, processes int, versions ...binary) {
	var running []*process
	for range processes {
		running = append(running, versions[0].serve(t, l))
	}
	stopStream := l.stream(t, running[0].client)
	writers := newWriters(1)
	settle := func() {
		for _, p := range running {
			eventually(t, "the switches", func() bool { return p.settled(4) })
		}
	}
	for _, version := range versions[1:] {
		for range processes {
			for _, p := range slices.Repeat(running, 3) {
				writers[0].succeed(t, p.client)
			}
			settle()
			before := l.writes()
			running[0].stop(t)
			running = append(running[1:], version.serve(t, l))
			settle()
			if n := l.writes() - before; n != 0 {
				t.Errorf("replacing a process by %s rewrote %d entries", version, n)
			}
			leaders := 0
			for _, p := range running {
				audit(t, writers, p.client)
				leaders += strings.Count(p.must(t, http.StatusOK, "GET /metrics", nil, nil), "\nyesno_leader 1\n")
			}
			if leaders != 1 {
				t.Errorf("%d processes lead", leaders)
			}
		}
	}
	t.Logf("%d requests acknowledged and %d packets sent, with none lost", audit(t, writers, running[0].client), stopStream())
}
