package tokenfile

import (
	"os"
	"path/filepath"
	"testing"
)

func TestFirst(t *testing.T) {
	path := filepath.Join(t.TempDir(), "token")
	for text, want := range map[string]string{
		"one": "one",
		"\uFEFF# the admins\r\n\r\n old \r\nnew\r\n": "old",
		"\n":                        "",
		"#a1\n":                     "#a1",
		"# none yet\n":              "error: that file holds no token",
		"# admin\nBearer hunter2\n": "error: line 2 of that file: " + Rule,
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := First(path)
		if err != nil {
			got = "error: " + err.Error()
		}
		if got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}
