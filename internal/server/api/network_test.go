package api_test

import (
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
