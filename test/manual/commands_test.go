//go:build unix

package manual

import (
	"bufio"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func run(t *testing.T, dir string, env []string, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, out)
	}
	return string(out)
}

// keepDemo runs a binary's demo in an empty folder, and returns its address once
// it has passed. It must end cleanly when interrupted.
func keepDemo(t *testing.T, binary string) string {
	t.Helper()
	cmd := exec.Command(binary, "demo", "--keep", "--listen", "127.0.0.1:0")
	cmd.Dir, cmd.Stderr = t.TempDir(), os.Stderr
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		must(t, cmd.Process.Signal(os.Interrupt))
		_, _ = io.Copy(io.Discard, out) // the exit code tells
		must(t, cmd.Wait())
	})
	invitation := regexp.MustCompile(`^Open http://(\S+)/#`)
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if match := invitation.FindStringSubmatch(lines.Text()); match != nil {
			return match[1]
		}
	}
	t.Fatal("the demo ended early")
	return ""
}

func TestGettingStarted(t *testing.T) {
	if _, err := exec.LookPath("curl"); err != nil {
		t.Skip("needs curl")
	}
	binary := testenv.Build(t, "yesno-controller")
	address := keepDemo(t, binary)
	env := []string{"YESNO_URL=http://" + address, "YESNO_TOKEN=", "no_proxy=*", "PATH=" + filepath.Dir(binary) + ":" + os.Getenv("PATH")}

	_, page, _ := strings.Cut(read(t, filepath.Join(testenv.Root(), "docs", "getting-started.md")), "## Create a flow")
	var out string
	for _, block := range fenced.FindAllStringSubmatch(page, -1) {
		// Where a reader gives the repair two seconds, wait for it, however busy the machine.
		script := strings.NewReplacer("127.0.0.1:8080", address, "sleep 2", "until curl -fsS "+address+
			`/v1/status | tr -d ' \n' | grep '"down":1' | grep -q '"settled":true'; do sleep 0.1; done`).Replace(block[2])
		out += run(t, t.TempDir(), env, "sh", "-ec", script)
	}
	for _, want := range []string{`"state":"installed"`, "replaced", `"exact":true`} {
		if !strings.Contains(strings.Join(strings.Fields(out), ""), want) {
			t.Errorf("the commands never printed %s:\n%s", want, out)
		}
	}
}

// expectInstalled checks a binary that is outside the checkout.
func expectInstalled(t *testing.T, binary string) {
	t.Helper()
	response, err := http.Get("http://" + keepDemo(t, binary) + "/")
	must(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	if must(t, err); response.StatusCode != http.StatusOK || !strings.Contains(string(page), "<title>yesno") {
		t.Errorf("the page is %s:\n%s", response.Status, page)
	}
}

func TestReleaseArchive(t *testing.T) {
	testenv.Long(t)
	dist := t.TempDir()
	run(t, testenv.Root(), []string{"DIST=" + dist}, "scripts/release", "v9.9.9", runtime.GOOS+"/"+runtime.GOARCH)
	name := "yesno-v9.9.9-" + runtime.GOOS + "-" + runtime.GOARCH
	run(t, dist, nil, "tar", "-xzf", name+".tar.gz")
	binary := filepath.Join(dist, name, "yesno-controller")
	if version := run(t, dist, nil, binary, "version"); !strings.Contains(version, "v9.9.9") {
		t.Errorf("the version is %q; want v9.9.9", version)
	}
	expectInstalled(t, binary)
}

// TestInstallFromGit installs the last commit as a module, with the checkout
// standing in for its public URL.
func TestInstallFromGit(t *testing.T) {
	testenv.Long(t)
	bin, root := t.TempDir(), filepath.Clean(testenv.Root())
	commit := strings.TrimSpace(run(t, root, nil, "git", "rev-parse", "HEAD"))
	run(t, bin, []string{
		"GOBIN=" + bin, "GOPRIVATE=github.com/yesno-sdn", "GIT_ALLOW_PROTOCOL=file", "GIT_CONFIG_COUNT=1",
		"GIT_CONFIG_KEY_0=url.file://" + root + ".insteadOf", "GIT_CONFIG_VALUE_0=https://github.com/yesno-sdn/yesno",
	}, "go", "install", "github.com/yesno-sdn/yesno/cmd/yesno-controller@"+commit)
	expectInstalled(t, filepath.Join(bin, "yesno-controller"))
}
