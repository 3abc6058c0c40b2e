// Package config reads the controller's config file and the files that it
// names. Errors give the file, the line and the key, and never a secret.
package config

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux"
	"github.com/yesno-sdn/yesno/internal/store"
	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
	"github.com/yesno-sdn/yesno/internal/text/textfile"
	"github.com/yesno-sdn/yesno/planner"
	"github.com/yesno-sdn/yesno/topology"
)

// Defaults.
const (
	DefaultListen = "127.0.0.1:8080"
	DefaultStore  = "yesno.db"
)

const (
	maxFileSize = 32 << 20
	// minMTU is the least that IPv4 allows.
	minMTU = 68
)

// Config is a config file, checked and with its defaults.
type Config struct {
	// Listen is the API's HOST:PORT.
	Listen string
	// Advertise is the URL at which other replicas reach this one, or empty.
	Advertise string
	// AllowedHosts are further names by which a browser may know the API.
	AllowedHosts []string
	// TLS serves the API, and PeerTLS reaches another replica's. Both are nil for
	// plain HTTP.
	TLS, PeerTLS *tls.Config
	// With no AdminTokens there are no others either, and the API is open.
	AdminTokens, ReadTokens, JoinTokens []string
	// MaxBody is in bytes, or zero for the default.
	MaxBody int64

	Store store.Location
	Etcd  store.EtcdOptions

	LogLevel  LogLevel
	LogFormat LogFormat

	// Controller lacks only its store, term, logger and observer.
	Controller controller.Config
	// Lobby is where its drivers wait for the switches that connect to the API.
	Lobby *linux.Lobby

	root *strictyaml.Value
}

// Load reads a config file. Paths in it are relative to its folder. getenv
// supplies YESNO_TOKEN, YESNO_READ_TOKEN, YESNO_JOIN_TOKEN and YESNO_ETCD_PASSWORD.
func Load(path string, getenv func(string) string) (*Config, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	root, err := strictyaml.Parse(path, text)
	if err != nil {
		return nil, err
	}
	l := loader{Config: &Config{root: root}, dir: filepath.Dir(path), getenv: getenv}
	if err := root.Decode(&l.file); err != nil {
		return nil, err
	}
	l.api()
	l.storage()
	l.fabric()
	l.hostNetwork()
	l.numbers()
	l.switches()
	l.LogLevel, l.LogFormat = l.file.Log.Level, l.file.Log.Format
	if l.err != nil {
		return nil, l.err
	}
	return l.Config, nil
}

// Locate adds the file and line to a refusal of [Config.Controller] by
// [controller.New]. Other errors pass unchanged.
func (c *Config) Locate(err error) error {
	refusal, ok := errors.AsType[*controller.Error](err)
	if !ok || refusal.Path == "" || c.root == nil {
		return err
	}
	return c.errorAt(refusal.Path, errors.New(refusal.Message))
}

// errorAt gives an error the file and line of a path. If the file lacks the key,
// that is the line of the nearest parent that it has. With no file, the path is in a request.
func (c *Config) errorAt(path string, err error) error {
	if c.root == nil {
		return &controller.Error{Kind: controller.ErrInvalid, Path: strings.TrimPrefix(path, "."), Message: err.Error()}
	}
	located, ok := errors.AsType[*strictyaml.Error](c.root.At(path).Errorf("%w", err))
	if !ok {
		return err
	}
	located.Path = path
	return located
}

// loader turns a file into a Config. It goes on after a fault, and keeps the first.
type loader struct {
	*Config
	file   file
	dir    string
	getenv func(string) string
	err    error
}

func (l *loader) fail(path, format string, args ...any) {
	if l.err == nil {
		l.err = l.errorAt(path, fmt.Errorf(format, args...))
	}
}

// check fails at path if there is an error, and reports whether there was none.
func (l *loader) check(path string, err error) bool {
	if err != nil {
		l.fail(path, "%w", err)
	}
	return err == nil
}

// path resolves a path in the file.
func (l *loader) path(name string) string {
	name = strings.TrimSpace(name)
	if rest, ok := strings.CutPrefix(name, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(l.dir, name)
}

func (l *loader) api() {
	f := &l.file
	var err error
	l.Listen, err = ParseListen(cmp.Or(f.Listen, DefaultListen))
	l.check("listen", err)
	if f.Advertise != "" {
		l.Advertise, err = ParseAdvertise(f.Advertise, f.TLS != nil)
		l.check("advertise", err)
	}
	for i, name := range f.AllowedHosts {
		if name = strings.TrimSpace(name); name == "" || strings.ContainsAny(name, ":/* ") {
			l.fail(fmt.Sprintf("allowed_hosts[%d]", i), "expected a host name alone, such as yesno.example.net")
		}
		l.AllowedHosts = append(l.AllowedHosts, name)
	}
	l.TLS, l.PeerTLS = l.serverTLS(f.TLS)
	l.tokens()
}

func (l *loader) storage() {
	l.Store = store.Location{Path: DefaultStore}
	if l.file.Store != nil {
		l.Store = *l.file.Store
	}
	l.Store.Path = l.path(l.Store.Path)

	e := l.file.Etcd
	l.Etcd = store.EtcdOptions{
		TLS:         l.clientTLS("etcd.tls", e.TLS),
		Username:    strings.TrimSpace(e.Username),
		Lease:       atLeast(l, "etcd.lease", e.Lease, 2*time.Second),
		KeepHistory: e.Compact != nil && !*e.Compact,
	}
	if l.Etcd.Lease%time.Second != 0 {
		l.fail("etcd.lease", "etcd counts leases in whole seconds")
	}
	l.etcdPassword()
}

func (l *loader) fabric() {
	f, c := &l.file, &l.Controller
	c.Hosts = f.Hosts
	c.DeclaredOnly = f.Automatic != nil && !*f.Automatic
	c.NoFastReroute = f.FastReroute != nil && !*f.FastReroute
	c.MTU = atLeast(l, "mtu", f.MTU, minMTU) // the controller refuses one that is too large
	port := atLeast(l, "tunnel_port", f.TunnelPort, 1)
	if c.TunnelPort = uint16(port); port > math.MaxUint16 {
		l.fail("tunnel_port", "a UDP port is at most %d", math.MaxUint16)
	}
	c.Planner = planner.Options{Profile: planner.Profile(strings.ToLower(strings.TrimSpace(f.Profile))), Seed: f.Seed}
	_, err := planner.Allocate(planner.Network{}, c.Planner)
	l.check("profile", err)

	spec := strings.TrimSpace(f.Topology)
	if spec == "" {
		return
	}
	// A sample or generator has neither a dot nor a slash.
	if _, err := os.Stat(l.path(spec)); err == nil || strings.ContainsAny(spec, "./") {
		spec = l.path(spec)
	}
	c.Hints, err = topology.Load(spec)
	l.check("topology", err)
}

func (l *loader) numbers() {
	t, n := l.file.Timing, l.file.Limits
	l.Controller.Timing = controller.Timing{
		ProbeInterval: atLeast(l, "timing.probe_interval", t.ProbeInterval, 5*time.Millisecond),
		ProbeMisses:   atLeast(l, "timing.probe_misses", t.ProbeMisses, 1),
		AuditInterval: atLeast(l, "timing.audit_interval", t.AuditInterval, 100*time.Millisecond),
		IdleTimeout:   atLeast(l, "timing.idle_timeout", t.IdleTimeout, time.Second),
		QueryInterval: atLeast(l, "timing.query_interval", t.QueryInterval, time.Second),
	}
	l.Controller.Limits = controller.Limits{
		Batch:          atLeast(l, "limits.batch", n.Batch, 1),
		Receivers:      atLeast(l, "limits.receivers", n.Receivers, 1),
		Flows:          atLeast(l, "limits.flows", n.Flows, 1),
		AutomaticFlows: atLeast(l, "limits.automatic_flows", n.AutomaticFlows, 1),
		Hosts:          atLeast(l, "limits.hosts", n.Hosts, 1),
		HostsPerPort:   atLeast(l, "limits.hosts_per_port", n.HostsPerPort, 1),
		PacketInRate:   atLeast(l, "limits.packet_in_rate", n.PacketInRate, 1),
		FloodRate:      atLeast(l, "limits.flood_rate", n.FloodRate, 1),
	}
	l.MaxBody = int64(atLeast(l, "limits.body_bytes", n.BodyBytes, 1024))
}

// atLeast returns a number that the file gives, or else zero, for the default.
func atLeast[T int | uint64 | time.Duration](l *loader, path string, given *T, least T) T {
	if given == nil {
		return 0
	}
	if *given < least {
		l.fail(path, "must be at least %v; leave it out for the default", least)
	}
	return *given
}
