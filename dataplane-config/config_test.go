package dataplaneconfig_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server/config"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func TestCompiledFromTheSource(t *testing.T) {
	sums, err := os.ReadFile("SHA256SUMS")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"../p4/yesno.p4", "yesno.json", "yesno.p4info.bin", "yesno.p4info.txt"} {
		data, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		if !strings.Contains(string(sums), fmt.Sprintf("%x  %s\n", sha256.Sum256(data), name)) {
			t.Errorf("%s has changed since the last compilation: run go generate ./dataplane-config", name)
		}
	}
}

func TestSamples(t *testing.T) {
	files, err := filepath.Glob("samples/*.yaml")
	if err != nil || len(files) == 0 {
		t.Fatalf("no samples: %v", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			if text, _ := os.ReadFile(file); strings.Contains(string(text), "driver: ovs") {
				testenv.Require(t, "ovs")
			}
			c, err := config.Load(file, func(string) string { return "" })
			if err != nil {
				t.Fatal(err)
			}
			if _, err := controller.New(t.Context(), c.Controller); err != nil {
				t.Error(c.Locate(err))
			}
		})
	}
}
