package api_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server/api"
)

func TestGroups(t *testing.T) {
	r := newRig(t, api.Options{})
	if got := strings.TrimSpace(r.do("GET /v1/groups", "").is(http.StatusOK).Body.String()); got != `{"groups":[],"total":0}` {
		t.Errorf("with no group: %s", got)
	}
	r.do("POST /v1/flows", `{"flows": [
		{"name": "ten", "source": "h0", "receivers": ["h1"], "match": {"destination": "239.1.1.10"}},
		{"name": "tagged", "source": "h1", "receivers": ["h2", "h3"], "match": {"destination": "239.1.1.9", "vlan": 10}},
		{"name": "unicast", "source": "h0", "receivers": ["h1"], "match": {"destination": "10.0.0.2"}}]}`).is(http.StatusCreated)
	r.fabric.SettleAt(4)

	const want = `{"groups":[{"group":"239.1.1.9","vlan":10,"members":[],"senders":[` +
		`{"host":"h1","flow":"tagged","automatic":false,"state":"installed","receivers":2}]}],"total":2,"next":"239.1.1.9@10"}`
	if got := strings.TrimSpace(r.do("GET /v1/groups?limit=1", "").is(http.StatusOK).Body.String()); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	for _, query := range []string{"after=239.1.1.9@10", "search=H0", "search=1.10"} {
		page := decode[controller.GroupPage](r.do("GET /v1/groups?"+query, "").is(http.StatusOK))
		if len(page.Groups) != 1 || page.Groups[0].Address != "239.1.1.10" || page.Next != "" {
			t.Errorf("%s: %+v", query, page)
		}
	}
	if page := decode[controller.GroupPage](r.do("GET /v1/groups?problems=true", "").is(http.StatusOK)); page.Total != 0 {
		t.Errorf("problems: %+v", page)
	}
	r.do("GET /v1/groups?after=tv", "").fails(http.StatusUnprocessableEntity, "query.after", "earlier page")
	r.do("GET /v1/groups?limit=0", "").fails(http.StatusUnprocessableEntity, "query.limit", "")
}

func TestStatusGivesTheRole(t *testing.T) {
	type status struct{ Role string }
	if got := decode[status](newRig(t, api.Options{}).do("GET /v1/status", "")).Role; got != "admin" {
		t.Errorf("an open API gives the role %q", got)
	}
	r := newRig(t, api.Options{Access: api.Access{AdminTokens: []string{"a"}, ReadTokens: []string{"r"}, JoinTokens: []string{"j"}}})
	for token, want := range map[string]string{"a": "admin", "r": "read-only", "j": "joining"} {
		if got := decode[status](r.do("GET /v1/status", "", "Authorization: Bearer "+token)).Role; got != want {
			t.Errorf("got the role %q, want %q", got, want)
		}
	}
}

func TestDiagnosis(t *testing.T) {
	r := newRig(t, api.Options{Access: api.Access{ReadTokens: []string{"r"}}})
	const reader = "Authorization: Bearer r"
	d := decode[controller.Diagnosis](r.do("GET /v1/groups/FF15::1/hosts/10.0.0.2", "", reader).is(http.StatusOK))
	if d.Host != "h1" || d.Group != "ff15::1" || d.OK || d.Cause != "not-joined" {
		t.Errorf("%+v", d)
	}
	r.do("GET /v1/groups/tv/hosts/h1", "", reader).fails(http.StatusUnprocessableEntity, "path.group", "multicast address")
	r.do("GET /v1/groups/239.1.1.1/hosts/h1?source=x", "", reader).fails(http.StatusUnprocessableEntity, "query.source", "no host")
	r.do("GET /v1/groups/239.1.1.1/hosts/h1?watch_ms=20001", "", reader).fails(http.StatusUnprocessableEntity, "query.watch_ms", "")
}
