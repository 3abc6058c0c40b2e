//go:build linux

package kernel

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// The oldest kernel that the switch has been tested on.
const oldestMajor, oldestMinor = 6, 1

// TunDevice makes taps.
const TunDevice = "/dev/net/tun"

// Check returns an error if this process plainly cannot run a switch. It changes nothing.
func Check() error {
	if err := CheckCapabilities(); err != nil {
		return err
	}
	if _, err := os.Stat(TunDevice); err != nil {
		return err
	}
	// Listing the programs takes the same rights as loading one.
	if _, _, errno := unix.Syscall(unix.SYS_BPF, unix.BPF_PROG_GET_NEXT_ID, 0, 0); errno == unix.EPERM || errno == unix.ENOSYS {
		return ExplainLoad(errno)
	}
	return checkRelease(ownRelease())
}

func ownRelease() string {
	var system unix.Utsname
	_ = unix.Uname(&system) // never fails
	return unix.ByteSliceToString(system.Release[:])
}

func checkRelease(release string) error {
	var major, minor int
	if _, err := fmt.Sscanf(release, "%d.%d", &major, &minor); err == nil && (major < oldestMajor || major == oldestMajor && minor < oldestMinor) {
		return fmt.Errorf("the switch needs Linux %d.%d or later, and this is %s", oldestMajor, oldestMinor, release)
	}
	return nil
}

// CheckCapabilities names the capabilities that this process lacks.
func CheckCapabilities() error {
	var sets [2]unix.CapUserData
	if err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]); err != nil {
		return fmt.Errorf("reading this process's capabilities: %w", err)
	}
	var missing []string
	for _, c := range []struct {
		bit  int
		name string
	}{
		{unix.CAP_NET_ADMIN, "CAP_NET_ADMIN (to attach to interfaces)"},
		{unix.CAP_NET_RAW, "CAP_NET_RAW (to send the controller's frames)"},
		{unix.CAP_SYS_ADMIN, "CAP_SYS_ADMIN (to load an eBPF program, and to find it again)"},
	} {
		if sets[0].Effective&(1<<c.bit) == 0 {
			missing = append(missing, c.name)
		}
	}
	if missing != nil {
		return fmt.Errorf("this process lacks %s: run it as root", strings.Join(missing, " and "))
	}
	return nil
}

// ExplainLoad adds the likely cause to an error in loading the program. An older kernel is tried
// all the same, since distributions add features to theirs.
func ExplainLoad(err error) error { return explainLoadOn(ownRelease(), err) }

func explainLoadOn(release string, err error) error {
	switch tooOld := checkRelease(release); {
	case tooOld != nil:
		return fmt.Errorf("%w: %w", tooOld, err)
	case errors.Is(err, unix.ENOSYS):
		return fmt.Errorf("this kernel was built without eBPF (CONFIG_BPF_SYSCALL): %w", err)
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("eBPF is forbidden here, as in a user namespace or under a seccomp filter: %w", err)
	}
	return fmt.Errorf("loading the eBPF program: %w", err)
}
