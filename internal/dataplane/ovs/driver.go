// Package ovs drives Open vSwitch bridges.
//
// pipeline.go lists the tables. The files named for ports, flows, VLANs, stations and
// floods turn the controller's rules into OpenFlow entries as text, and desired.go
// collects those of one write. go-openvswitch and ovs-ofctl encode them as a bundle
// (ofctl.go), which is committed on the session's own connection (write.go). Meters
// are written around that bundle (meters.go).
package ovs

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/ovs/openflow"
)

// Config says how to reach a bridge.
type Config struct {
	// Address is a local bridge's name, unix:PATH, tcp:HOST:PORT or
	// ssl:HOST:PORT. A name is looked up in OVS_RUNDIR, or else in
	// /var/run/openvswitch.
	Address string
	// KeyFile and CertFile are the controller's key and certificate, and CAFile
	// holds the authorities that sign switches' certificates. An ssl: address
	// needs all three, and other addresses ignore them.
	KeyFile, CertFile, CAFile string
}

// Driver is a [dataplane.EthernetDriver] for one bridge.
type Driver struct {
	config           Config
	network, address string
	secure           bool
}

// New checks the configuration, and does not yet contact the bridge.
func New(config Config) (*Driver, error) {
	d := &Driver{config: config}
	if err := d.parseAddress(); err != nil {
		return nil, fmt.Errorf("bridge address %q: %w", config.Address, err)
	}
	if d.secure {
		if _, err := d.tlsConfig(); err != nil {
			return nil, fmt.Errorf("bridge %s: %w", config.Address, err)
		}
	}
	return d, nil
}

func (d *Driver) parseAddress() error {
	scheme, rest, hasScheme := strings.Cut(d.config.Address, ":")
	switch scheme := strings.ToLower(scheme); {
	case !hasScheme && scheme != "" && !strings.Contains(scheme, "/"):
		dir := cmp.Or(os.Getenv("OVS_RUNDIR"), "/var/run/openvswitch")
		d.network, d.address = "unix", filepath.Join(dir, d.config.Address+".mgmt")
	case scheme == "unix" && rest != "":
		d.network, d.address = "unix", rest
	case scheme == "tcp" || scheme == "ssl":
		host, port, err := net.SplitHostPort(rest)
		if n, _ := strconv.Atoi(port); err != nil || host == "" || n < 1 || n > 65535 {
			return fmt.Errorf("want %s:HOST:PORT, with a port from 1 to 65535", scheme)
		}
		d.network, d.address, d.secure = "tcp", rest, scheme == "ssl"
	default:
		return errors.New("want a bridge's name, unix:PATH, tcp:HOST:PORT or ssl:HOST:PORT")
	}
	return nil
}

// tlsConfig reads the files anew, so that each connection uses the latest
// certificates.
func (d *Driver) tlsConfig() (*tls.Config, error) {
	c := d.config
	if c.KeyFile == "" || c.CertFile == "" || c.CAFile == "" {
		return nil, errors.New("an ssl: address needs a key, a certificate and a CA certificate")
	}
	identity, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("loading certificate %s with key %s: %w", c.CertFile, c.KeyFile, err)
	}
	pem, err := os.ReadFile(c.CAFile)
	if err != nil {
		return nil, fmt.Errorf("loading the CA certificate: %w", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no PEM certificate", c.CAFile)
	}
	return &tls.Config{
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &identity, nil },
		// The certificates that ovs-pki makes name no host, so the chain is
		// checked and the name is not, as in Open vSwitch itself.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool()}
			for _, certificate := range state.PeerCertificates[1:] {
				options.Intermediates.AddCert(certificate)
			}
			_, err := state.PeerCertificates[0].Verify(options)
			return err
		},
	}, nil
}

func (d *Driver) dial(ctx context.Context) (net.Conn, error) {
	if !d.secure {
		return new(net.Dialer).DialContext(ctx, d.network, d.address)
	}
	config, err := d.tlsConfig()
	if err != nil {
		return nil, err
	}
	return (&tls.Dialer{Config: config}).DialContext(ctx, d.network, d.address)
}

// SupportsEthernet implements [dataplane.EthernetDriver].
func (d *Driver) SupportsEthernet() bool { return true }

// SupportsDetours implements [dataplane.DetourDriver].
func (d *Driver) SupportsDetours() bool { return true }

// Connect implements [dataplane.Driver]. term is OpenFlow's generation ID.
func (d *Driver) Connect(ctx context.Context, term uint64, events dataplane.Events) (dataplane.Session, error) {
	s, err := d.connect(ctx, term, events)
	if err != nil {
		return nil, fmt.Errorf("connecting to bridge %s: %w", d.config.Address, err)
	}
	return s, nil
}

func (d *Driver) connect(ctx context.Context, term uint64, events dataplane.Events) (*session, error) {
	socket, err := d.dial(ctx)
	if err != nil {
		return nil, err
	}
	probe := newTagProbe()
	conn, err := openflow.Open(ctx, socket, term, bridgeEvents{events, probe})
	if err != nil {
		return nil, err
	}
	s := newSession(conn, dataplane.ReportsOf(events))
	s.reports.ListsPorts()
	if err := s.start(ctx, probe); err != nil {
		conn.Close()
		return nil, err
	}
	return s, nil
}

// bridgeEvents passes a switch's events on. It tells copies from other frames, and
// hides the probe and OpenFlow's reserved port numbers from the controller.
type bridgeEvents struct {
	events dataplane.Events
	probe  tagProbe
}

func (b bridgeEvents) Frame(table uint8, port uint32, frame []byte) {
	switch {
	case port == openflow.PortController:
		if !b.probe.take(frame) {
			b.events.Frame(dataplane.Loopback, frame)
		}
	case checkPort(port) != nil:
	case table != tableCopy:
		b.events.Frame(port, frame)
	default:
		if copies, ok := b.events.(dataplane.Copies); ok {
			copies.Copy(port, frame)
		}
	}
}

func (b bridgeEvents) PortStatus(port uint32, up bool) {
	if checkPort(port) == nil {
		b.events.PortStatus(port, up)
	}
}
