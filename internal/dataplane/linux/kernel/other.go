//go:build !linux

package kernel

import "errors"

// Check fails on this system.
func Check() error { return errors.New("only Linux can be a switch") }
