//go:build linux

package p4rt_test

import (
	"crypto/tls"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt"
	"github.com/yesno-sdn/yesno/internal/testutil/certtest"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

func TestMutualTLS(t *testing.T) {
	ours, stranger := certtest.New(t, t.TempDir()), certtest.New(t, t.TempDir())
	test := func(t *testing.T, address string) {
		connect := func(trusted, own certtest.Files) error {
			config := &tls.Config{RootCAs: trusted.Config.RootCAs, Certificates: own.Config.Certificates}
			return connectError(t, p4rt.Config{Address: address, TLS: config})
		}
		if err := connect(ours, ours); err != nil {
			t.Fatal(err)
		}
		wantError(t, connect(stranger, ours), "unknown authority")
		wantError(t, connect(ours, stranger), "TLS")
		wantError(t, connectError(t, p4rt.Config{Address: address}), "TLS")
	}
	t.Run("embedded", func(t *testing.T) {
		config := ours.Config.Clone()
		config.NextProtos = []string{"h2"}
		listener := must(tls.Listen("tcp", "127.0.0.1:0", config))
		switchtest.StartEmbedded(t).Serve(listener)
		test(t, listener.Addr().String())
	})
	t.Run("BMv2", func(t *testing.T) {
		test(t, switchtest.StartBMv2(t, "--grpc-server-ssl", "--grpc-server-with-client-auth",
			"--grpc-server-cacert", ours.CA, "--grpc-server-cert", ours.Cert, "--grpc-server-key", ours.Key).Address)
	})
}
