package datapath

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestCompiledFromTheSource(t *testing.T) {
	sums, err := os.ReadFile("SHA256SUMS")
	sources, _ := filepath.Glob("bpf/*")
	if err != nil || len(sources) == 0 {
		t.Fatalf("found the sources %v: %v", sources, err)
	}
	for _, name := range append(sources, "bpf_bpfel.o") {
		data, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		if !strings.Contains(string(sums), fmt.Sprintf("%x  %s\n", sha256.Sum256(data), name)) {
			t.Errorf("%s has changed since the last compilation: run go generate ./internal/dataplane/linux/datapath", name)
		}
	}
}

// A new process takes over the maps of any program with its own LAYOUT.
func TestLayoutRisesWithTheMaps(t *testing.T) {
	const layout, digest = "LAYOUT=2,", "0275160f8615bc02"
	text, err := os.ReadFile("bpf/maps.h")
	if err != nil {
		t.Fatal(err)
	}
	code := regexp.MustCompile(`//.*|\s`).ReplaceAllString(string(text), "")
	if got := fmt.Sprintf("%.8x", sha256.Sum256([]byte(code))); got != digest || !strings.Contains(code, layout) {
		t.Errorf("bpf/maps.h has changed: raise its LAYOUT, and put that here with the digest %s", got)
	}
}
