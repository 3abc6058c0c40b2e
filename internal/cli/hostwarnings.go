package cli

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/yesno-sdn/yesno/controller"
)

// warnOfHosts passes on the controller's warnings about the hosts that refs name.
func warnOfHosts(cmd *cobra.Command, hosts []controller.Host, refs []string) {
	for _, h := range hosts {
		if h.Warning != "" && slices.ContainsFunc(refs, func(ref string) bool { return nameKey(ref) == nameKey(h.Name) }) {
			warnf(cmd, "%s", h.Warning)
		}
	}
}

// fetchHostWarnings calls warnOfHosts with the controller's hosts. It follows a write
// that has succeeded, so failing to read them is no error.
func (r remote) fetchHostWarnings(ctx context.Context, refs []string) {
	if hosts, err := r.Hosts(ctx); err == nil {
		warnOfHosts(r.cmd, hosts, refs)
	}
}
