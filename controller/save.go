package controller

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet"
	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/internal/wake"
)

const (
	storeTimeout = 15 * time.Second
	// flushTimeout bounds the saving that delays an exit.
	flushTimeout = 2 * time.Second
	// maxSavedFlows bounds the replanned flows in one commit, and so how long a
	// request may have to wait behind it.
	maxSavedFlows = 1000
	// savePause gathers changes that nothing is waiting for.
	savePause = 20 * time.Millisecond
)

// saver writes the store: a request's records before the request takes effect, and in
// a goroutine of its own whatever changes by itself.
type saver struct {
	locks *locks
	out   *outputs
	store Store // may be nil
	flows *flowTable
	// documentLocked returns what a key should hold now.
	documentLocked func(key string) document
}

// document is a record whose value has yet to be encoded; nil deletes it. The value
// shares nothing that changes, so it can be encoded without the lock.
type document struct {
	key   string
	value any
}

// commit stores a request's documents, and then calls apply with the state lock held.
func (s *saver) commit(ctx context.Context, documents []document, apply func()) error {
	s.locks.store.Lock()
	defer s.locks.store.Unlock()
	s.locks.state.Lock()
	phase := s.locks.state.phase
	s.locks.state.Unlock()
	if phase == stopped {
		return refuse(ErrUnavailable, "", "the controller has stopped")
	}
	// A caller that gives up must not leave the outcome in doubt.
	if err := s.save(context.WithoutCancel(ctx), documents, 0, apply); err != nil {
		return refuse(ErrUnavailable, "", "the store failed, so the request may not have taken effect, and is safe to repeat: %v", err)
	}
	return nil
}

// save stores the documents and, with them, whatever is unsaved: so a flow is
// never stored without the hosts and IDs that it rests on. Of unsaved flows it
// takes only so many. The caller holds the store lock, and not the state lock.
func (s *saver) save(ctx context.Context, documents []document, flows int, apply func()) error {
	s.locks.state.Lock()
	revision := s.out.unsaved.revision
	var waiting []document
	for _, key := range s.out.unsaved.take(flows) {
		waiting = append(waiting, s.documentLocked(key))
	}
	s.locks.state.Unlock()

	// A request's document takes the place of an older one with its key.
	all := slices.Clone(waiting)
	for _, d := range documents {
		if !strings.HasPrefix(d.key, record.FlowPrefix) {
			all = slices.DeleteFunc(all, func(older document) bool { return older.key == d.key })
		}
	}
	err := s.write(ctx, append(all, documents...))

	s.locks.state.Lock()
	defer s.locks.state.Unlock()
	if err != nil {
		for _, d := range waiting {
			s.out.unsaved.add(d.key)
		}
		if len(documents) > 0 {
			s.out.unsaved.signal.Notify()
		}
		return err
	}
	if s.out.unsaved.saved != revision {
		s.out.unsaved.saved = revision
		s.out.reconcile.Notify()
	}
	apply()
	return nil
}

func (s *saver) write(ctx context.Context, documents []document) error {
	if s.store == nil || len(documents) == 0 {
		return nil
	}
	records, errs := make([]Record, len(documents)), make([]error, len(documents))
	inParallel(len(documents), func(i int) {
		if records[i].Key = documents[i].key; documents[i].value != nil {
			records[i].Value, errs[i] = json.Marshal(documents[i].value)
		}
	})
	if err := cmp.Or(errs...); err != nil {
		return fmt.Errorf("encoding a record: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	return s.store.Commit(ctx, records)
}

// saveSome stores the next part of what is unsaved, and reports whether there is
// more.
func (s *saver) saveSome(ctx context.Context) (more bool, err error) {
	s.locks.store.Lock()
	defer s.locks.store.Unlock()
	flows := maxSavedFlows
	s.locks.state.Lock()
	if s.locks.state.phase == running && s.flows.queue.urgentCount() > replanBatchSize {
		flows = 0 // traffic comes first, and a restart would find the same repairs to do
	}
	s.locks.state.Unlock()
	err = s.save(ctx, nil, flows, func() { more = !s.out.unsaved.isEmpty() })
	return more, err
}

// run stores what changes by itself: links, IDs, learned hosts, headers.
func (s *saver) run(ctx context.Context) {
	failing := false
	s.out.unsaved.signal.Serve(ctx, func() time.Duration {
		more, err := s.saveSome(context.WithoutCancel(ctx))
		if err != nil && !failing {
			s.out.log.Error("cannot write to the store; new ports stay closed until it works", "error", err)
		} else if err == nil && failing {
			s.out.log.Info("the store works again")
		}
		if failing = err != nil; failing {
			wake.Sleep(ctx, time.Second) // even if more changes come meanwhile
		}
		if more || failing {
			return savePause
		}
		return 0
	})
}

// flush stores what is left when the controller stops.
func (s *saver) flush(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
	defer cancel()
	for more := true; more && ctx.Err() == nil; {
		// What is lost here is worked out again at the next start.
		more, _ = s.saveSome(ctx)
	}
}

// documentLocked returns what a key should hold now.
func (c *Controller) documentLocked(key string) document {
	d := document{key: key}
	if name, ok := strings.CutPrefix(key, record.FlowPrefix); ok {
		if f := c.flows.byName[name]; f != nil {
			d.value = flowRecord(f.checkedSpec, f.automatic, f.route)
		}
	} else if name, ok := strings.CutPrefix(key, record.HostPrefix); ok {
		if h := c.hosts.byName[name]; h != nil {
			d.value = h.record()
		}
	} else if strings.HasPrefix(key, record.StationPrefix) {
		text, vlan := record.ParseStationKey(key)
		mac, _ := parseMAC(text)
		if station, ok := c.auto.Record(autonet.StationID{VLAN: vlan, MAC: mac}); ok {
			d.value = station
		}
	} else if name, ok := strings.CutPrefix(key, record.SwitchPrefix); ok {
		if n := c.network.byName[name]; n != nil && n.spec != nil {
			d = switchDocument(*n.spec, n.isRetired)
		}
	} else if key == record.FabricKey {
		fabric := c.network.record(c.models.current)
		fabric.FloodTree, fabric.Detours, fabric.TunnelPorts = c.flooding.record(), c.protection.began, c.roster.mesh.record()
		d.value = fabric
	} else if key == record.IDsKey {
		d.value = c.migration.record()
	}
	return d
}
