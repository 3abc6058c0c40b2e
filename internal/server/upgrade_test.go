//go:build linux

package server_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/store"
	"github.com/yesno-sdn/yesno/internal/testutil/etcdtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// TestUpgrade takes the manual's steps from a release with store format 1 to this
// version and back, under a stream of packets.
func TestUpgrade(t *testing.T) {
	previous := binary(os.Getenv("YESNO_PREVIOUS"))
	if previous == "" {
		t.Skip("needs YESNO_PREVIOUS, the whole path of an earlier release's yesno-controller")
	}
	current := binary(testenv.Build(t, "yesno-controller"))
	t.Run("file", func(t *testing.T) { testUpgradeFile(t, previous, current) })
	t.Run("replicas", func(t *testing.T) { testUpgradeReplicas(t, previous, current) })
}

func testUpgradeFile(t *testing.T, previous, current binary) {
	ring, w := newBridges(t, slowProbes), newWriters(1)[0]
	l := ring.lab
	p := previous.serve(t, l)
	stopStream := ring.stream(t, p.client)
	exercise(t, w, p)
	p.stop(t)
	current.backUp(t, l, 1)
	flowsBefore := maps.Clone(w.flows)

	p = current.serve(t, l)
	exercise(t, w, p)
	p.stop(t)
	current.backUp(t, l, store.Format)
	previous.refusesStore(t, l)

	path := filepath.Join(l.dir, "yesno.db")
	check(t, os.Rename(path+".format1", path))
	w.flows = flowsBefore
	exercise(t, w, previous.serve(t, l))
	t.Logf("%d requests acknowledged and %d packets sent, with none lost", w.acknowledged, stopStream())
}

func testUpgradeReplicas(t *testing.T, previous, current binary) {
	// With so long a lease, only a handover lets the next replica lead in time.
	etcd := etcdtest.Start(t, 3)
	ring, w := newBridges(t, slowProbes+"etcd: {lease: 600s}\nstore: "+etcd.URL("")), newWriters(1)[0]
	l := ring.lab
	replicas := []*process{previous.serve(t, l)}
	stopStream := ring.stream(t, replicas[0].client) // so that the first leads
	replicas = append(replicas, previous.serve(t, l), previous.serve(t, l))
	replace := func(i int) {
		replicas[i].stop(t)
		replicas[i] = current.serve(t, l)
		exercise(t, w, replicas...)
	}
	replace(2)
	replace(1)
	backup, flowsBefore := current.backUp(t, l, 1), maps.Clone(w.flows)
	replace(0)
	current.backUp(t, l, store.Format)
	previous.refusesStore(t, l)

	for _, p := range replicas {
		p.stop(t)
	}
	back := etcd.URL("back")
	restore := previous.command(t, "store", "import", "-", "--config", l.config, "--store", back)
	restore.Stdin = strings.NewReader(backup)
	if out, err := restore.CombinedOutput(); err != nil {
		t.Fatalf("importing the backup: %v\n%s", err, out)
	}
	w.flows = flowsBefore
	exercise(t, w, previous.serve(t, l, "--store", back), previous.serve(t, l, "--store", back))
	t.Logf("%d requests acknowledged and %d packets sent, with none lost", w.acknowledged, stopStream())
}

// exercise reads and writes through each process, and requires that one leads.
func exercise(t *testing.T, w *writer, running ...*process) {
	t.Helper()
	leaders := 0
	for _, p := range running {
		eventually(t, "the switches", func() bool { return p.settled(4) })
		audit(t, []*writer{w}, p.client)
		for range 3 {
			w.succeed(t, p.client)
		}
		leaders += strings.Count(p.must(t, http.StatusOK, "GET /metrics", nil, nil), "\nyesno_leader 1\n")
	}
	if leaders != 1 {
		t.Errorf("%d processes lead", leaders)
	}
}

// backUp exports the store, which must have that format.
func (b binary) backUp(t *testing.T, l *lab, format uint64) string {
	t.Helper()
	text, err := b.command(t, "store", "export", "--config", l.config).Output()
	check(t, err)
	var export store.Export
	if check(t, json.Unmarshal(text, &export)); export.Format != format {
		t.Fatalf("the store has format %d, want %d", export.Format, format)
	}
	return string(text)
}

func (b binary) refusesStore(t *testing.T, l *lab) {
	t.Helper()
	out, err := b.command(t, "serve", "--config", l.config).CombinedOutput()
	if want := fmt.Sprint("written by a newer yesno: it has format ", store.Format); err == nil || !strings.Contains(string(out), want) {
		t.Errorf("the older version ended with %v:\n%s", err, out)
	}
}
