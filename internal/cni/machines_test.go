//go:build linux

package cni

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

// boot is a machine's first process. What the machine then writes outside its own folder
// goes to memory. Podman gets no cgroups, which would be those of the real machine.
const boot = `
mount --make-rprivate /
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t cgroup2 -o ro cgroup2 /sys/fs/cgroup
for folder in /run /opt /var/lib /var/cache /var/tmp /dev/shm; do mount -t tmpfs tmpfs $folder; done
mkdir /run/etc /run/work
mount -t overlay -o lowerdir=/etc,upperdir=/run/etc,workdir=/run/work overlay /etc
cat >/etc/containers/containers.conf <<END
[containers]
cgroups = "disabled"
default_ulimits = []
[engine]
cgroup_manager = "cgroupfs"
events_logger = "none"
END
hostname $0
ip link set lo up
echo booted
read -r _
`

// machine is a set of namespaces: network, mount, host name and processes. All that
// runs there ends with the test.
type machine struct {
	t         *testing.T
	name, dir string
	init      *os.Process
}

func startMachine(t *testing.T, name string) *machine {
	m := &machine{t: t, name: name, dir: t.TempDir()}
	cmd := exec.Command("bash", "-ec", boot, name) // bash reaps orphans
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS | syscall.CLONE_NEWUTS | syscall.CLONE_NEWPID |
			syscall.CLONE_NEWCGROUP, // or mounting cgroup2 would reset the options of the real machine's
	}
	log := m.openLog()
	defer log.Close()
	cmd.Dir, cmd.Stdout, cmd.Stderr = m.dir, log, log
	stdin := must(cmd.StdinPipe())
	succeed(t, "starting "+name, cmd.Start())
	m.init = cmd.Process
	t.Cleanup(func() {
		stdin.Close()
		if _ = cmd.Wait(); t.Failed() {
			t.Logf("the output of %s:\n%s", name, m.log())
		}
	})
	m.awaitLog("booted")
	return m
}

func (m *machine) openLog() *os.File {
	return must(os.OpenFile(filepath.Join(m.dir, "log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600))
}

// log returns all that the machine's programs have printed.
func (m *machine) log() string { return string(must(os.ReadFile(filepath.Join(m.dir, "log")))) }

func (m *machine) awaitLog(text string) {
	m.t.Helper()
	switchtest.Eventually(m.t, m.name+" has printed "+text, true, func() bool { return strings.Contains(m.log(), text) })
}

// run runs a script in the machine's folder. It may leave programs in the background.
func (m *machine) run(script string) {
	m.t.Helper()
	cmd := exec.Command("nsenter", "--target", fmt.Sprint(m.init.Pid), "--net", "--mount", "--uts", "--pid", "--wd", "sh", "-ec", script)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + m.dir, "GORACE=atexit_sleep_ms=0 halt_on_error=1"}
	log := m.openLog()
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	succeed(m.t, "starting nsenter", cmd.Start())
	defer time.AfterFunc(2*time.Minute, func() { _ = cmd.Process.Kill() }).Stop()
	succeed(m.t, "on "+m.name+": "+script, cmd.Wait())
}

// output returns what a command prints.
func (m *machine) output(command string) string {
	m.t.Helper()
	m.run(command + " >output")
	return strings.TrimSpace(string(must(os.ReadFile(filepath.Join(m.dir, "output")))))
}

// path returns the name by which the test reaches one of the machine's files.
func (m *machine) path(name string) string { return fmt.Sprintf("/proc/%d/root%s", m.init.Pid, name) }

// startRouter returns a machine that forwards IPv4, and no multicast.
func startRouter(t *testing.T) *machine {
	router := startMachine(t, "router")
	router.run("echo 1 >/proc/sys/net/ipv4/ip_forward")
	return router
}

// connect gives a machine a link to the router, with an address that ends in 2. The
// router has the one before it.
func (m *machine) connect(router *machine, address string) {
	gateway := strings.TrimSuffix(address, "2") + "1"
	succeed(m.t, "making a link", (&container{process: router.init}).run(
		fmt.Sprintf("ip link add %s up type veth peer eth0 netns %d", m.name, m.init.Pid)))
	router.run(fmt.Sprintf("ip address add %s/30 dev %s", gateway, m.name))
	m.run(fmt.Sprintf("ip address add %s/30 dev eth0; ip link set eth0 up; ip route add default via %s", address, gateway))
}
