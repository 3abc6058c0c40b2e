//go:build !linux

package agent

import (
	"context"
	"net/netip"

	"github.com/yesno-sdn/yesno/internal/dataplane/linux/kernel"
)

// Run fails on this system.
func Run(context.Context, Config) error { return kernel.Check() }

// Remove fails on this system.
func Remove(_, _ string) (interfaces []string, found bool, err error) {
	return nil, false, kernel.Check()
}

// CheckAddress fails on this system.
func CheckAddress(netip.Addr) error { return kernel.Check() }
