package compat_test

import (
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
)

const module = "github.com/yesno-sdn/yesno"

func isPublic(importPath string) bool { return !strings.Contains(importPath+"/", "/internal/") }

func describeGoAPI(t *testing.T, dir, _ string) string {
	const libraries = `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`
	paths := strings.Fields(run(t, dir, "go", "list", "-f", libraries, "./..."))
	compiled := compiledPackages(t, dir)
	var packages []*types.Package
	for _, path := range slices.DeleteFunc(paths, func(path string) bool { return !isPublic(path) }) {
		p, err := compiled.Import(path)
		check(t, err)
		packages = append(packages, p)
	}
	return outline(t, packages)
}

// compiledPackages imports packages as the module in dir builds them.
func compiledPackages(t *testing.T, dir string) types.Importer {
	return importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(strings.TrimSpace(run(t, dir, "go", "list", "-export", "-f", "{{.Export}}", path)))
	})
}

// typeCheck compiles the declarations in one file.
func typeCheck(t *testing.T, path, source string, imports types.Importer) *types.Package {
	t.Helper()
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, path, source, parser.SkipObjectResolution)
	check(t, err)
	p, err := (&types.Config{Importer: imports, IgnoreFuncBodies: true}).Check(path, positions, []*ast.File{file}, nil)
	check(t, err)
	return p
}

var packagePrefix = regexp.MustCompile(`\b[[:alnum:]]+_`)

// goAPIBreaks lists the incompatible changes between two outlines.
func goAPIBreaks(t *testing.T, old, current string) (breaks []string) {
	imports := compiledPackages(t, checkout)
	report := apidiff.Changes(typeCheck(t, "api", old, imports), typeCheck(t, "api", current, imports))
	for _, change := range report.Changes {
		if !change.Compatible {
			breaks = append(breaks, packagePrefix.ReplaceAllStringFunc(change.Message, func(prefix string) string {
				return strings.ToLower(prefix[:1]) + prefix[1:len(prefix)-1] + "."
			}))
		}
	}
	return breaks
}
