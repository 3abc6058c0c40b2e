package store

import (
	"bytes"
	"context"
	"maps"
	"sync"

	"github.com/yesno-sdn/yesno/controller"
)

// NewMemory returns an empty store that lasts as long as the process.
func NewMemory() Store { return &memory{records: recordMap{}} }

type memory struct {
	mu      sync.Mutex
	records recordMap
	term    uint64
}

// recordMap holds values by key. The values are never changed in place.
type recordMap map[string][]byte

func (m recordMap) apply(r controller.Record) {
	if r.Value == nil {
		delete(m, r.Key)
	} else {
		m[r.Key] = bytes.Clone(r.Value)
	}
}

func (m recordMap) each(visit func(controller.Record) error) error {
	for key, value := range m {
		if err := visit(controller.Record{Key: key, Value: value}); err != nil {
			return err
		}
	}
	return nil
}

func (m *memory) Load(_ context.Context, visit func(controller.Record) error) error {
	m.mu.Lock()
	records := maps.Clone(m.records)
	m.mu.Unlock()
	return records.each(visit)
}

func (m *memory) Commit(_ context.Context, records []controller.Record) error {
	if err := checkKeys(records); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range records {
		m.records.apply(r)
	}
	return nil
}

func (m *memory) Term(context.Context) (uint64, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.term, nil
}

func (m *memory) SetTerm(_ context.Context, term uint64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.term = term
	return nil
}

func (m *memory) Format(context.Context) (uint64, error) { return Format, nil }

func (m *memory) Created() bool { return false }

func (m *memory) Close() error { return nil }
