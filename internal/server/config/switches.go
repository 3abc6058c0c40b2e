package config

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux"
	"github.com/yesno-sdn/yesno/internal/dataplane/ovs"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt"
	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

func (l *loader) switches() {
	if l.file.Switches == nil && len(l.JoinTokens) == 0 {
		l.fail("switches", `needs at least one, such as {name: s1, address: "127.0.0.1:9559"}, or [] if all are added through the API`)
	}
	shared := l.clientTLS("switch_tls", l.file.SwitchTLS)
	firstAt := map[string]string{}
	for i, s := range l.file.Switches {
		path := fmt.Sprintf("switches[%d]", i)
		driver, device := l.driver(path, s, shared, firstAt)
		firstAt[device] = path
		sw := controller.SwitchConfig{Name: strings.TrimSpace(s.Name), Driver: driver}
		if text := strings.TrimSpace(s.TunnelAddress); text != "" {
			var err error
			if sw.TunnelAddress, err = netip.ParseAddr(text); err != nil {
				l.fail(path+".tunnel_address", "expected an IP address, found %s", strictyaml.Quote(text))
			}
		}
		l.Controller.Switches = append(l.Controller.Switches, sw)
	}

	lobby := new(linux.Lobby)
	l.Lobby, l.Controller.NewDriver = lobby, func(spec controller.SwitchSpec) (controller.Driver, error) {
		request := loader{Config: &Config{}, file: l.file, dir: l.dir}
		s := switchEntry{Driver: spec.Driver, Address: spec.Address}
		if spec.DeviceID != 0 {
			s.DeviceID = &spec.DeviceID
		}
		if spec.Driver == "linux" && spec.Address == "" {
			request.refuseP4Keys("", s)
			return lobby.Driver(spec.Name), request.err
		}
		driver, _ := request.driver("", s, shared, firstAt)
		return driver, request.err
	}
}

// driver returns a switch's driver, and a key for its device. firstAt has the paths of the devices
// that are taken, by such keys.
func (l *loader) driver(path string, s switchEntry, shared *tls.Config, firstAt map[string]string) (driver controller.Driver, device string) {
	if s.Address = l.socketPath(strings.TrimSpace(s.Address)); s.Address == "" {
		l.fail(path+".address", "a switch needs an address")
	}
	secure := cmp.Or(l.clientTLS(path+".tls", s.TLS), shared)
	device = strings.ToLower(s.Address)
	switch kind := strings.ToLower(strings.TrimSpace(s.Driver)); kind {
	case "", "p4runtime":
		id := cmp.Or(atLeast(l, path+".device_id", s.DeviceID, 1), 1)
		l.checkP4Address(path+".address", s.Address)
		driver = p4rt.New(p4rt.Config{Address: s.Address, DeviceID: id, TLS: secure, ReplacePipeline: s.ReplacePipeline})
		device = fmt.Sprint(device, " ", id)
	case "ovs":
		driver, device = l.ovsDriver(path, s), s.Address
	case "linux":
		driver = l.linuxDriver(path, s, secure)
		if strings.HasPrefix(s.Address, "unix:") {
			device = s.Address
		}
	default:
		l.fail(path+".driver", "expected p4runtime, ovs or linux, found %s%s",
			strictyaml.Quote(kind), strictyaml.Suggest(kind, []string{"p4runtime", "ovs", "linux"}))
	}
	if first, ok := firstAt[device]; ok {
		l.fail(path+".address", "this is the same device as %s", first)
	}
	return driver, device
}

// socketPath resolves the path in a unix: address.
func (l *loader) socketPath(address string) string {
	if path, ok := strings.CutPrefix(address, "unix:"); ok && path != "" && !filepath.IsAbs(path) {
		if path, err := filepath.Abs(l.path(path)); err == nil {
			return "unix:" + path
		}
	}
	return address
}

func (l *loader) checkP4Address(path, address string) {
	if host, port, ok := splitAddress(address); !strings.HasPrefix(address, "unix:") && (!ok || host == "" || port == 0) {
		l.fail(path, "expected HOST:PORT, such as 127.0.0.1:9559, found %s; a bridge needs driver: ovs", quoteAddress(address))
	}
}

// refuseP4Keys is for a switch of any other kind.
func (l *loader) refuseP4Keys(path string, s switchEntry) {
	if s.DeviceID != nil {
		l.fail(path+".device_id", "only a p4runtime switch has one")
	}
	if s.ReplacePipeline {
		l.fail(path+".replace_pipeline", "only a p4runtime switch has a pipeline")
	}
}

func (l *loader) linuxDriver(path string, s switchEntry, secure *tls.Config) controller.Driver {
	l.refuseP4Keys(path, s)
	socket, isLocal := strings.CutPrefix(s.Address, "unix:")
	switch host, port, ok := splitAddress(s.Address); {
	case isLocal && s.TLS != nil:
		l.fail(path+".tls", "a Linux switch has TLS only at an address of the form HOST:PORT")
	case isLocal && socket != "":
	case !ok || host == "" || port == 0:
		l.fail(path+".address", "expected unix:PATH or HOST:PORT, found %s", quoteAddress(s.Address))
	case secure == nil || len(secure.Certificates) == 0:
		l.fail(path+".address", "a Linux switch at HOST:PORT needs mutual TLS: give a cert and key in its tls, or in switch_tls")
	}
	return &linux.Driver{Address: s.Address, TLS: secure}
}

func (l *loader) ovsDriver(path string, s switchEntry) controller.Driver {
	l.refuseP4Keys(path, s)
	if s.TLS != nil && s.TLS.ServerName != "" {
		l.fail(path+".tls.server_name", "an ovs switch is not checked by name")
	}
	config := ovs.Config{Address: s.Address}
	if s.TLS != nil && !strings.HasPrefix(strings.ToLower(s.Address), "ssl:") {
		l.fail(path+".tls", "needs an address of the form ssl:HOST:PORT")
	}
	if files := cmp.Or(s.TLS, l.file.SwitchTLS); files != nil {
		config.KeyFile, config.CertFile, config.CAFile = l.path(files.Key), l.path(files.Cert), l.path(files.CA)
	}
	driver, err := ovs.New(config)
	if !l.check(path+".address", err) {
		return nil
	}
	return driver
}
