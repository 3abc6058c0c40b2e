package datapath

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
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
