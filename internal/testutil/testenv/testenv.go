// Package testenv tells tests which outside tools and data they can use.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/cli/tools"
)

// Require skips the test when a tool is missing, or fails it when the
// comma-separated list in YESNO_REQUIRE names that tool or says "all". The
// names are those of [tools.All].
func Require(t testing.TB, names ...string) {
	t.Helper()
	for _, name := range names {
		i := slices.IndexFunc(tools.All, func(tool tools.Tool) bool { return tool.Name == name })
		if i < 0 {
			t.Fatalf("no such tool: %q", name)
		}
		if err := tools.All[i].Check(); err != nil {
			missing(t, name, err.Error())
		}
	}
}

func missing(t testing.TB, name, why string) {
	t.Helper()
	required := strings.Split(os.Getenv("YESNO_REQUIRE"), ",")
	if slices.Contains(required, name) || slices.Contains(required, "all") {
		t.Fatalf("YESNO_REQUIRE asks for %s, but %s", name, why)
	}
	t.Skipf("needs %s: %s", name, why)
}

// Long skips a test that takes minutes, unless YESNO_LONG is set.
func Long(t testing.TB) {
	t.Helper()
	if os.Getenv("YESNO_LONG") == "" {
		t.Skip("takes minutes: set YESNO_LONG=1 to run it")
	}
}

// Root returns the top folder of the checkout.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..")
}

// Data returns the path of a file or folder in the outside data set, which is
// in YESNO_DATA or else in the folder "shared" beside the checkout. When it is
// missing the test skips, or fails if YESNO_REQUIRE names "data".
func Data(t testing.TB, name string) string {
	t.Helper()
	path := DataPath(name)
	if _, err := os.Stat(path); err != nil {
		missing(t, "data", path+" is not there")
	}
	return path
}

// DataPath returns where [Data] looks for a file, whether or not it is there.
func DataPath(name string) string {
	dir := os.Getenv("YESNO_DATA")
	if dir == "" {
		dir = filepath.Join(Root(), "..", "shared")
	}
	return filepath.Join(dir, filepath.FromSlash(name))
}

// QuickFlags is GOFLAGS for a build with neither cgo nor the race detector. It optimises
// only the standard library, since that takes much of a build's time. All such builds in
// CI have these flags, the linter's too, so that they compile a package only once.
const QuickFlags = "-buildvcs=false -trimpath '-gcflags=all=-N -l -dwarf=false' -gcflags=std=-dwarf=false"

// BuildWithoutRace leaves the race detector out of the programs that a test goes on to build.
func BuildWithoutRace(t testing.TB) {
	if raceDetector {
		t.Setenv("CGO_ENABLED", "0")
		t.Setenv("GOFLAGS", QuickFlags)
	}
}

// Build compiles the command in cmd/name and returns the path of the binary,
// which lasts as long as the test.
func Build(t testing.TB, name string) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), name)
	cmd := exec.CommandContext(t.Context(), "go", "build", "-ldflags=-s -w", "-o", binary, "./cmd/"+name)
	cmd.Dir = Root()
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", name, err, out)
	}
	return binary
}
