package api_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/server/api"
)

const tv = `{"name": "tv", "source": "h0", "receivers": ["h1", "h2"]}`

func batchOf(n int, receiver string) string {
	flows := make([]string, n)
	for i := range flows {
		flows[i] = fmt.Sprintf(`{"name": "f%02d", "source": "h0", "receivers": [%q]}`, i, receiver)
	}
	return `{"flows": [` + strings.Join(flows, ",") + `]}`
}

func TestLifeOfAFlow(t *testing.T) {
	r := newRig(t, api.Options{})
	planned := decode[controller.Flow](r.do("POST /v1/flows?dry_run=true", tv).is(http.StatusOK))
	if planned.Status.State != controller.FlowPlanned || len(planned.Status.Tree) == 0 || r.flowCount() != 0 {
		t.Errorf("a dry run gave %+v, and left %d flows", planned, r.flowCount())
	}

	created := r.do("POST /v1/flows", tv, "Content-Type: application/x-www-form-urlencoded").is(http.StatusCreated)
	first := created.Header().Get("ETag")
	if flow := decode[controller.Flow](created); first != `"`+flow.Version+`"` || len(flow.Status.Headers) != 1 || created.Header().Get("Location") != "/v1/flows/tv" {
		t.Errorf("created %+v with %v", flow, created.Header())
	}
	if again := r.do("POST /v1/flows", tv).is(http.StatusOK); again.Header().Get("ETag") != first {
		t.Error("a repeated request changed the flow")
	}
	r.do("POST /v1/flows", strings.Replace(tv, "h2", "h3", 1)).fails(http.StatusConflict, "body.name", "tv")

	edited := strings.Replace(r.do("GET /v1/flows/TV", "").is(http.StatusOK).Body.String(), `"h1","h2"`, `"h1"`, 1)
	r.do("PUT /v1/flows/tv?dry_run", edited).is(http.StatusOK)
	second := r.do("PUT /v1/flows/tv", edited, "If-Match: "+first).is(http.StatusOK).Header().Get("ETag")
	r.do("PUT /v1/flows/tv", edited, "If-Match: "+first).is(http.StatusOK) // a retry
	for _, stale := range []string{"PUT /v1/flows/tv", "PUT /v1/flows/tv?dry_run=true", "DELETE /v1/flows/tv", "PUT /v1/flows/tv/receivers/h3"} {
		for _, tag := range []string{first, "W/" + second, `""`, first + `, "other"`} {
			r.do(stale, tv, "If-Match: "+tag).fails(http.StatusPreconditionFailed, "", "has changed")
		}
	}
	r.do("PUT /v1/flows/tv", tv, "If-None-Match: *").fails(http.StatusPreconditionFailed, "header.If-None-Match", "exists")

	r.do("PUT /v1/flows/tv/receivers/h3", "", "If-Match: "+first+", "+second).is(http.StatusOK)
	r.do("PUT /v1/flows/tv/receivers/h3", "", "If-Match: *").is(http.StatusOK)
	if left := decode[controller.Flow](r.do("DELETE /v1/flows/tv/receivers/h1", "").is(http.StatusOK)); !slices.Equal(left.Receivers, []string{"h3"}) {
		t.Errorf("the receivers are %v", left.Receivers)
	}
	r.do("PUT /v1/flows/tv/receivers/h9", "").fails(http.StatusUnprocessableEntity, "", "h9")

	r.do("DELETE /v1/flows/tv", "").is(http.StatusNoContent)
	r.do("GET /v1/flows/tv", "").fails(http.StatusNotFound, "", "tv")
	r.do("PUT /v1/flows/tv", tv, "If-Match: *").fails(http.StatusPreconditionFailed, "header.If-Match", "tv")
	r.do("PUT /v1/flows/radio", `{"source": "h1", "receivers": ["h0"]}`, "If-None-Match: *").is(http.StatusCreated)
	r.do("PUT /v1/flows/tv", tv).is(http.StatusCreated)
}

func TestBatchesAndPages(t *testing.T) {
	r := newRig(t, api.Options{})
	r.do("POST /v1/flows", batchOf(20, "h1")).is(http.StatusCreated)
	r.do("POST /v1/flows", batchOf(20, "h1")).is(http.StatusOK)
	for _, line := range []string{"PUT /v1/flows?dry_run=true", "PUT /v1/flows"} {
		result := decode[flowList](r.do(line, strings.Replace(batchOf(25, "h1"), "h1", "h2", 1)).is(http.StatusOK))
		if got := slices.Compact(result.Changes); !slices.Equal(got, []string{"replaced", "unchanged", "created"}) || len(result.Flows) != 25 {
			t.Errorf("%s: %d flows, with %v", line, len(result.Flows), got)
		}
	}
	var names []string
	for after, pages := "", 1; ; pages++ {
		page := decode[flowList](r.do("GET /v1/flows?limit=10&automatic=false&after="+after, "").is(http.StatusOK))
		for _, flow := range page.Flows {
			names = append(names, flow.Name)
		}
		if after = page.Next; after == "" {
			if pages != 3 || page.Total != 25 || len(slices.Compact(names)) != 25 || !slices.IsSorted(names) {
				t.Errorf("%d pages of %d gave %v", pages, page.Total, names)
			}
			break
		}
	}
	if page := decode[flowList](r.do("GET /v1/flows?host=h2", "")); page.Total != 1 {
		t.Errorf("h2 has %d flows", page.Total)
	}
	if none := r.do("GET /v1/flows?state=failed", "").Body.String(); none != `{"flows":[],"total":0}`+"\n" {
		t.Errorf("an empty page is %s", none)
	}
	if same := decode[flowList](r.do("PUT /v1/flows", r.do("GET /v1/flows", "").Body.String()).is(http.StatusOK)); !slices.Equal(slices.Compact(same.Changes), []string{"unchanged"}) {
		t.Errorf("sending a list back gave %v", same.Changes)
	}
}

func TestBodiesAsPeopleSaveThem(t *testing.T) {
	r := newRig(t, api.Options{})
	r.do("POST /v1/flows", tv).is(http.StatusCreated)
	windows, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(tv + "\r\n")
	if err != nil {
		t.Fatal(err)
	}
	for body, kind := range map[string]string{
		"\ufeff" + tv:       "application/json; charset=utf-8",
		windows:             "application/octet-stream",
		strings.ToUpper(tv): "text/plain;charset=UTF-8",
		"flows:\n- name: tv\n  source: h0\n  receivers: [h1, h2]\n": "application/yaml",
	} {
		r.do("POST /v1/flows", body, "Content-Type: "+kind).is(http.StatusOK)
	}
}

func TestRefusals(t *testing.T) {
	r := newRig(t, api.Options{MaxBody: 8192})
	const post, unprocessable = "POST /v1/flows", http.StatusUnprocessableEntity
	for _, test := range []struct {
		line, body, header string
		status             int
		location, text     string
	}{
		{post, "", "", 400, "body", "must be a JSON object"},
		{post, "flows:  - name: a    source: h0", "Content-Type: application/x-www-form-urlencoded", 400, "body", "--data-binary"},
		{post, "source=h0&receivers=h1", "", 400, "body", "must be a JSON object"},
		{post, "{\"source\":\n\"h0\" \"receivers\"}", "", 400, "body", "line 2: invalid JSON"},
		{post, `{"source": "h0", "source": "h1"}`, "", 400, "body.source", "already set"},
		{post, `{"route": ` + strings.Repeat("[", 500) + strings.Repeat("]", 500) + "}", "", 400, "body", "limit of 64 levels"},
		{post, `{"source": "h0", "reeceivers": ["h1"]}`, "", unprocessable, "body.reeceivers", `did you mean "receivers"?`},
		{post, `{"flow": []}`, "", unprocessable, "body.flow", `did you mean "flows"?`},
		{post, `{"flows": [` + tv + `, {"match": {"port": 70000}}]}`, "", unprocessable, "body.flows[1].match.port", "flows[1].match.port: expected a whole number from 0 to 65535"},
		{post, `{"flows": [` + tv + `], "source": "h0"}`, "", unprocessable, "body.flows", "not both"},
		{post, `{"source": "h0", "receivers": []}`, "", unprocessable, "body.receivers", "receivers: "},
		{post, `{"source": "h0", "receivers": ["h1", "h9"]}`, "", unprocessable, "body.receivers[1]", "h9"},
		{post, `{"flows": [` + tv + `, {"source": "h9", "receivers": ["h1"]}]}`, "", unprocessable, "body.flows[1].source", "h9"},
		{post, batchOf(51, "h1"), "", unprocessable, "", "50"},
		{post, strings.Repeat(" ", 8193), "", 413, "", "limit of 8192 bytes"},
		{post, strings.Repeat(" ", 8193), "Transfer-Encoding: chunked", 413, "body", "limit of 8192 bytes"},
		{post, tv, "Content-Type: application/xml", 415, "header.Content-Type", "application/json"},
		{post, tv, "Content-Encoding: gzip", 415, "header.Content-Encoding", "compressed"},
		{post + "?dryrun=true", tv, "", unprocessable, "query.dryrun", `did you mean "dry_run"?`},
		{post + "?dry_run=", tv, "", unprocessable, "query.dry_run", "true or false"},
		{post + "?dry_run=maybe", tv, "", unprocessable, "query.dry_run", "dry_run: "},
		{post + "?dry_run=false&dry_run=true", tv, "", unprocessable, "query.dry_run", "more than once"},
		{post + "?x=1;dry_run=true", tv, "", 400, "query", "malformed"},
		{"DELETE /v1/flows/tv?dry_run=true", "", "", unprocessable, "query.dry_run", "unknown query parameter"},
		{"PUT /v1/flows", tv, "", unprocessable, "body.flows", "PUT /v1/flows/NAME"},
		{"PUT /v1/flows/radio", tv, "", unprocessable, "body.name", "not the name in the path"},
		{"GET /v1/flows?limit=0", "", "", unprocessable, "query.limit", "limit: "},
		{"GET /v1/flows?state=up", "", "", unprocessable, "query.state", "installed"},
		{"GET /v1/flow", "", "", 404, "", `did you mean "/v1/flows"?`},
		{"POST /flows/", tv, "", 404, "", `did you mean "/v1/flows"?`},
		{"PATCH /v1/flows/tv", tv, "", 405, "", "takes GET, HEAD, PUT, DELETE"},
		{"GET /v1/switches/s9", "", "", 404, "", "s9"},
		{"PUT /v1/hosts/new", `{"mac": "nonsense"}`, "", unprocessable, "body.mac", "nonsense"},
		{"POST /v1/trace", `{"source": "h0"}`, "", unprocessable, "body.header", "needs a header"},
		{"POST /v1/trace", `{"source": "h0", "header": "0xg"}`, "", unprocessable, "body.header", "hexadecimal"},
	} {
		r.do(test.line, test.body, strings.FieldsFunc(test.header, func(c rune) bool { return c == '\n' })...).fails(test.status, test.location, test.text)
	}
	if n := r.flowCount(); n != 0 {
		t.Errorf("refused requests left %d flows", n)
	}
}

func FuzzRequests(f *testing.F) {
	lines := []string{"POST /v1/flows", "POST /v1/flows?dry_run=1", "PUT /v1/flows", "PUT /v1/flows/tv", "POST /v1/trace"}
	for i := range lines {
		f.Add(uint8(i), tv, "")
		f.Add(uint8(i), `{"flows":[{"source":"h0","receivers":["h2"],"match":{"protocol":"udp","port":5},"route":{"waypoints":["s1"],"avoid_links":["s0--s3"]}}]}`, "*")
		f.Add(uint8(i), `{"source":"h0","header":"0xff"}`, `"1", W/"2"`)
	}
	shared := newRig(f, api.Options{})
	f.Fuzz(func(t *testing.T, line uint8, body, tags string) {
		a := shared.in(t).do(lines[int(line)%len(lines)], body, "If-Match: "+tags)
		if a.Code >= 500 {
			t.Errorf("%d %s", a.Code, a.Body)
		} else if a.Code >= 300 {
			a.fails(a.Code, "", "")
		}
	})
}
