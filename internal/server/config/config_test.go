package config

import (
	"bytes"
	"crypto/tls"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/store"
	"github.com/yesno-sdn/yesno/internal/testutil/certtest"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
	"github.com/yesno-sdn/yesno/planner"
)

const oneSwitch = "switches: [{name: s0, address: '127.0.0.1:9559'}]\n"

// load writes the files into dir, and loads the one named c.yaml.
func load(t testing.TB, dir string, files, env map[string]string) (*Config, error) {
	t.Helper()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return Load(filepath.Join(dir, "c.yaml"), func(name string) string { return env[name] })
}

func equal(t *testing.T, what string, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func TestDefaults(t *testing.T) {
	dir := t.TempDir()
	c, err := load(t, dir, map[string]string{"c.yaml": oneSwitch}, map[string]string{"YESNO_TOKEN": ""})
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "switches", len(c.Controller.Switches), 1)
	c.root, c.Controller.Switches, c.Controller.NewDriver, c.Lobby = nil, nil, nil, nil
	equal(t, "config", *c, Config{Listen: "127.0.0.1:8080", Store: store.Location{Path: filepath.Join(dir, "yesno.db")}})
}

const everything = `
listen: 9090
advertise: c1.example.net:9090
allowed_hosts: yesno.example.net
tls: {cert: cert.pem, key: key.pem, ca: ca.pem, client_ca: ca.pem}
token_file: admin
read_token_file: read
join_token_file: join
tunnel_port: 4790
store: etcd://a,b:12379/lab
etcd: {tls: {ca: ca.pem, server_name: etcd}, username: yesno, password_file: password, lease: 5s, compact: false}
log: {level: Warning, format: JSON}
topology: net.yaml
Profile: Paper
seed: 7
automatic: no
fast_reroute: off
mtu: 9000
timing: {probe_interval: 20ms, probe_misses: 4, audit_interval: 1m, idle_timeout: 1h, query_interval: 9s}
limits: {body_bytes: 2048, batch: 1, receivers: 2, flows: 3, automatic_flows: 4, hosts: 5, hosts_per_port: 6, packet_in_rate: 7, flood_rate: 8}
shared_addresses: [10.0.0.100, " 10.0.0.128/25", "FD00::/64"]
querier: {IPv4: 10.0.0.254, ipv6: "fe80::1"}
switch_tls: {cert: cert.pem, key: key.pem, ca: ca.pem}
switches:
  - {name: s0, address: "127.0.0.1:9559", replace_pipeline: true}
  - {name: s1, address: "127.0.0.1:9559", device_id: 2, tls: {ca: ca.pem}}
  - {name: s2, driver: OVS, address: "ssl:127.0.0.1:6653"}
  - {name: s3, driver: linux, address: "127.0.0.1:9560", tunnel_address: 192.0.2.1}
hosts:
  - {name: h0, mac: "02:00:00:00:00:01", addresses: [10.0.0.1], switch: s0, port: 1, vlan: 10, trunk: [20, 30]}
`

func TestEveryKey(t *testing.T) {
	windows, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(everything, "\n", "\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{everything, windows} {
		dir := t.TempDir()
		certtest.New(t, dir)
		c, err := load(t, dir, map[string]string{
			"c.yaml": text, "admin": "\ufeffold\r\n# since May\r\n new \r\n", "read": "look", "join": "enter", "password": "pass word\r\n",
			"net.yaml": "graph [ node [ id 0 label \"Ulm\" ] node [ id 1 ] edge [ source 0 target 1 ] ]",
		}, map[string]string{"YESNO_TOKEN": "third\n"})
		if err != nil {
			t.Fatal(err)
		}
		equal(t, "addresses", []any{c.Listen, c.Advertise, c.AllowedHosts}, []any{"127.0.0.1:9090", "https://c1.example.net:9090", []string{"yesno.example.net"}})
		equal(t, "tokens", [][]string{c.AdminTokens, c.ReadTokens, c.JoinTokens}, [][]string{{"old", "new", "third"}, {"look"}, {"enter"}})
		equal(t, "TLS", []any{c.TLS.ClientAuth, len(c.PeerTLS.Certificates), c.PeerTLS.RootCAs != nil, c.Etcd.TLS.ServerName},
			[]any{tls.RequireAndVerifyClientCert, 1, true, "etcd"})
		equal(t, "store", c.Store.String(), "etcd://a:2379,b:12379/lab")
		equal(t, "etcd", c.Etcd, store.EtcdOptions{TLS: c.Etcd.TLS, Username: "yesno", Password: "pass word", Lease: 5 * time.Second, KeepHistory: true})
		equal(t, "body", c.MaxBody, int64(2048))
		equal(t, "label", c.Controller.Hints.Switches[0].Label, "Ulm")
		equal(t, "tunnel address", c.Controller.Switches[3].TunnelAddress.String(), "192.0.2.1")
		c.Controller.NewDriver = nil
		equal(t, "controller", c.Controller, controller.Config{
			Switches: c.Controller.Switches[:4], Hints: c.Controller.Hints, DeclaredOnly: true, NoFastReroute: true, MTU: 9000, TunnelPort: 4790,
			Hosts:   []controller.HostSpec{{Name: "h0", MAC: "02:00:00:00:00:01", Addresses: []string{"10.0.0.1"}, Switch: "s0", Port: 1, VLAN: 10, Trunk: []uint16{20, 30}}},
			Planner: planner.Options{Profile: planner.Paper, Seed: 7},
			Timing: controller.Timing{
				ProbeInterval: 20 * time.Millisecond, ProbeMisses: 4, AuditInterval: time.Minute, IdleTimeout: time.Hour, QueryInterval: 9 * time.Second,
			},
			Limits: controller.Limits{Batch: 1, Receivers: 2, Flows: 3, AutomaticFlows: 4, Hosts: 5, HostsPerPort: 6, PacketInRate: 7, FloodRate: 8},
			SharedAddresses: []netip.Prefix{
				netip.MustParsePrefix("10.0.0.100/32"), netip.MustParsePrefix("10.0.0.128/25"), netip.MustParsePrefix("fd00::/64"),
			},
			QuerierIPv4: netip.MustParseAddr("10.0.0.254"), QuerierIPv6: netip.MustParseAddr("fe80::1"),
		})
		var log bytes.Buffer
		c.Logger(&log).Info("quiet")
		c.Logger(&log).Log(t.Context(), slog.LevelWarn, "loud")
		if !strings.HasSuffix(log.String(), `"level":"WARN","msg":"loud"}`+"\n") || strings.Contains(log.String(), "quiet") {
			t.Errorf("logged %s", &log)
		}
	}
}

func TestErrors(t *testing.T) {
	const secret = "hunter2"
	dir := t.TempDir()
	certtest.New(t, dir)
	other := certtest.New(t, t.TempDir())
	for text, want := range map[string]string{
		"":                                    "c.yaml:1: switches: needs at least one",
		oneSwitch + "lisen: :80":              `c.yaml:2: lisen: unknown key "lisen"; did you mean "listen"?`,
		oneSwitch + "listen: http://a:80":     "c.yaml:2: listen: expected HOST:PORT",
		oneSwitch + "listen: 70000":           "c.yaml:2: listen: expected HOST:PORT",
		oneSwitch + "advertise: ftp://a":      "c.yaml:2: advertise: the URL must start with http",
		oneSwitch + "allowed_hosts: ['*']":    "c.yaml:2: allowed_hosts[0]: expected a host name",
		oneSwitch + "profile: planed":         `c.yaml:2: profile: unknown profile "planed"`,
		oneSwitch + "topology: abilen":        `did you mean "abilene"?`,
		oneSwitch + "topology: absent.gml":    filepath.Join(dir, "absent.gml"),
		oneSwitch + "log: {level: loud}":      "c.yaml:2: log.level: expected debug, info",
		oneSwitch + "log: {format: xml}":      "c.yaml:2: log.format: expected text or json",
		oneSwitch + "limits:\n  flows: 0":     "c.yaml:3: limits.flows: must be at least 1",
		oneSwitch + "etcd: {lease: 2500ms}":   "c.yaml:2: etcd.lease: etcd counts leases in whole seconds",
		oneSwitch + "etcd: {username: a}":     "c.yaml:2: etcd.username: needs a password",
		oneSwitch + "tls: {}":                 "c.yaml:2: tls: needs cert and key",
		oneSwitch + "tls: {cert: cert.pem}":   "c.yaml:2: tls.key: needed with cert",
		oneSwitch + "token_file: empty":       "c.yaml:2: token_file: that file holds no token",
		oneSwitch + "switch_tls: {ca: empty}": "c.yaml:2: switch_tls.ca: that file holds no certificate",

		oneSwitch + "timing: {probe_interval: 70}":                  "c.yaml:2: timing.probe_interval: expected a duration",
		oneSwitch + "timing: {idle_timeout: -1s}":                   "c.yaml:2: timing.idle_timeout: must be at least 1s",
		oneSwitch + "tls: {cert: cert.pem, key: " + other.Key + "}": "c.yaml:2: tls: tls: private key does not match",

		oneSwitch + "shared_addresses:\n- 10.0.0.1\n- 10.0.0.5-9": "c.yaml:4: shared_addresses[1]: expected an address or a prefix",
		oneSwitch + "shared_addresses: [10.0.0.100/24]":           "c.yaml:2: shared_addresses[0]: 10.0.0.100/24 has host bits; write 10.0.0.100 for",
		oneSwitch + "querier:\n  ipv4: fe80::1":                   "c.yaml:3: querier.ipv4: expected an IPv4 address",
		oneSwitch + "querier: {ipv6: 'fe80::1%eth0'}":             "c.yaml:2: querier.ipv6: expected an IPv6 address",
		oneSwitch + "limits: {flood_rate: 0}":                     "c.yaml:2: limits.flood_rate: must be at least 1",

		"switches:\n- name: s0":                                              "c.yaml:2: switches[0].address: a switch needs an address",
		"switches:\n- {name: s0, address: br0}":                              "a bridge needs driver: ovs",
		"switches:\n- {name: s0, address: 'a:1', driver: p4}":                "c.yaml:2: switches[0].driver: expected p4runtime, ovs or linux",
		"switches:\n- {name: s0, address: 'a:1', device_id: 0}":              "c.yaml:2: switches[0].device_id: must be at least 1",
		"switches:\n- {name: s0, driver: ovs, address: 'ssl:a:1'}":           "c.yaml:2: switches[0].address: bridge",
		"switches:\n- {name: s0, driver: ovs, address: br0, tls: {}}":        "c.yaml:2: switches[0].tls: needs an address of the form ssl:",
		"switches:\n- {name: a, address: 'a:1'}\n- {name: b, address: A:1 }": "c.yaml:3: switches[1].address: this is the same device as switches[0]",

		"switches:\n- {name: s0, driver: linux, address: eth0}":                   "c.yaml:2: switches[0].address: expected unix:PATH or HOST:PORT",
		"switches:\n- {name: s0, driver: linux, address: 'unix:'}":                "c.yaml:2: switches[0].address: expected unix:PATH or HOST:PORT",
		"switches:\n- {name: s0, driver: linux, address: 'a:1'}":                  "c.yaml:2: switches[0].address: a Linux switch at HOST:PORT needs mutual TLS",
		"switches:\n- {name: s0, driver: linux, address: 'a:1', tls: {}}":         "c.yaml:2: switches[0].address: a Linux switch at HOST:PORT needs mutual TLS",
		"switches:\n- {name: s0, driver: linux, address: 'unix:a', tls: {}}":      "c.yaml:2: switches[0].tls: a Linux switch has TLS only at",
		"switches:\n- {name: s0, driver: linux, address: 'unix:a', device_id: 1}": "c.yaml:2: switches[0].device_id: only a p4runtime switch",

		oneSwitch + "fast_reroute: fast": "c.yaml:2: fast_reroute: expected true or false",
		oneSwitch + "mtu: jumbo":         "c.yaml:2: mtu: expected ",
		oneSwitch + "mtu: 0":             "c.yaml:2: mtu: must be at least 68",

		// What only the controller can judge.
		oneSwitch + "mtu: 9217": "c.yaml:2: mtu: the hosts' MTU is from 68 to 9216, not 9217",
		oneSwitch + "hosts:\n- name: h\n  switch: s0\n  port: 1\n  vlan: 4095":           "c.yaml:6: hosts[0].vlan: 4095 is not a VLAN",
		oneSwitch + "hosts:\n- name: h\n  switch: s0\n  port: 1\n  trunk:\n  - 5\n  - 0": "c.yaml:8: hosts[0].trunk[1]: 0 is not a VLAN",
		oneSwitch + "querier:\n  ipv4: 224.0.0.1":                                        "c.yaml:3: querier.ipv4: ",
		oneSwitch + "querier:\n  ipv6: fd00::1":                                          "c.yaml:3: querier.ipv6: ",
		oneSwitch + "shared_addresses:\n- 10.0.0.1\n- ::ffff:10.0.0.2":                   "c.yaml:4: shared_addresses[1]: ",

		"switches:\n- {name: a, address: 'a:1'}\n- {name: A, address: 'a:2'}": "c.yaml:3: switches[1].name: ",
		oneSwitch + "hosts:\n- name: h\n  mac: 02-00":                         "c.yaml:4: hosts[0].mac: ",
		oneSwitch + "hosts:\n- name: h\n  switch: s9\n  port: 1":              "c.yaml:4: hosts[0].switch: ",

		// Secrets in the wrong place.
		oneSwitch + "token: hunter2":                            `c.yaml:2: token: unknown key "token"; did you mean "token_file"?`,
		oneSwitch + "token_file: hunter2":                       "c.yaml:2: token_file: cannot read the file that this names",
		oneSwitch + "token_file: spaced":                        "c.yaml:2: token_file: line 1 of that file: a token is printable",
		oneSwitch + "read_token_file: token":                    "c.yaml:2: read_token_file: a read-only token needs an admin token",
		oneSwitch + "token_file: token\nread_token_file: token": "c.yaml:3: read_token_file: a read-only token is also an admin token",
		oneSwitch + "tls: {cert: cert.pem, key: hunter2}":       "c.yaml:2: tls.key: cannot read the file",
		oneSwitch + "tls: {cert: token, key: token}":            "c.yaml:2: tls: tls: failed to find any PEM data",
		oneSwitch + "etcd: {password: hunter2}":                 `did you mean "password_file"?`,
		oneSwitch + "store: etcd://root:hunter2@a":              "c.yaml:2: store: a user and password go under etcd:",
		oneSwitch + "advertise: http://root:hunter2@a":          "c.yaml:2: advertise: expected http://HOST:PORT",
	} {
		c, err := load(t, dir, map[string]string{"c.yaml": text, "empty": "\n", "token": secret, "spaced": "Bearer " + secret}, nil)
		if err == nil {
			_, err = controller.New(t.Context(), c.Controller)
			err = c.Locate(err)
		}
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), secret) {
			t.Errorf("%q\n got: %v\nwant: %s", text, err, want)
		}
	}
	_, err := load(t, dir, map[string]string{"c.yaml": oneSwitch}, map[string]string{"YESNO_TOKEN": "Bearer " + secret})
	if err == nil || err.Error() != "YESNO_TOKEN: "+tokenRule {
		t.Errorf("a token with a space gave %v", err)
	}
}

// TestManual loads each example in the manual, and looks there for every key.
func TestManual(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "configuration.md"))
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	certtest.New(t, dir)
	for _, rest := range strings.Split(string(manual), "```yaml\n")[1:] {
		example, _, _ := strings.Cut(rest, "```")
		if !strings.Contains(example, "switches:") {
			example += oneSwitch
		}
		c, err := load(t, dir, map[string]string{"c.yaml": example, "admin.token": "a", "read.token": "r", "etcd.password": "p"}, nil)
		if err == nil {
			_, err = controller.New(t.Context(), c.Controller)
		}
		if err != nil {
			t.Errorf("%v in:\n%s", err, example)
		}
	}
	var walk func(reflect.Type)
	walk = func(typ reflect.Type) {
		for typ.Kind() == reflect.Pointer || typ.Kind() == reflect.Slice {
			typ = typ.Elem()
		}
		if typ.Kind() != reflect.Struct {
			return
		}
		for field := range typ.Fields() {
			key, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			if !bytes.Contains(manual, []byte(key+"`")) {
				t.Errorf("the manual does not describe %s", key)
			}
			walk(field.Type)
		}
	}
	walk(reflect.TypeFor[file]())
}

func FuzzAddresses(f *testing.F) {
	f.Add("8080")
	f.Add("http://[::1]:80/")
	f.Fuzz(func(t *testing.T, text string) {
		for _, parse := range []func(string) (string, error){ParseListen, func(s string) (string, error) { return ParseAdvertise(s, false) }} {
			if once, err := parse(text); err == nil {
				if twice, err := parse(once); err != nil || twice != once {
					t.Errorf("%q is %q, and then %q, %v", text, once, twice, err)
				}
			}
		}
	})
}

func FuzzLoad(f *testing.F) {
	f.Add(everything)
	f.Add(oneSwitch + "hosts: [{mac: 02-00-00-00-00-01, addresses: 10.0.0.1}]\ntiming: {probe_misses: 2}\ntopology: ring:4")
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, text string) {
		if strings.ContainsAny(text, "/\\\x00") {
			t.Skip("could name a file outside the test's folder")
		}
		c, err := load(t, dir, map[string]string{"c.yaml": text}, nil)
		if err == nil {
			_, err = controller.New(t.Context(), c.Controller)
			err = c.Locate(err)
		}
		if err != nil && !strings.Contains(err.Error(), "c.yaml") {
			t.Errorf("the error has no place: %v", err)
		}
	})
}
