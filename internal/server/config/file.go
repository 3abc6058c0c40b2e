package config

import (
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/store"
)

// file is the config file as it is written. A pointer tells zero from absent.
type file struct {
	Listen        string          `json:"listen"`
	Advertise     string          `json:"advertise"`
	AllowedHosts  []string        `json:"allowed_hosts"`
	TLS           *apiTLS         `json:"tls"`
	TokenFile     string          `json:"token_file"`
	ReadTokenFile string          `json:"read_token_file"`
	JoinTokenFile string          `json:"join_token_file"`
	Store         *store.Location `json:"store"`
	Etcd          etcdSection     `json:"etcd"`
	Log           logSection      `json:"log"`

	Topology  string                `json:"topology"`
	Profile   string                `json:"profile"`
	Seed      uint64                `json:"seed"`
	Automatic *bool                 `json:"automatic"`
	Timing    timingSection         `json:"timing"`
	Limits    limitsSection         `json:"limits"`
	SwitchTLS *clientTLS            `json:"switch_tls"`
	Switches  []switchEntry         `json:"switches"`
	Hosts     []controller.HostSpec `json:"hosts"`

	FastReroute *bool `json:"fast_reroute"`
	MTU         *int  `json:"mtu"`
	TunnelPort  *int  `json:"tunnel_port"`

	SharedAddresses []string       `json:"shared_addresses"`
	Querier         querierSection `json:"querier"`
}

type querierSection struct {
	IPv4 string `json:"ipv4"`
	IPv6 string `json:"ipv6"`
}

type keyPair struct {
	Cert string `json:"cert"`
	Key  string `json:"key"`
	CA   string `json:"ca"`
}

type apiTLS struct {
	keyPair
	ClientCA string `json:"client_ca"`
}

type clientTLS struct {
	keyPair
	ServerName string `json:"server_name"`
}

type etcdSection struct {
	TLS          *clientTLS     `json:"tls"`
	Username     string         `json:"username"`
	PasswordFile string         `json:"password_file"`
	Lease        *time.Duration `json:"lease"`
	Compact      *bool          `json:"compact"`
}

type logSection struct {
	Level  LogLevel  `json:"level"`
	Format LogFormat `json:"format"`
}

type timingSection struct {
	ProbeInterval *time.Duration `json:"probe_interval"`
	ProbeMisses   *int           `json:"probe_misses"`
	AuditInterval *time.Duration `json:"audit_interval"`
	IdleTimeout   *time.Duration `json:"idle_timeout"`
	QueryInterval *time.Duration `json:"query_interval"`
}

type limitsSection struct {
	BodyBytes      *int `json:"body_bytes"`
	Batch          *int `json:"batch"`
	Receivers      *int `json:"receivers"`
	Flows          *int `json:"flows"`
	AutomaticFlows *int `json:"automatic_flows"`
	Hosts          *int `json:"hosts"`
	HostsPerPort   *int `json:"hosts_per_port"`
	PacketInRate   *int `json:"packet_in_rate"`
	FloodRate      *int `json:"flood_rate"`
}

type switchEntry struct {
	Name     string     `json:"name"`
	Driver   string     `json:"driver"`
	Address  string     `json:"address"`
	DeviceID *uint64    `json:"device_id"`
	TLS      *clientTLS `json:"tls"`

	ReplacePipeline bool   `json:"replace_pipeline"`
	TunnelAddress   string `json:"tunnel_address"`
}
