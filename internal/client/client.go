// Package client calls the REST API of a controller.
package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"time"
	"unicode"

	"github.com/yesno-sdn/yesno/internal/wake"
)

// DefaultURL is where a controller listens unless it is told otherwise.
const DefaultURL = "http://127.0.0.1:8080"

const (
	maxReply   = 1 << 30
	maxProblem = 1 << 20
	retryPause = 100 * time.Millisecond
)

// ErrUnreachable is wrapped by the error of a request that got no answer.
var ErrUnreachable = errors.New("cannot reach the controller")

// noRouteType is the type of the API's problem for a path that it does not serve,
// and errNoRoute is wrapped by the error for that.
const noRouteType = "urn:yesno:problem:no-route"

var errNoRoute = errors.New("check the URL's path")

// Options say which controller to call. The zero value works.
type Options struct {
	// URL is DefaultURL when empty. Without a scheme it is taken as http. It may
	// also be an address of the controller's web page or API.
	URL string
	// Token is the bearer token, or empty to send none.
	Token string
	// CAFile holds the PEM certificates to trust instead of the system's.
	CAFile string
	// RetryFor is how long a request is repeated while the controller answers that
	// it is starting or electing a leader.
	RetryFor time.Duration
}

// Client calls one controller. It is safe for concurrent use.
type Client struct {
	// root points to one of the two URLs, once findRoot knows which.
	wholeURL, trimmedURL string
	root                 atomic.Pointer[string]

	token    string
	retryFor time.Duration
	trust    *tls.Config // nil for the system's authorities
	http     *http.Client
}

// New checks the options. It sends nothing.
func New(o Options) (*Client, error) {
	whole, trimmed, err := parseURL(cmp.Or(strings.TrimSpace(o.URL), DefaultURL))
	if err != nil {
		return nil, err
	}
	token := strings.TrimSpace(o.Token)
	if strings.ContainsFunc(token, unicode.IsControl) {
		return nil, errors.New("the token has a line break or another control character in it")
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: time.Minute}
	if o.CAFile != "" {
		pem, err := os.ReadFile(o.CAFile)
		if err != nil {
			return nil, err
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
		if !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no PEM certificate", o.CAFile)
		}
	}
	// Following a redirect would turn a write into a GET, which then succeeds.
	noRedirects := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	c := &Client{
		wholeURL: whole, trimmedURL: trimmed, token: token, retryFor: o.RetryFor, trust: transport.TLSClientConfig.Clone(),
		http: &http.Client{Transport: transport, CheckRedirect: noRedirects},
	}
	if whole == trimmed {
		c.root.Store(&c.wholeURL)
	}
	return c, nil
}

// URL returns the controller's address. Until a controller has answered, it is the
// likelier reading of a URL that has two.
func (c *Client) URL() string { return *cmp.Or(c.root.Load(), &c.trimmedURL) }

// Close closes the connections that are not in use.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Error is an answer other than success.
type Error struct {
	Status int
	// Detail is a whole sentence for people.
	Detail string
	// Path is the place in the request's body, such as "flows[2].source", and
	// Message what is wrong there. Both may be empty.
	Path, Message string
}

func (e *Error) Error() string { return e.Detail }

// StatusOf returns the HTTP status of an [*Error], and 0 for any other error.
func StatusOf(err error) int {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Status
	}
	return 0
}

// Do sends in as JSON and decodes the answer into out. Either may be nil. Its
// error is an [*Error] if the controller refused, and wraps [ErrUnreachable] if
// no controller answered.
func (c *Client) Do(ctx context.Context, method, path string, in, out any) error {
	return c.do(ctx, method, path, "", in, out)
}

// do is Do, on condition that the flow is at version, unless that is empty.
func (c *Client) do(ctx context.Context, method, path, version string, in, out any) error {
	var body []byte
	if in != nil {
		var err error
		if body, err = json.Marshal(in); err != nil {
			return err
		}
	}
	for deadline := time.Now().Add(c.retryFor); ; {
		err := c.try(ctx, c.findRoot(ctx), method, path, version, body, out)
		if StatusOf(err) != http.StatusServiceUnavailable || !time.Now().Before(deadline) || !wake.Sleep(ctx, retryPause) {
			return err
		}
	}
}

func (c *Client) newRequest(ctx context.Context, method, url string, body []byte) (*http.Request, error) {
	request, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	return request, nil
}

func (c *Client) try(ctx context.Context, root, method, path, version string, body []byte, out any) error {
	request, err := c.newRequest(ctx, method, root+path, body)
	if err != nil {
		return err
	}
	if version != "" {
		request.Header.Set("If-Match", `"`+version+`"`)
	}
	response, err := c.http.Do(request)
	if err != nil {
		return fmt.Errorf("%w at %s: %w", ErrUnreachable, root, errors.Unwrap(err))
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return refusal(root, response)
	}
	if out == nil {
		return nil
	}
	if err := json.NewDecoder(io.LimitReader(response.Body, maxReply)).Decode(out); err != nil {
		return fmt.Errorf("%w at %s: the answer to %s %s is not a controller's: %w", ErrUnreachable, root, method, path, err)
	}
	return nil
}

// refusal returns the error for an answer other than success.
func refusal(root string, response *http.Response) error {
	var problem struct {
		Type, Detail string
		Errors       []struct{ Location, Message string }
	}
	_ = json.NewDecoder(io.LimitReader(response.Body, maxProblem)).Decode(&problem) // a proxy's page has no detail
	e := &Error{Status: response.StatusCode, Detail: problem.Detail}
	if e.Detail == "" {
		e.Detail = fmt.Sprintf("%s answered %s", root, response.Status)
		if e.Status != http.StatusServiceUnavailable && e.Status != http.StatusUnauthorized {
			return fmt.Errorf("%w: %s, which is not a controller's answer", ErrUnreachable, e.Detail)
		}
	}
	// Callers take a 404 to mean that the flow or host is gone, so a 404 for a wrong
	// URL gets another error. Older controllers give no type, only these words.
	if e.Status == http.StatusNotFound && (problem.Type == noRouteType || strings.HasPrefix(e.Detail, "there is no route ")) {
		return fmt.Errorf("%w at %s: %w: %s", ErrUnreachable, root, errNoRoute, e.Detail)
	}
	if len(problem.Errors) > 0 {
		if path, ok := strings.CutPrefix(problem.Errors[0].Location, "body."); ok {
			e.Path, e.Message = path, problem.Errors[0].Message
		}
	}
	return e
}

// call is Do for an answer of a known type.
func call[T any](ctx context.Context, c *Client, method, path string, in any) (out T, err error) {
	err = c.Do(ctx, method, path, in, &out)
	return out, err
}
