//go:build linux

package e2e

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

const quickBuild = "GOFLAGS=" + testenv.QuickFlags

// goStandIn returns an image in place of golang's. It has this machine's Go, and
// the controller's dependencies already downloaded and compiled, so that the
// Dockerfile's build has only the checkout's own packages left to compile.
//
// Some storage drivers walk the whole image at each step, so it holds no other
// files. They have the paths that they have on this machine.
func goStandIn(t *testing.T) string {
	var env struct{ GOVERSION, GOROOT, GOTOOLDIR, GOMODCACHE, GOCACHE string }
	check(t, json.Unmarshal(goOutput(t, goCommand("env", "-json")), &env))
	packages, files := dependencies(t)
	// The paths name each module's version, so other dependencies make another image.
	image := fmt.Sprintf("%sgo-%.6x", standIn, sha256.Sum256(fmt.Append(nil, env, quickBuild, files)))
	if hasImage(image) {
		return image
	}

	files = append(files, compile(t, packages)...)
	for _, name := range []string{"VERSION", "go.env", "bin/go", "pkg/include", "src/go.mod", "src/vendor/modules.txt"} {
		files = append(files, filepath.Join(env.GOROOT, name))
	}
	for _, tool := range []string{"asm", "compile", "link"} {
		files = append(files, filepath.Join(env.GOTOOLDIR, tool))
	}
	for _, program := range []string{"/bin/sh", "/bin/rm"} {
		files = append(append(files, program), libraries(t, program)...)
	}
	slices.Sort(files)
	archive := filepath.Join(t.TempDir(), "go.tar")
	pack := exec.Command("tar", "--create", "--dereference", "--file", archive, "--files-from", "-")
	pack.Stdin = strings.NewReader(strings.Join(slices.Compact(files), "\n"))
	output(t, pack)

	args := []string{"import"}
	for _, variable := range []string{
		"PATH=/bin:" + env.GOROOT + "/bin", "GOMODCACHE=" + env.GOMODCACHE, "GOCACHE=" + env.GOCACHE,
		"HOME=/", "TMPDIR=/", "GOPROXY=off", quickBuild,
	} {
		name, value, _ := strings.Cut(variable, "=")
		args = append(args, "--change", fmt.Sprintf("ENV %s=%q", name, value))
	}
	output(t, docker(append(args, archive, image)...))
	return image
}

// dependencies returns the packages that the controller imports from outside the
// checkout, and the files that the go command reads to build them.
func dependencies(t *testing.T) (packages, files []string) {
	list := goOutput(t, goCommand("list", "-deps", "-json", "./cmd/yesno-controller"))
	for decoder := json.NewDecoder(strings.NewReader(string(list))); decoder.More(); {
		var pkg struct {
			ImportPath, Dir                                string
			GoFiles, SFiles, HFiles, SysoFiles, EmbedFiles []string
			Module                                         *struct {
				Main  bool
				GoMod string
			}
		}
		check(t, decoder.Decode(&pkg))
		if pkg.Module != nil && pkg.Module.Main {
			continue
		}
		packages = append(packages, pkg.ImportPath)
		for _, name := range slices.Concat(pkg.GoFiles, pkg.SFiles, pkg.HFiles, pkg.SysoFiles, pkg.EmbedFiles) {
			files = append(files, filepath.Join(pkg.Dir, name))
		}
		if pkg.Module != nil { // with these two files, a module counts as downloaded
			files = append(files, pkg.Module.GoMod, strings.TrimSuffix(pkg.Module.GoMod, ".mod")+".ziphash")
		}
	}
	return packages, files
}

// compile builds packages, and returns the files in Go's build cache that hold them.
// That cache is the machine's own, so that other builds share the work.
func compile(t *testing.T, packages []string) (files []string) {
	const format = "{{if .Export}}{{.BuildID}} {{.Export}}{{end}}"
	list := goCommand(append([]string{"list", "-export", "-f", format}, packages...)...)
	list.Env = append(list.Env, "GOGC=400")
	for line := range strings.Lines(string(goOutput(t, list))) {
		// The cache finds a compiled package by an entry that is named after the action
		// which made it. A build ID begins with the start of that name.
		id, compiled, _ := strings.Cut(strings.TrimSpace(line), " ")
		id, _, _ = strings.Cut(id, "/")
		action, err := base64.RawURLEncoding.DecodeString(id)
		check(t, err)
		cache := filepath.Dir(filepath.Dir(compiled))
		entries, err := filepath.Glob(fmt.Sprintf("%s/%.1x/%x*-a", cache, action, action))
		check(t, err)
		files = append(append(files, compiled), entries...)
	}
	return files
}

// goCommand runs go in the checkout, set up as it is in the Dockerfile's build.
func goCommand(args ...string) *exec.Cmd {
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Env = testenv.Root(), append(os.Environ(), "CGO_ENABLED=0", quickBuild)
	return cmd
}

// goOutput is like output, but leaves out the messages about downloads.
func goOutput(t *testing.T, cmd *exec.Cmd) []byte {
	t.Helper()
	var messages strings.Builder
	cmd.Stderr = &messages
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", cmd.Args[1], err, &messages)
	}
	return out
}
