package printable_test

import (
	"encoding/json"
	"testing"

	"github.com/yesno-sdn/yesno/internal/text/printable"
)

const hostile = "Zürich\x1b[2J\n\x7f\u009b\u202e\u2028東京"

func TestText(t *testing.T) {
	if got, want := printable.Text(hostile), `Zürich\x1b[2J\n\x7f\u009b\u202e\u2028東京`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestJSONKeepsItsMeaning(t *testing.T) {
	plain, _ := json.Marshal(hostile)
	escaped := printable.JSON(append(plain, '\n'))
	if want := `"Zürich\u001b[2J\n\u007f\u009b\u202e\u2028東京"` + "\n"; string(escaped) != want {
		t.Errorf("got %s, want %s", escaped, want)
	}
	var read string
	if err := json.Unmarshal(escaped, &read); err != nil || read != hostile {
		t.Errorf("it reads back as %q, %v", read, err)
	}
}
