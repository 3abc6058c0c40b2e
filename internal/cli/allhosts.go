package cli

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/client"
)

// allReceivers names the hosts that a flow could reach: all but those on the source's own
// port, and those whose port carries none of the flow's VLANs.
func (r remote) allReceivers(ctx context.Context, hosts []controller.Host, sourceRef string, match controller.Match) (names []string, err error) {
	source, err := r.Host(ctx, sourceRef)
	if client.StatusOf(err) == http.StatusNotFound {
		return nil, fmt.Errorf("the source: %s", err.Error()) // a 404 would be taken for a missing flow
	} else if err != nil {
		return nil, err
	}
	vlansOf := portVLANs(hosts)
	vlans := vlansOf(source).All()
	if match.VLAN != 0 || match.Untagged {
		vlans = []uint16{match.VLAN}
	}
	for _, h := range hosts {
		sharesPort := h.Switch != "" && h.Switch == source.Switch && h.Port == source.Port
		if h.Name != source.Name && !sharesPort && (len(vlans) == 0 || slices.ContainsFunc(vlans, vlansOf(h).Carries)) {
			names = append(names, h.Name)
		}
	}
	if names == nil {
		return nil, fmt.Errorf("no host is known that %s could send to", source.Name)
	}
	return names, nil
}

// portVLANs returns a function that gives the VLANs of a host's port, which another host on
// that port may have declared.
func portVLANs(hosts []controller.Host) func(controller.Host) controller.PortVLANs {
	place := func(h controller.Host) string {
		if h.Switch == "" {
			return h.Name
		}
		return portWords(h)
	}
	declared := map[string]controller.PortVLANs{}
	for _, h := range hosts {
		if vlans := (controller.PortVLANs{Untagged: h.VLAN, Tagged: h.Trunk}); !vlans.IsZero() {
			declared[place(h)] = vlans
		}
	}
	return func(h controller.Host) controller.PortVLANs { return declared[place(h)] }
}

func addAllReceivers(ctx context.Context, r remote, flow *controller.Flow, _ []string) error {
	hosts, err := r.Hosts(ctx)
	if err != nil {
		return err
	}
	names, err := r.allReceivers(ctx, hosts, flow.Source, *cmp.Or(flow.Match, &controller.Match{}))
	if err != nil {
		return err
	}
	return addReceivers(ctx, r, flow, names)
}
