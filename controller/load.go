package controller

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/record"
	"github.com/yesno-sdn/yesno/planner"
)

// stored is the content of a store.
type stored struct {
	flows    []storedFlow
	hosts    []record.Host
	stations []record.Station
	switches []record.Switch
	fabric   record.Fabric
	ids      record.IDs
	names    map[string]string // so that flows share their hosts' names
}

type storedFlow struct {
	spec      *checkedSpec
	automatic bool
	headers   []planner.Header
}

// load reads and checks every record of a store, which may be nil.
func load(ctx context.Context, store Store) (*stored, error) {
	s := &stored{names: map[string]string{}}
	if store == nil {
		return s, nil
	}
	return s, store.Load(ctx, s.add)
}

func (s *stored) add(r Record) (err error) {
	switch key := r.Key; {
	case strings.HasPrefix(key, record.FlowPrefix):
		err = s.addFlow(r)
	case strings.HasPrefix(key, record.HostPrefix):
		var h record.Host
		if err = json.Unmarshal(r.Value, &h); err == nil && record.HostKey(h.Name) != key {
			err = fmt.Errorf("it holds host %s", quote(h.Name))
		}
		s.hosts = append(s.hosts, h)
	case strings.HasPrefix(key, record.StationPrefix):
		var station record.Station
		if err = json.Unmarshal(r.Value, &station); err == nil && record.StationKey(station.MAC, station.VLAN) != key {
			err = fmt.Errorf("it holds the groups of %s", quote(station.MAC))
		}
		s.stations = append(s.stations, station)
	case strings.HasPrefix(key, record.SwitchPrefix):
		var sw record.Switch
		if err = json.Unmarshal(r.Value, &sw); err == nil && record.SwitchKey(sw.Name) != key {
			err = fmt.Errorf("it holds switch %s", quote(sw.Name))
		}
		s.switches = append(s.switches, sw)
	case key == record.FabricKey:
		err = json.Unmarshal(r.Value, &s.fabric)
	case key == record.IDsKey:
		if err = json.Unmarshal(r.Value, &s.ids); err == nil && s.ids.Current == nil {
			err = errors.New("it holds no link IDs")
		}
	default:
		err = errors.New("no record has such a key")
	}
	if err != nil {
		return fmt.Errorf("the store's record %s is damaged: %w", quote(r.Key), err)
	}
	return nil
}

func (s *stored) addFlow(r Record) error {
	var flow record.Flow
	if err := json.Unmarshal(r.Value, &flow); err != nil {
		return err
	}
	f := storedSpec(flow)
	key, err := parseMatch(f.Match)
	switch {
	case err != nil:
		return err
	case record.FlowKey(f.Name) != r.Key:
		return fmt.Errorf("it holds flow %s", quote(f.Name))
	case f.Source == "" || !dataplane.HasDestination(key):
		return errors.New("the flow has no source or no destination")
	}
	if !flow.Automatic {
		if err := checkStoredSpec(f); err != nil {
			return err
		}
	}
	f.Match, f.Source = nil, s.shared(f.Source)
	f.Receivers = slices.Clone(f.Receivers) // without the decoder's spare room
	for i, name := range f.Receivers {
		f.Receivers[i] = s.shared(name)
	}
	s.flows = append(s.flows, storedFlow{&checkedSpec{f, key, plannerRoute(f.Route)}, flow.Automatic, flow.Headers})
	return nil
}

// checkStoredSpec checks what does not depend on the fabric, which may have
// changed. A record may come from an export that was edited.
func checkStoredSpec(spec FlowSpec) error {
	switch {
	case spec.Name == "":
		return errors.New("the flow has no name")
	case len(spec.Receivers) == 0:
		return errors.New("the flow has no receivers")
	case spec.Match.Source != "":
		return errors.New("only automatic flows match a source address")
	case spec.Route != nil:
		if _, err := routeChoices(spec.Route); err != nil {
			return err
		}
	}
	return checkFlowName(spec.Name)
}

func (s *stored) shared(name string) string {
	if known, ok := s.names[name]; ok {
		return known
	}
	s.names[name] = name
	return name
}
