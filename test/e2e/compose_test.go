//go:build linux

package e2e

import (
	"crypto/rand"
	"fmt"
	mathrand "math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// project is the checkout's docker-compose.yml, run under a name of its own.
type project struct {
	t     *testing.T
	name  string
	tool  []string
	env   []string
	ports []api // of the controllers
}

func newProject(t *testing.T, kind string, flags ...string) *project {
	testenv.Require(t, "docker", "root")
	if hasBMv2(kind) {
		testenv.Require(t, "bmv2", "ptf")
	}
	if kind == linux || kind == all {
		testenv.Require(t, "ebpf") // containers have this machine's kernel
	}
	p := &project{t: t, name: "yesnotest" + strings.ToLower(rand.Text()[:8]), tool: []string{"docker", "compose"}}
	if docker("compose", "version").Run() != nil {
		p.tool = []string{"docker-compose"}
	}
	p.tool = append(p.tool, flags...)
	t.Log(strings.TrimSpace(p.run("version")))

	p.env = append(os.Environ(), "COMPOSE_PROJECT_NAME="+p.name, "COMPOSE_HTTP_TIMEOUT=300", "YESNO_TOKEN=")
	p.env = append(p.env, standIns(t, kind)...)
	if kind != bmv2 { // which is the default
		p.env = append(p.env, "YESNO_SWITCH="+kind)
	}
	for _, variable := range []string{"YESNO_PORT", "YESNO_PORT2", "YESNO_PORT3"} {
		free := listenOnQuietPort(t)
		defer free.Close()
		p.env = append(p.env, fmt.Sprint(variable, "=", free.Addr().(*net.TCPAddr).Port))
		p.ports = append(p.ports, api{t, "http://" + free.Addr().String()})
	}

	t.Cleanup(func() {
		if t.Failed() {
			logs, _ := p.command("logs", "--no-color", "--tail", "30").CombinedOutput()
			t.Logf("%s", logs)
		}
		p.run("down", "--volumes")
		// The layers stay for the next build.
		images := output(t, docker("images", "--format", "{{.Repository}}:{{.Tag}}", p.name+"*"))
		for _, image := range strings.Fields(images) {
			output(t, docker("rmi", "--no-prune", image))
		}
	})
	return p
}

// listenOnQuietPort finds a free port below those that the kernel hands out, so
// that no other test is given it while the images build.
func listenOnQuietPort(t *testing.T) (listener net.Listener) {
	await(t, func() (err error) {
		listener, err = net.Listen("tcp", fmt.Sprint("127.0.0.1:", 20000+mathrand.N(10000)))
		return err
	})
	return listener
}

func (p *project) command(args ...string) *exec.Cmd {
	cmd := exec.Command(p.tool[0], slices.Concat(p.tool[1:], args)...)
	cmd.Dir, cmd.Env = testenv.Root(), p.env
	return cmd
}

func (p *project) run(args ...string) string {
	p.t.Helper()
	return output(p.t, p.command(args...))
}

func (p *project) list(kind string, args ...string) string {
	args = append([]string{kind, "ls", "--filter", "label=com.docker.compose.project=" + p.name}, args...)
	return output(p.t, docker(args...))
}

// up starts the project, and waits until so many containers are healthy.
func (p *project) up(containers int) {
	p.t.Helper()
	up := p.command("up", "--detach")
	up.Env = append(slices.Clone(up.Env), "DOCKER_HOST="+engineWithoutPulls(p.t))
	output(p.t, up)
	await(p.t, func() error {
		states := p.list("container", "--all", "--format", "{{.Names}} {{.Status}}")
		if strings.Count(states, "(healthy)") != containers {
			return fmt.Errorf("want %d healthy containers:\n%s", containers, states)
		}
		return nil
	})
	published := p.list("container", "--format", "{{.Ports}}")
	for _, match := range regexp.MustCompile(`(\S+):\d+->`).FindAllStringSubmatch(published, -1) {
		if match[1] != "127.0.0.1" {
			p.t.Errorf("a port is published on %s", match[1])
		}
	}
}

// down stops the project, and checks that no container, network or data is left.
func (p *project) down() {
	p.t.Helper()
	volumes := output(p.t, docker(append([]string{"inspect", "--format", "{{range .Mounts}}{{.Name}} {{end}}"},
		strings.Fields(p.list("container", "--quiet"))...)...))
	for _, volume := range slices.Compact(strings.Fields(volumes)) {
		if kind := output(p.t, docker("volume", "inspect", "--format", "{{.Options.type}}", volume)); kind != "tmpfs\n" {
			p.t.Errorf("volume %s is not in memory, so its data would outlive the containers", volume)
		}
	}
	p.run("down")
	if left := p.list("container", "--quiet", "--all") + p.list("network", "--quiet"); left != "" {
		p.t.Errorf("down left %q", left)
	}
}

// prompt types lines at the Mininet prompt, and returns what they printed.
func (p *project) prompt(lines string) string {
	p.t.Helper()
	cmd := p.command("exec", "-T", "lab", "lab", "prompt")
	cmd.Stdin = strings.NewReader(lines)
	return output(p.t, cmd)
}

// createByCurl makes the flow of the documentation's example.
func (p *project) createByCurl(at api) {
	p.t.Helper()
	const flow = `{"name":"tv","source":"h0","receivers":["h3","h7"],"match":{"destination":"239.1.1.1"}}`
	output(p.t, exec.Command("curl", "--silent", "--fail-with-body", "--noproxy", "*", at.url+"/v1/flows", "-d", flow))
	at.awaitFlow("tv", func(controller.Flow) bool { return true })
}

// expectMulticast pings the example's group. Three hosts have joined it, so only
// the flow keeps the third from answering.
func (p *project) expectMulticast() {
	p.t.Helper()
	var lines string
	for _, host := range []string{"h3", "h5", "h7"} {
		lines += host + " sysctl -q net.ipv4.icmp_echo_ignore_broadcasts=0\n"
		lines += host + " ip address replace 239.1.1.1/32 dev " + host + "-eth0 autojoin\n"
	}
	// ping ends at the first answer to its last request, so that one is spare.
	got := p.prompt(lines + "h0 ping -n -c 3 -W 5 239.1.1.1\n")
	for address, want := range map[string]int{"10.0.0.4": 1, "10.0.0.6": 0, "10.0.0.8": 1} {
		if n := strings.Count(got, "from "+address+": icmp_seq=1 "); n != want {
			p.t.Errorf("%s answered %d times, want %d:\n%s", address, n, want, got)
		}
	}
}

// expectFileLimit checks that hosts have the lab's own limit on open files, and
// not the engine's, which may be 2^30.
func (p *project) expectFileLimit(want int) {
	p.t.Helper()
	var soft, hard int
	got := p.prompt("h0 echo $(ulimit -Sn) $(ulimit -Hn)\n")
	if _, err := fmt.Sscan(got, &soft, &hard); err != nil || soft != min(want, hard) {
		p.t.Errorf("the soft and hard limits on open files are %q, want a soft limit of %d", got, want)
	}
	p.t.Logf("the container's hard limit on open files is %d", hard)
}

// restart runs commands that restart the lab. With no further step, the
// controller must find all links again and put the example's flow back.
func (p *project) restart(links int, commands ...string) {
	p.t.Helper()
	for _, command := range commands {
		p.run(strings.Fields(command)...)
	}
	// The new switches are empty, so a ping shows that the controller has reached them.
	await(p.t, func() error {
		if out, err := p.command("exec", "-T", "lab", "lab", "exec", "h0", "ping", "-c", "1", "-w", "3", "10.0.0.2").CombinedOutput(); err != nil {
			return fmt.Errorf("after %q, ping: %w\n%s", commands, err, out)
		}
		return nil
	})
	p.ports[0].awaitLinks(links)
	p.ports[0].awaitFlow("tv", func(controller.Flow) bool { return true })
	p.expectMulticast()
}

// chooseRing has the next up read a file of the user's own, with eight links.
func (p *project) chooseRing() {
	dir := p.t.TempDir()
	ring, err := exec.Command(program(p.t), "convert", "--topology", "ring:8", "--format", "yaml").Output()
	if err != nil {
		p.t.Fatal(err)
	}
	writeFile(p.t, dir+"/my net.yaml", string(ring))
	p.env = append(p.env, "YESNO_TOPOLOGY_DIR="+dir, "YESNO_TOPOLOGY=my net.yaml")
}

func TestCompose(t *testing.T) {
	t.Parallel()
	forKinds(t, allKinds, func(t *testing.T, kind string) {
		if kind != ovs {
			testenv.Long(t)
		}
		p := newProject(t, kind)
		p.up(2)
		p.ports[0].awaitLinks(14)
		p.createByCurl(p.ports[0])
		p.expectMulticast()
		if got := p.prompt("pingall 5\n"); !strings.Contains(got, " 0% dropped (110/110 received)") {
			t.Errorf("pingall printed:\n%s", got)
		}
		p.expectFileLimit(4096 + 8*(11+11+39)) // Abilene's switches, hosts and ports
		if user := output(t, docker("top", strings.TrimSpace(p.run("ps", "--quiet", "controller")), "-o", "uid,pid")); !strings.Contains(user, "65532") {
			t.Errorf("the controller runs as:\n%s", user)
		}
		p.restart(14, "restart lab")
		p.down()

		p.chooseRing()
		p.up(2)
		p.ports[0].awaitLinks(8)
		if p.ports[0].try(http.MethodGet, "/v1/flows/tv", nil, nil) == nil {
			t.Error("the flow outlived down")
		}
		p.createByCurl(p.ports[0])
		p.expectMulticast()
		// The controller comes back first, and finds no config.
		p.restart(8, "stop lab", "restart controller", "start lab")

		// Another topology, with no down before it.
		p.env = append(p.env, "YESNO_TOPOLOGY=triangle")
		p.up(2)
		p.ports[0].awaitLinks(3)
		p.down()
	})
}

// TestComposeCluster kills each replica in turn, so one of them is the leader.
func TestComposeCluster(t *testing.T) {
	testenv.Long(t)
	p := newProject(t, ovs, "--env-file", "docker/cluster.env")
	p.up(7)
	p.ports[0].awaitLinks(14)
	p.createByCurl(p.ports[1])
	p.run("kill", "etcd1")
	for i, service := range []string{"controller", "controller2", "controller3"} {
		p.run("kill", service)
		survivor := p.ports[(i+1)%len(p.ports)]
		spec := controller.FlowSpec{Name: "without-" + service, Source: "h1", Receivers: []string{"h2"}}
		await(t, func() error { return survivor.try(http.MethodPost, "/v1/flows", spec, nil) })
		survivor.awaitLinks(14)
		p.expectMulticast()
		p.run("start", service)
		p.ports[i].awaitLinks(14)
	}
	var declared struct{ Total int }
	p.ports[0].call(http.MethodGet, "/v1/flows?automatic=false", nil, &declared)
	if declared.Total != 4 {
		t.Errorf("the cluster has %d declared flows, want 4", declared.Total)
	}
	p.down()
}

func TestComposePTF(t *testing.T) {
	testenv.Long(t)
	got := newProject(t, bmv2).run("run", "--rm", "-T", "ptf")
	if !regexp.MustCompile(`Ran [1-9]\d* tests? in \S+\s+OK`).MatchString(got) {
		t.Errorf("the PTF tests printed:\n%s", got)
	}
}
