package api_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/server/api"
)

func TestTraceWarnsOfAShortHeader(t *testing.T) {
	r := newRig(t, api.Options{})
	whole := "0x" + strings.Repeat("0", 60) + "0ac2"
	const warning = " of 64 hex digits, so zeros were added on the left: "
	for header, want := range map[string]string{
		whole:     "",
		whole[2:]: "",
		whole[3:]: "the header has only 63" + warning + whole,
		"0X0AC2":  "the header has only 4" + warning + whole,
	} {
		got := decode[struct {
			Steps   []any
			Warning string
		}](r.do("POST /v1/trace", `{"source": "h0", "header": "`+header+`"}`).is(http.StatusOK))
		if got.Warning != want || len(got.Steps) != 3 {
			t.Errorf("%s: got the warning %q and %d steps, want %q and 3", header, got.Warning, len(got.Steps), want)
		}
	}
}

func TestDetours(t *testing.T) {
	r := newRig(t, api.Options{})
	links := decode[struct{ Links []json.RawMessage }](r.do("GET /v1/detours", "").is(http.StatusOK)).Links
	const want = `{"a":{"switch":"s0","port":2},"b":{"switch":"s1","port":2},"state":"protected",` +
		`"path":[{"switch":"s0","port":3},{"switch":"s3","port":2},{"switch":"s2","port":2}]}`
	if len(links) != 4 || string(links[0]) != want {
		t.Errorf("got %s, want four, and first %s", links, want)
	}
	r.do("HEAD /v1/events?kind=detour", "").is(http.StatusOK)
}
