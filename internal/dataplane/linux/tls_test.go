//go:build linux

package linux_test

import (
	"crypto/tls"
	"net"
	"strings"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane/linux"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/testutil/certtest"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

func TestMutualTLS(t *testing.T) {
	const address = "127.0.0.1:9560" // in the machine's namespace
	own, stranger := certtest.New(t, t.TempDir()), certtest.New(t, t.TempDir())
	m := startSwitch(t, "--listen", address, "--cert", own.Cert, "--key", own.Key, "--ca", own.CA)
	try := func(config *tls.Config) error {
		return m.Do(func() error {
			session, err := (&linux.Driver{Address: address, TLS: config}).Connect(t.Context(), switchtest.NextTerm(), &listener{})
			if err == nil {
				defer session.Close()
				_, err = session.Sync(t.Context(), someRules())
			}
			return err
		})
	}
	check(t, try(own.Config))
	for want, config := range map[string]*tls.Config{
		"certificate required":          {RootCAs: own.Config.RootCAs},
		"unknown certificate authority": {RootCAs: own.Config.RootCAs, Certificates: stranger.Config.Certificates},
		"signed by unknown authority":   {RootCAs: stranger.Config.RootCAs, Certificates: own.Config.Certificates},
	} {
		if err := try(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
	}

	check(t, m.Do(func() error {
		for request, want := range map[control.Op]string{
			control.Detach: "through the switch's Unix socket only",
			control.Sync:   "does not control the switch",
			"dance":        `does not know the request "dance"`,
		} {
			conn, err := control.Dial(t.Context(), address, own.Config)
			if err != nil {
				return err
			}
			if _, err := control.Call(t.Context(), conn, control.Request{Op: request}); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s gave %v; want %q", request, err, want)
			}
			conn.Close()
		}
		return nil
	}))
}

func TestDriverNamesAStranger(t *testing.T) {
	for greeting, want := range map[string]string{
		"HTTP/1.1 400 Bad Request\r\n":     "does not speak the protocol of yesno's Linux switch",
		"yesno Linux switch, protocol 2\n": `has version "2" of the protocol, and this one has 1`,
	} {
		l, err := net.Listen("unix", on(t, nil).socket)
		check(t, err)
		go func() {
			if conn, err := l.Accept(); err == nil {
				defer conn.Close()
				_, _ = conn.Read(make([]byte, 100))
				_, _ = conn.Write([]byte(greeting))
			}
		}()
		if _, err := (&linux.Driver{Address: "unix:" + l.Addr().String()}).Connect(t.Context(), 1, &listener{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
		l.Close()
	}
}
