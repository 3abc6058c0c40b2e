package client

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"
)

// ownPath matches the end of a path that looks like one that the controller itself
// serves. What comes before it is the prefix of a reverse proxy.
var ownPath = regexp.MustCompile(
	`/(v1(/(flows|groups|hosts|switches|topology|traffic|counters|detours|tables|trace|status|events|export)(/.*)?)?|docs|openapi\.json)$`)

// parseURL reads the controller's root, or an address copied from a browser or a
// curl command. It returns that whole, and without what matches ownPath. Its error
// does not quote text, which may hold a password.
func parseURL(text string) (whole, trimmed string, err error) {
	text, _, _ = strings.Cut(text, "#") // the web page keeps its selection there
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "":
		return "", "", errors.New("the controller's URL must be http://HOST:PORT or https://HOST:PORT")
	case u.User != nil:
		return "", "", errors.New("the controller's URL must not hold a user or password: the API takes a token")
	case u.RawQuery != "":
		return "", "", errors.New("the controller's URL must not have a query: leave out the ? and what follows")
	}
	origin, path := (&url.URL{Scheme: u.Scheme, Host: u.Host}).String(), strings.TrimRight(u.EscapedPath(), "/")
	return origin + path, origin + ownPath.ReplaceAllString(path, ""), nil
}

// findRoot returns the URL that the API's paths are appended to.
//
// A URL that ends in /v1 may be the API's own address, or the prefix of a reverse
// proxy, with the API at /v1/v1. Trying a write at both could apply it to the
// wrong controller, so a read of a route that every version has decides. The URL
// is trimmed only if a controller answers that it has no such route. Any other
// failure decides nothing, and this one request goes to the URL as it was given.
func (c *Client) findRoot(ctx context.Context) string {
	if root := c.root.Load(); root != nil {
		return *root
	}
	switch err := c.try(ctx, c.wholeURL, http.MethodGet, statusPath, "", nil, new(Status)); {
	case err == nil:
		c.root.CompareAndSwap(nil, &c.wholeURL)
	case errors.Is(err, errNoRoute):
		c.root.CompareAndSwap(nil, &c.trimmedURL)
	}
	return *cmp.Or(c.root.Load(), &c.wholeURL)
}

// segment escapes a name for a path, in which "." and ".." mean something else.
func segment(name string) string {
	if strings.Trim(name, ".") == "" {
		return "/" + strings.Repeat("%2E", len(name))
	}
	return "/" + url.PathEscape(name)
}
