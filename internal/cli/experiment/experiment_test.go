package experiment

import (
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/filter"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

func load(t testing.TB, specs ...string) []*Network {
	t.Helper()
	networks, err := LoadNetworks(specs)
	check(t, err)
	return networks
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func same(t testing.TB, what string, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func near(t testing.TB, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*want) {
		t.Errorf("%s: got %.4f, want %.4f within %g%%", what, got, want, 100*tolerance)
	}
}

// figure returns a column of the row that starts with the given cells.
func (t *table) figure(column string, start ...any) float64 {
	for _, row := range t.rows {
		if slices.Equal(row[:len(start)], start) {
			return reflect.ValueOf(row[slices.Index(t.columns, column)]).Convert(reflect.TypeFor[float64]()).Float()
		}
	}
	return math.NaN()
}

func TestThePapersTopologyStudy(t *testing.T) {
	networks := load(t, testenv.Data(t, "zoo/graphml/TataNld.graphml"), testenv.Data(t, "zoo/gml/UsCarrier.gml"))
	r, err := Paths(t.Context(), Options{Seed: 1, Trials: 5000}, networks)
	check(t, err)
	for name, published := range map[string]struct{ hops, classic float64 }{"TataNld": {28, 0.92}, "UsCarrier": {35, 1.95}} {
		same(t, name+"'s hops", r.data.figure("hops", name), published.hops)
		near(t, name+"'s classic false positives", r.data.figure("classic", name), published.classic, 0.10)
		if ratio := r.data.figure("ratio", name); !(ratio > 0 && ratio <= 0.25) {
			t.Errorf("%s: yes-no has %.3f of classic's false positives, want at most a quarter", name, ratio)
		}
	}
}

func TestLongestPath(t *testing.T) {
	for spec, want := range map[string][2]int{"line:1": {0, 0}, "line:5": {4, 4}, "ring:6": {3, 5}, "fat-tree:4": {4, 12}} {
		got := load(t, spec)[0].longestPath()
		same(t, spec+": members and non-members", [2]int{got.members, got.others}, want)
	}
}

func TestTrialsAgreeWithTheFormula(t *testing.T) {
	h, err := centre.with(classic(256, 6)).run(t.Context(), Options{Trials: 3000})
	check(t, err)
	near(t, "classic at the centre", h.mean(), filter.ClassicFalsePositives(256, 6, 30, 100), 0.08)
}

func TestHistogram(t *testing.T) {
	h := histogram{2, 0, 1, 0, 0, 0, 1, 0}
	same(t, "statistics", []float64{h.mean(), h.deviation(), h.atLeast(2), h.atLeast(3), float64(h.most())},
		[]float64{2, math.Sqrt(6), 0.5, 0.25, 6})
	same(t, "ranges", ranges(1, 9, func(x int) bool { return x < 4 || x == 6 || x > 7 }), "1-3 6 8-9")
}

func TestSweepsHaveThePapersShapes(t *testing.T) {
	r, err := Sweeps(t.Context(), Options{Seed: 1, Trials: 60})
	check(t, err)
	same(t, "rows", len(r.data.rows), 14*3+14*2+81*4+50*2+9*2+7*2)
	same(t, "p at q = 59", r.data.figure("p", "q", 59, "yes-no"), 256-3*59.0)
	same(t, "classic's length at r = 9", r.data.figure("p", "r-fixed-p", 9, bestK.name), 160+9*32.0)
	same(t, "classic's best k", r.data.figure("k", "k-no", 1, bestK.name), 6.0)
	const yesNo = "yes-no"
	for _, c := range [][2][]any{ // the first has fewer false positives
		{{"k", 3, yesNo}, {"k", 1, yesNo}},
		{{"k", 3, yesNo}, {"k", 3, sameLength.name}},
		{{"k", 14, sameLength.name}, {"k", 14, yesNo}},
		{{"k", 14, yesNo}, {"k", 14, yesAlone.name}},
		{{"n", 40, yesNo}, {"n", 40, sameLength.name}},
		{{"n", 90, sameLength.name}, {"n", 90, yesNo}},
		{{"q", 32, yesNo}, {"q", 10, yesNo}},
		{{"q", 32, yesNo}, {"q", 59, yesNo}},
		{{"r-fixed-m", 3, yesNo}, {"r-fixed-m", 7, yesNo}},
	} {
		if a, b := r.data.figure("mean", c[0]...), r.data.figure("mean", c[1]...); !(a < b) {
			t.Errorf("%v has %v false positives and %v has %v", c[0], a, c[1], b)
		}
	}
	same(t, "files", len(saved(t, r)), 8)
}

// saved returns the report's files by name, and checks that the plots are XML.
func saved(t *testing.T, r *Report) map[string]string {
	t.Helper()
	paths, err := r.Save(t.TempDir())
	check(t, err)
	files := make(map[string]string)
	for _, path := range paths {
		data, err := os.ReadFile(path)
		check(t, err)
		if filepath.Ext(path) == ".svg" {
			check(t, xml.Unmarshal(data, new(struct{})))
		}
		if bytes.Contains(data, []byte("NaN")) {
			t.Errorf("%s holds NaN", path)
		}
		files[filepath.Base(path)] = string(data)
	}
	return files
}

var networkExperiments = map[string]func(context.Context, Options, []*Network) (*Report, error){
	"paths":     Paths,
	"exactness": Exactness,
	"compare":   func(ctx context.Context, o Options, n []*Network) (*Report, error) { return Compare(ctx, o, n, 8) },
}

func TestResultsDependOnTheSeedAlone(t *testing.T) {
	networks := load(t, "europe", "ring:60")
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for name, experiment := range networkExperiments {
		run := func(seed uint64, cores int) map[string]string {
			runtime.GOMAXPROCS(cores)
			var progress [2]int
			r, err := experiment(t.Context(), Options{seed, 10, func(done, total int) { progress = [2]int{done, total} }}, networks)
			check(t, err)
			if progress[0] == 0 || progress[0] != progress[1] {
				t.Errorf("%s: progress ended at %v", name, progress)
			}
			return saved(t, r)
		}
		first := run(1, 1)
		if !reflect.DeepEqual(first, run(1, 5)) {
			t.Errorf("%s depends on the number of cores", name)
		}
		if reflect.DeepEqual(first, run(2, 5)) {
			t.Errorf("%s ignores the seed", name)
		}
	}
}

func TestCancelling(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	_, err := Sweeps(ctx, Options{Trials: 1, Progress: func(int, int) { cancel() }})
	same(t, "sweeps is cancelled", errors.Is(err, context.Canceled), true)
	for name, experiment := range networkExperiments {
		_, err := experiment(ctx, Options{Trials: 1}, load(t, "abilene"))
		same(t, name+" is cancelled", errors.Is(err, context.Canceled), true)
	}
}

func folder(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		check(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	return dir
}

func TestNetworksWithNothingToMeasure(t *testing.T) {
	dir := folder(t, map[string]string{
		"alone.yaml": "switches: [a]", "apart.yaml": "switches: [a, b]",
		"hostless.yaml": "links: [[a, b]]\nhosts: []", "local.yaml": "hosts: {x: a, y: a}",
	})
	for name, experiment := range networkExperiments {
		r, err := experiment(t.Context(), Options{Trials: 2}, load(t, dir))
		check(t, err)
		if files := saved(t, r); !strings.Contains(files[name+".csv"], "hostless") {
			t.Errorf("%s: got %s", name, files[name+".csv"])
		}
	}
}

func TestAFolderGivesEachNetworkOnce(t *testing.T) {
	const gml, yaml = "graph [ node [ id 0 ] ]", "links: [[a, b]]"
	var got []any
	for _, n := range load(t, folder(t, map[string]string{
		"yaml/b.yaml": yaml, "gml/b.GML": gml, "a.yml": yaml, "more/a.yml": yaml, "README": "", ".git/x.json": "", "._a.gml": "",
	}), "ring:3") {
		got = append(got, n.name, len(n.Switches))
	}
	same(t, "networks", got, []any{"a", 2, "a", 2, "b", 1, "ring:3", 3})

	for want, files := range map[string]map[string]string{"no topology files": nil, "bad.gml:1: ": {"bad.gml": "graph ["}} {
		if _, err := LoadNetworks([]string{folder(t, files)}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestUsersTextStaysText(t *testing.T) {
	r, err := Compare(t.Context(), Options{Trials: 1}, load(t, folder(t, map[string]string{"=SUM(1,\"<b>&\")\x1b.yaml": "links: [[a, b]]"})), 1)
	check(t, err)
	files := saved(t, r)
	if !strings.Contains(files["compare.csv"], "\n\"'=SUM(1,\"\"<b>&\"\")?\",planner,1.000000,") {
		t.Errorf("got %s", files["compare.csv"])
	}
	if !strings.Contains(files["compare-load.svg"], "&lt;b&gt;&amp;") {
		t.Error("the plot does not show the name")
	}
}

func TestExactnessOnASmallNetwork(t *testing.T) {
	r, err := Exactness(t.Context(), Options{Trials: 5}, load(t, "line:12"))
	check(t, err)
	for i, count := range []int{12, 5, 5, 5} {
		same(t, "row", r.data.rows[i][:8], []any{"line:12", workloads[i].name, count, 0, 0, 1, 1.0, 1.0})
	}
}
