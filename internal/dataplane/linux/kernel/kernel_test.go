//go:build linux

package kernel

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestLoadErrorsNameTheirCause(t *testing.T) {
	for _, c := range []struct {
		release string
		err     error
		want    string
	}{
		{"5.15.0-91-generic", unix.EINVAL, "needs Linux 6.1 or later, and this is 5.15.0-91-generic"},
		{"6.0.9", unix.EPERM, "needs Linux 6.1 or later"},
		{"6.1.0-18-amd64", unix.ENOSYS, "CONFIG_BPF_SYSCALL"},
		{"7.0", unix.EPERM, "eBPF is forbidden here"},
		{"odd", unix.ENOMEM, "loading the eBPF program"},
	} {
		if got := explainLoadOn(c.release, c.err); !errors.Is(got, c.err) || !strings.Contains(got.Error(), c.want) {
			t.Errorf("%v on %s gave %q; want %q", c.err, c.release, got, c.want)
		}
	}
}
