package api

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// Access says who may use the API. The zero value admits every program that can
// reach it, and no web page but its own.
type Access struct {
	// When there is any token, a request must bear one.
	AdminTokens, ReadTokens, JoinTokens []string
	// Hosts are domain names by which an API with no token or TLS may be called.
	Hosts []string
}

// role is what a request's token allows.
type role int

const (
	admin role = iota
	readOnly
	joining
)

func (r role) String() string {
	return [...]string{admin: "admin", readOnly: "read-only", joining: "joining"}[r]
}

type roleKey struct{}

func roleOf(ctx context.Context) role {
	r, _ := ctx.Value(roleKey{}).(role)
	return r
}

func withRole(r *http.Request, given role) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), roleKey{}, given))
}

// nodeRoutes is all that a node and its CNI plugin call, and so all that a joining token may. The
// handlers that write hold it to nodes, and to their containers.
var nodeRoutes = []string{
	"GET /v1/status",
	"GET /v1/switches/{name}", "PUT /v1/switches/{name}", "DELETE /v1/switches/{name}", "POST /v1/switches/{name}/control",
	"GET /v1/hosts", "GET /v1/hosts/{name}", "PUT /v1/hosts/{name}", "DELETE /v1/hosts/{name}",
}

// admit returns the request with its role, or answers it with a refusal.
func (a *Access) admit(w http.ResponseWriter, r *http.Request, route string) (*http.Request, bool) {
	open := len(a.AdminTokens)+len(a.ReadTokens)+len(a.JoinTokens) == 0
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	token = strings.TrimSpace(token)
	switch {
	case fromAnotherSite(r):
		WriteProblem(w, http.StatusForbidden, "a web page of another origin may not use this API")
	case open && r.TLS == nil && !a.knowsHost(r.Host):
		WriteProblem(w, http.StatusForbidden, "this API has no token, so it does not answer to the name "+
			strictyaml.Quote(r.Host)+": use its IP address, or list the name under allowed_hosts in the config")
	case open:
		return r, true
	case !strings.EqualFold(scheme, "Bearer") || token == "":
		w.Header().Set("WWW-Authenticate", `Bearer realm="yesno"`)
		WriteProblem(w, http.StatusUnauthorized, `this API needs a token, in the header "Authorization: Bearer TOKEN"`)
	case hasToken(a.AdminTokens, token):
		return r, true
	case hasToken(a.ReadTokens, token):
		return withRole(r, readOnly), true
	case hasToken(a.JoinTokens, token) && slices.Contains(nodeRoutes, route):
		return withRole(r, joining), true
	case hasToken(a.JoinTokens, token):
		refuseScope(w, "this token is only for nodes to join with")
	default:
		w.Header().Set("WWW-Authenticate", `Bearer realm="yesno", error="invalid_token"`)
		WriteProblem(w, http.StatusUnauthorized, "the token is not one that this controller knows")
	}
	return r, false
}

// hasToken reports whether token is one of tokens. It takes the same time however
// much of a token is right.
func hasToken(tokens []string, token string) bool {
	given, found := sha256.Sum256([]byte(token)), 0
	for _, known := range tokens {
		sum := sha256.Sum256([]byte(known))
		found |= subtle.ConstantTimeCompare(sum[:], given[:])
	}
	return found == 1
}

var crossOrigin = http.NewCrossOriginProtection()

// fromAnotherSite reports whether a web page of another origin made the request. It
// goes by Sec-Fetch-Site and Origin, which a page cannot set. With this check
// against cross-site requests, the API need not insist on a JSON Content-Type.
func fromAnotherSite(r *http.Request) bool {
	if r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document" {
		return false // someone followed a link, and only they see the answer
	}
	asWrite := *r // Check lets every GET pass
	asWrite.Method = http.MethodPost
	return crossOrigin.Check(&asWrite) != nil
}

// knowsHost reports whether the API answers to a Host header. This stops DNS
// rebinding, in which a web site points its own name at this address. IP addresses
// and names without a dot are safe, since no site can own them. With a token or TLS
// the check is not needed, as the site has neither the token nor a certificate.
func (a *Access) knowsHost(hostPort string) bool {
	host := strings.ToLower((&url.URL{Host: hostPort}).Hostname())
	if _, err := netip.ParseAddr(host); err == nil || !strings.Contains(host, ".") {
		return true
	}
	host = strings.TrimSuffix(host, ".")
	return host == "localhost" || strings.HasSuffix(host, ".localhost") ||
		slices.ContainsFunc(a.Hosts, func(name string) bool { return strings.EqualFold(strings.TrimSuffix(name, "."), host) })
}

// changesNothing is a key in the metadata of a POST that a read-only token may use.
const changesNothing = "changesNothing"

// checkRole refuses a write that has a read-only token, unless it is a dry run.
// checkQuery has already refused dry_run on the routes that would ignore it.
func checkRole(ctx huma.Context, next func(huma.Context)) {
	op := ctx.Operation()
	dryRun, _ := strconv.ParseBool(ctx.Query("dry_run"))
	if roleOf(ctx.Context()) != readOnly || op.Method == http.MethodGet || op.Metadata[changesNothing] != nil || dryRun {
		next(ctx)
		return
	}
	_, w := humago.Unwrap(ctx)
	refuseScope(w, "this token is read-only")
}

func refuseScope(w http.ResponseWriter, detail string) {
	w.Header().Set("WWW-Authenticate", `Bearer realm="yesno", error="insufficient_scope"`)
	WriteProblem(w, http.StatusForbidden, detail)
}
