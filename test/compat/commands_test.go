package compat_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// The help shows neither hidden flags nor every flag's true type. So the
// controller is built with two more files in the package of its commands, which
// make it print them when it is run with the argument describe-commands.
const (
	commandsFolder = "internal/cli"
	commandsHook   = `package cli

import ("encoding/json"; "os")

func init() {
	if len(os.Args) == 2 && os.Args[1] == "describe-commands" {
		facts := map[string]string{}
		describeCobra(newRoot(), facts)
		json.NewEncoder(os.Stdout).Encode(facts)
		os.Exit(0)
	}
}`
)

// commandsOverlay returns a file for go build's -overlay that adds those two
// files, and leaves the source tree in dir as it is.
func commandsOverlay(t *testing.T, dir string) string {
	describer, err := os.ReadFile("cobra_test.go")
	check(t, err)
	folder, err := filepath.Abs(filepath.Join(dir, commandsFolder))
	check(t, err)
	write := func(text string) string {
		path := filepath.Join(t.TempDir(), "file")
		check(t, os.WriteFile(path, []byte(text), 0o644))
		return path
	}
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": {
		filepath.Join(folder, "zz_cobra.go"): write(strings.Replace(string(describer), "package compat_test", "package cli", 1)),
		filepath.Join(folder, "zz_hook.go"):  write(commandsHook),
	}})
	check(t, err)
	return write(string(overlay))
}

func describeCommands(t *testing.T, dir, binary string) string {
	var f facts
	check(t, json.Unmarshal([]byte(run(t, dir, binary, "describe-commands")), &f))
	return f.String()
}
