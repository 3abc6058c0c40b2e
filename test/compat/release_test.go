// Package compat_test checks that the checkout keeps what the last release
// offered: its Go API, its commands and flags, and its REST API. The release is
// described by the files in testdata, so no git history is needed.
package compat_test

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

var release = flag.String("release", "", "rewrite testdata from this commit or tag")

const checkout = "../.."

// surface is one of the things that a release offers to programs.
type surface struct {
	name, file string
	// comment starts a comment in the file.
	comment string
	// describe returns the text of the file for a source tree and its binary.
	describe func(t *testing.T, dir, binary string) string
	// breaks lists what a program written against old could miss in current.
	breaks func(t *testing.T, old, current string) []string
}

var surfaces = []surface{
	{"GoAPI", "testdata/go-api.txt", "//", describeGoAPI, goAPIBreaks},
	{"Commands", "testdata/commands.txt", "#", describeCommands, factBreaks},
	{"OpenAPI", "testdata/openapi.txt", "#", describeOpenAPI, factBreaks},
}

func TestRelease(t *testing.T) {
	if *release != "" {
		record(t, *release)
	}
	binary := build(t, checkout)
	for _, s := range surfaces {
		t.Run(s.name, func(t *testing.T) {
			old, err := os.ReadFile(s.file)
			check(t, err)
			for _, change := range s.breaks(t, string(old), s.describe(t, checkout, binary)) {
				t.Errorf("breaks the last release (%s): %s", s.file, change)
			}
		})
	}
}

// record rewrites testdata from a commit.
func record(t *testing.T, revision string) {
	commit := strings.TrimSpace(run(t, checkout, "git", "rev-parse", "--verify", "--end-of-options", revision+"^{commit}"))
	dir, archive := t.TempDir(), filepath.Join(t.TempDir(), "release.tar")
	run(t, checkout, "git", "archive", "--output", archive, commit)
	run(t, dir, "tar", "-xf", archive)
	binary := build(t, dir)
	for _, s := range surfaces {
		heading := fmt.Sprintf("%s Generated from commit %s. See docs/contributing.md.\n\n", s.comment, commit)
		check(t, os.WriteFile(s.file, []byte(heading+s.describe(t, dir, binary)), 0o644))
	}
}

// build compiles the controller of a source tree, which may be an old one.
func build(t *testing.T, dir string) string {
	binary := filepath.Join(t.TempDir(), "yesno-controller")
	run(t, dir, "go", "build", "-ldflags=-s -w", "-overlay", commandsOverlay(t, dir), "-o", binary, "./cmd/yesno-controller")

	// go test repeats a cached result unless something that the test itself
	// opened has changed, and it does not see what the compiler opens.
	const folders = "{{if and .Module .Module.Main}}{{.Dir}}\n{{end}}"
	for folder := range strings.Lines(run(t, dir, "go", "list", "-deps", "-f", folders, "./...")) {
		_, err := os.ReadDir(strings.TrimSpace(folder))
		check(t, err)
	}
	return binary
}

// run runs a program in dir, and returns its standard output.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, &stderr)
	}
	return string(out)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// mutation is a small edit, with which a test shows what a check accepts.
type mutation struct {
	name     string
	from, to string
	// want is part of the message about the break, or empty if there is none.
	want string
}

func (m mutation) apply(t *testing.T, text string) string {
	t.Helper()
	if !strings.Contains(text, m.from) {
		t.Fatalf("there is no %q to replace", m.from)
	}
	return strings.ReplaceAll(text, m.from, m.to)
}

func (m mutation) judge(t *testing.T, breaks []string) {
	t.Helper()
	if got := strings.Join(breaks, "\n"); (got == "") != (m.want == "") || !strings.Contains(got, m.want) {
		t.Errorf("the breaks are %q, want %q", breaks, m.want)
	}
}
