//go:build linux

package datapath

import (
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/vmtest"
)

// The verifier of the oldest kernel that is supported allows less than later ones do.
func TestLoadsOnDebianKernel(t *testing.T) {
	vmtest.OnDebianKernel(t, func(t *testing.T) {
		d, _, err := Load(1, nil)
		if err != nil {
			t.Fatalf("%+v", err)
		}
		d.Close()
	})
}
