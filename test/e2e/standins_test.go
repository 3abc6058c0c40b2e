//go:build linux

package e2e

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
)

// The Compose tests pull no image. They build on stand-ins made from this
// machine's packages, Go and BMv2, with its mirror and proxy settings. The
// stand-ins stay, so that the next run is quick; `docker rmi` renews them.
const standIn = "yesno-stand-in:"

func docker(args ...string) *exec.Cmd { return exec.Command("docker", args...) }

func hasImage(name string) bool { return docker("image", "inspect", name).Run() == nil }

// standIns returns the variables that make Compose build a kind of lab on stand-ins.
func standIns(t *testing.T, kind string) []string {
	// Both take long on a new machine, so make them side by side.
	awaitDebian := startDebianStandIn(t)
	golang := goStandIn(t)
	debian := awaitDebian()
	variables := []string{"YESNO_GO_IMAGE=" + golang, "YESNO_DEBIAN_IMAGE=" + debian}
	if hasBMv2(kind) {
		variables = append(variables, "YESNO_BMV2_IMAGE="+ptfStandIn(t, bmv2StandIn(t, debian)))
	}
	return variables
}

// startDebianStandIn begins an image like debian:slim. The function that it
// returns waits for the image, and gives its name.
func startDebianStandIn(t *testing.T) func() string {
	suite, mirror := debianSource()
	image := standIn + suite
	if hasImage(image) {
		return func() string { return image }
	}
	root := t.TempDir()
	bootstrap := exec.Command("mmdebstrap", slices.Concat(debianSettings(t), []string{"--variant=minbase", suite, root}, mirror)...)
	var printed strings.Builder
	bootstrap.Stdout, bootstrap.Stderr = &printed, &printed
	check(t, bootstrap.Start())
	wait := sync.OnceValue(bootstrap.Wait)
	t.Cleanup(func() { _ = wait() }) // even after a failure, it must unmount what it put in root
	return func() string {
		if err := wait(); err != nil {
			t.Fatalf("%v: %v\n%s", bootstrap, err, &printed)
		}
		importDebian(t, root, image)
		return image
	}
}

// debianSettings returns mmdebstrap's options for apt and dpkg, which stay in the image.
func debianSettings(t *testing.T) []string {
	machine := output(t, exec.Command("apt-config", "dump", "--no-empty", "Acquire::http", "Acquire::https",
		"Acquire::Check-Date", "Acquire::Check-Valid-Until"))
	// As in Debian's and Ubuntu's images, packages do not wait for the disk.
	options := []string{"--aptopt=" + tempFile(t, "apt.conf", machine+"Acquire::Languages \"none\";\n"), "--dpkgopt=force-unsafe-io"}
	// Some storage drivers walk the whole image at each step, so leave out what debian:slim does.
	for _, folder := range []string{"doc", "info", "locale", "man"} {
		options = append(options, "--dpkgopt=path-exclude=/usr/share/"+folder+"/*")
	}
	return options
}

// importDebian makes an image of mmdebstrap's folder.
func importDebian(t *testing.T, root, image string) {
	authorities, err := os.ReadFile(cmp.Or(os.Getenv("SSL_CERT_FILE"), "/etc/ssl/certs/ca-certificates.crt"))
	check(t, err)
	writeFile(t, filepath.Join(root, "etc/ssl/certs/ca-certificates.crt"), string(authorities))
	// As in Debian's and Ubuntu's images, packages start no services.
	writeFile(t, filepath.Join(root, "usr/sbin/policy-rc.d"), "#!/bin/sh\nexit 101\n")

	archive := filepath.Join(t.TempDir(), "root.tar")
	output(t, exec.Command("tar", "-C", root, "-cf", archive, "."))
	args := []string{"import", "--change", "ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"}
	for _, name := range []string{"http_proxy", "https_proxy", "no_proxy"} {
		if value := cmp.Or(os.Getenv(name), os.Getenv(strings.ToUpper(name))); value != "" {
			args = append(args, "--change", fmt.Sprintf("ENV %s=%q", name, value))
		}
	}
	output(t, docker(append(args, archive, image)...))
}

// debianSource returns the machine's release and mirror if it runs Debian, and
// otherwise leaves the mirror to mmdebstrap. YESNO_SUITE names another release.
func debianSource() (suite string, mirror []string) {
	suite = "bookworm"
	release, _ := os.ReadFile("/etc/os-release")
	if match := regexp.MustCompile(`(?m)^VERSION_CODENAME=(\w+)\nID=debian$`).FindSubmatch(release); match != nil {
		suite = string(match[1])
		uri, _ := exec.Command("apt-get", "download", "--print-uris", "base-files").Output()
		if match := regexp.MustCompile(`'(https?:.*)/pool/`).FindSubmatch(uri); match != nil {
			mirror = []string{string(match[1])}
		}
	}
	return cmp.Or(os.Getenv("YESNO_SUITE"), suite), mirror
}

func writeFile(t testing.TB, path, text string) string {
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, []byte(text), 0o755))
	return path
}

func buildImage(t *testing.T, image, context, dockerfile string) {
	build := docker("build", "--quiet", "--tag", image, "--file", "-", context)
	build.Stdin = strings.NewReader(dockerfile)
	output(t, build)
}

// libraries returns the paths of the shared libraries that a program loads.
func libraries(t *testing.T, program string) []string {
	var paths []string
	for _, match := range regexp.MustCompile(`(/\S+) \(0x`).FindAllStringSubmatch(output(t, exec.Command("ldd", program)), -1) {
		paths = append(paths, match[1])
	}
	return paths
}

// bmv2StandIn returns an image like p4lang/behavioral-model, with this machine's
// simple_switch_grpc in /usr/local and the libraries that Debian's image lacks.
func bmv2StandIn(t *testing.T, debian string) string {
	image := debian + "-bmv2"
	if hasImage(image) {
		return image
	}
	path, err := exec.LookPath("simple_switch_grpc")
	check(t, err)
	context := t.TempDir()
	output(t, exec.Command("cp", append([]string{"--dereference", "--target-directory", context, path}, libraries(t, path)...)...))
	buildImage(t, image, context, "FROM "+debian+`
COPY . /usr/local/lib/
RUN cd /usr/local/lib && mv simple_switch_grpc ../bin/ \
    && for name in *.so*; do if ldconfig -p | grep -qF "$name "; then rm "$name"; fi; done \
    && ldconfig && simple_switch_grpc --version
`)
	return image
}

// ptfStandIn adds this machine's PTF to an image, in place of a download.
func ptfStandIn(t *testing.T, base string) string {
	image := base + "-ptf"
	if hasImage(image) {
		return image
	}
	// However PTF was installed, a test module can say where it is.
	tests, context := t.TempDir(), t.TempDir()
	writeFile(t, tests+"/where.py", "import ptf, sys\nprint('at', sys.argv[0], ptf.__path__[0])\n")
	list := exec.Command("ptf", "--test-dir", tests, "--list")
	list.Dir = tests
	paths := regexp.MustCompile(`(?m)^at (\S+) (\S+)$`).FindStringSubmatch(output(t, list))
	if paths == nil {
		t.Fatal("ptf did not load the test module")
	}
	output(t, exec.Command("cp", paths[1], context+"/main"))
	output(t, exec.Command("cp", "-R", paths[2], context+"/ptf"))
	writeFile(t, context+"/run", "#!/bin/sh\nexec python3 /opt/ptf/main \"$@\"\n")
	buildImage(t, image, context, "FROM "+base+"\nCOPY . /opt/ptf\nRUN ln -s /opt/ptf/run /usr/local/bin/ptf")
	return image
}
