// Package p4_test runs the PTF tests of yesno.p4.
package p4_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func TestPTF(t *testing.T) {
	testenv.Require(t, "root", "bmv2", "ptf")
	cmd := exec.CommandContext(t.Context(), "ptf/run")
	cmd.Env = append(os.Environ(), "YESNO_CONTROLLER="+testenv.Build(t, "yesno-controller"))
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	// PTF is content when it finds no tests.
	files, err := filepath.Glob("ptf/*.py")
	if err != nil || len(files) == 0 {
		t.Fatalf("no test files: %v", err)
	}
	want := 0
	for _, file := range files {
		source, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		want += len(regexp.MustCompile(`def runTest`).FindAll(source, -1))
	}
	if got := len(regexp.MustCompile(`(?m) \.\.\. ok$`).FindAll(out, -1)); got != want {
		t.Errorf("%d tests passed, of %d:\n%s", got, want, out)
	}
}
