// Package metrics exposes a controller to Prometheus.
package metrics

import (
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/yesno-sdn/yesno/controller"
)

// Metrics measures one process, across the controllers that it runs. It is a
// [controller.Observer].
type Metrics struct {
	registry *prometheus.Registry
	watched  atomic.Pointer[controller.Controller]

	plans, writes, commits    prometheus.Histogram
	writeErrors, commitErrors prometheus.Counter
	requests                  *prometheus.CounterVec
	requestTimes              *prometheus.HistogramVec
}

// New returns metrics that watch no controller yet.
func New() *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewBuildInfoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), stateCollector{&m.watched})
	add := promauto.With(m.registry)
	times := func(name, help string, shortest time.Duration) prometheus.HistogramOpts {
		return prometheus.HistogramOpts{Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(shortest.Seconds(), 2, 16)}
	}
	m.plans = add.NewHistogram(times("yesno_plan_duration_seconds", "Time to plan one flow.", 10*time.Microsecond))
	m.writes = add.NewHistogram(times("yesno_switch_write_duration_seconds", "Time to write one change to a switch.", 250*time.Microsecond))
	m.commits = add.NewHistogram(times("yesno_store_commit_duration_seconds", "Time to store one change durably.", 250*time.Microsecond))
	m.writeErrors = add.NewCounter(prometheus.CounterOpts{Name: "yesno_switch_write_errors_total", Help: "Writes to switches that failed, wholly or in part."})
	m.commitErrors = add.NewCounter(prometheus.CounterOpts{Name: "yesno_store_commit_errors_total", Help: "Changes that could not be stored."})
	m.requests = add.NewCounterVec(prometheus.CounterOpts{Name: "yesno_http_requests_total", Help: "API requests answered."}, []string{"route", "code"})
	m.requestTimes = add.NewHistogramVec(times("yesno_http_request_duration_seconds", "Time to answer an API request.", 250*time.Microsecond), []string{"route"})
	return m
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
}

// Watch says which controller this process runs: nil while it is not the leader.
func (m *Metrics) Watch(c *controller.Controller) { m.watched.Store(c) }

func (m *Metrics) Planned(took time.Duration) { m.plans.Observe(took.Seconds()) }

func (m *Metrics) Wrote(took time.Duration, err error) { observe(m.writes, m.writeErrors, took, err) }

// Committed reports one commit to the store.
func (m *Metrics) Committed(took time.Duration, err error) {
	observe(m.commits, m.commitErrors, took, err)
}

func observe(times prometheus.Histogram, failures prometheus.Counter, took time.Duration, err error) {
	times.Observe(took.Seconds())
	if err != nil {
		failures.Inc()
	}
}

// Answered reports one API request. route becomes a label, so it must be a pattern
// and not a path.
func (m *Metrics) Answered(route string, status int, took time.Duration) {
	m.requests.WithLabelValues(route, strconv.Itoa(status)).Inc()
	m.requestTimes.WithLabelValues(route).Observe(took.Seconds())
}
