//go:build !linux

package agent

import (
	"context"
	"errors"
)

var errNotLinux = errors.New("only Linux can be a switch")

// CheckMachine fails on this system.
func CheckMachine() error { return errNotLinux }

// Run fails on this system.
func Run(context.Context, Config) error { return errNotLinux }

// Remove fails on this system.
func Remove(_, _ string) (interfaces []string, found bool, err error) { return nil, false, errNotLinux }
