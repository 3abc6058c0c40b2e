package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"slices"
	"strings"

	"github.com/yesno-sdn/yesno/internal/client/tokenfile"
)

// secretFile reads the file that a key names. Its error leaves out the name,
// since people paste the secret itself where its file's name belongs.
func (l *loader) secretFile(path, name string) []byte {
	text, err := tokenfile.ReadSecret(l.path(name))
	if err != nil {
		l.fail(path, "cannot read the file that this names (a relative path starts at %s): %v", l.dir, err)
	}
	return text
}

func (l *loader) tokens() {
	l.AdminTokens = l.tokensFrom("YESNO_TOKEN", "token_file", l.file.TokenFile)
	l.ReadTokens = l.lesserTokens("read-only", "YESNO_READ_TOKEN", "read_token_file", l.file.ReadTokenFile)
	l.JoinTokens = l.lesserTokens("joining", "YESNO_JOIN_TOKEN", "join_token_file", l.file.JoinTokenFile)
}

// lesserTokens is tokensFrom for a kind of token that may do less than an admin's.
func (l *loader) lesserTokens(kind, variable, path, name string) []string {
	tokens := l.tokensFrom(variable, path, name)
	sharesWith := func(others []string) bool {
		return slices.ContainsFunc(tokens, func(token string) bool { return slices.Contains(others, token) })
	}
	var fault string
	switch {
	case len(tokens) > 0 && len(l.AdminTokens) == 0:
		fault = "needs an admin token beside it, from YESNO_TOKEN or token_file"
	case sharesWith(l.AdminTokens):
		fault = "is also an admin token"
	case sharesWith(l.ReadTokens):
		fault = "is also a read-only token"
	default:
		return tokens
	}
	if name != "" {
		l.fail(path, "a %s token %s", kind, fault)
	} else if l.err == nil {
		l.err = fmt.Errorf("%s: a %s token %s", variable, kind, fault)
	}
	return nil
}

const tokenRule = tokenfile.Rule

// tokensFrom returns the token in a variable and those in a file, one a line.
func (l *loader) tokensFrom(variable, path, name string) (tokens []string) {
	if name != "" {
		var err error
		if tokens, err = tokenfile.Parse(l.secretFile(path, name)); err != nil {
			l.fail(path, "%v", err)
		}
	}
	if token := strings.TrimSpace(l.getenv(variable)); token != "" {
		if !tokenfile.Valid(token) && l.err == nil {
			l.err = fmt.Errorf("%s: %s", variable, tokenRule)
		}
		tokens = append(tokens, token)
	}
	return tokens
}

func (l *loader) etcdPassword() {
	name := l.file.Etcd.PasswordFile
	if l.Etcd.Username == "" {
		if name != "" {
			l.fail("etcd.username", "needed with password_file")
		}
		return
	}
	l.Etcd.Password = l.getenv("YESNO_ETCD_PASSWORD")
	if name != "" {
		l.Etcd.Password = strings.TrimRight(string(l.secretFile("etcd.password_file", name)), "\n")
	}
	if l.Etcd.Password == "" {
		l.fail("etcd.username", "needs a password, from password_file or YESNO_ETCD_PASSWORD")
	}
}

// serverTLS returns the API's side of TLS, and the side that a replica takes
// toward the leader, to which it shows the same certificate.
func (l *loader) serverTLS(section *apiTLS) (server, peer *tls.Config) {
	if section == nil {
		return nil, nil
	}
	if section.Cert == "" && section.Key == "" {
		l.fail("tls", "needs cert and key")
	}
	peer = l.clientTLS("tls", &clientTLS{keyPair: section.keyPair})
	server = &tls.Config{MinVersion: tls.VersionTLS12, Certificates: peer.Certificates}
	if section.ClientCA != "" {
		server.ClientAuth = tls.RequireAndVerifyClientCert
		server.ClientCAs = l.authorities("tls.client_ca", section.ClientCA)
	}
	return server, peer
}

func (l *loader) clientTLS(path string, section *clientTLS) *tls.Config {
	if section == nil {
		return nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: strings.TrimSpace(section.ServerName)}
	if section.CA != "" {
		config.RootCAs = l.authorities(path+".ca", section.CA)
	}
	switch {
	case section.Cert == "" && section.Key == "":
	case section.Key == "":
		l.fail(path+".key", "needed with cert")
	case section.Cert == "":
		l.fail(path+".cert", "needed with key")
	default:
		pair, err := tls.X509KeyPair(l.secretFile(path+".cert", section.Cert), l.secretFile(path+".key", section.Key))
		l.check(path, err)
		config.Certificates = []tls.Certificate{pair}
	}
	return config
}

func (l *loader) authorities(path, name string) *x509.CertPool {
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(l.secretFile(path, name)) {
		l.fail(path, "that file holds no certificate in PEM form")
	}
	return pool
}
