//go:build linux

package agent

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/yesno-sdn/yesno/internal/dataplane/linux/datapath"
)

// The oldest kernel that the switch has been tested on.
const oldestMajor, oldestMinor = 6, 1

// CheckMachine returns an error if this process plainly cannot run a switch. It attaches nothing.
func CheckMachine() error {
	if err := checkCapabilities(); err != nil {
		return err
	}
	if _, err := os.Stat(tunDevice); err != nil {
		return err
	}
	dp, _, err := datapath.Load(1, nil)
	if err != nil {
		return explainLoad(err)
	}
	dp.Close()
	return nil
}

// checkCapabilities names the capabilities that this process lacks.
func checkCapabilities() error {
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

// explainLoad adds the likely cause to an error in loading the program.
func explainLoad(err error) error {
	var system unix.Utsname
	_ = unix.Uname(&system) // never fails
	return explainLoadOn(unix.ByteSliceToString(system.Release[:]), err)
}

// An older kernel is tried all the same, since distributions add features to theirs.
func explainLoadOn(release string, err error) error {
	var major, minor int
	_, unreadable := fmt.Sscanf(release, "%d.%d", &major, &minor)
	switch {
	case unreadable == nil && (major < oldestMajor || major == oldestMajor && minor < oldestMinor):
		return fmt.Errorf("the switch needs Linux %d.%d or later, and this is %s: %w", oldestMajor, oldestMinor, release, err)
	case errors.Is(err, unix.ENOSYS):
		return fmt.Errorf("this kernel was built without eBPF (CONFIG_BPF_SYSCALL): %w", err)
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("eBPF is forbidden here, as in a user namespace or under a seccomp filter: %w", err)
	}
	return fmt.Errorf("loading the eBPF program: %w", err)
}
