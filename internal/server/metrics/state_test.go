package metrics_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/server/metrics"
	"github.com/yesno-sdn/yesno/internal/testutil/fabrictest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func TestProtectionMetrics(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		f := fabrictest.New(t, "ring:4")
		small, cut := f.Topology.Links[0], f.Topology.Links[1]
		if err := errors.Join(f.Fabric.SetMTU(small.A, 1538), f.Fabric.SetMTU(small.B, 1538)); err != nil {
			t.Fatal(err)
		}
		f.Restart()
		m := metrics.New()
		m.Watch(f.Controller)
		expect := func(linksUp int, lines ...string) {
			t.Helper()
			f.SettleAt(linksUp)
			time.Sleep(5 * time.Second) // for the probes at full size
			page := httptest.NewRecorder()
			m.Handler().ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/metrics", nil))
			for _, line := range lines {
				if !strings.Contains(page.Body.String(), "\nyesno_"+line+"\n") {
					t.Errorf("the metrics lack %s, with the status %+v", line, f.Controller.Status())
				}
			}
		}
		expect(4, `link_protection{state="protected"} 4`, `link_protection{state="in_use"} 0`, `link_protection{state="unprotected"} 0`,
			"links_too_small 1", "detours_taken_total 0")
		if err := f.Fabric.SetLink(cut.A, false); err != nil {
			t.Fatal(err)
		}
		expect(3, `link_protection{state="protected"} 0`, "links_too_small 1", "detours_taken_total 1")
	})
}
