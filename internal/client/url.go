package client

import (
	"errors"
	"net/url"
	"regexp"
	"strings"
)

// ownPath matches the end of a path that the controller itself serves. What
// comes before it is the prefix of a reverse proxy.
var ownPath = regexp.MustCompile(
	`/(v1(/(flows|hosts|switches|topology|traffic|tables|trace|status|events|export)(/.*)?)?|docs|openapi\.json)$`)

// baseURL returns the controller's root, given that or an address copied from a
// browser or a curl command. Its error does not quote text, which may hold a
// password.
func baseURL(text string) (string, error) {
	text, _, _ = strings.Cut(text, "#") // the web page keeps its selection there
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "":
		return "", errors.New("the controller's URL must be http://HOST:PORT or https://HOST:PORT")
	case u.User != nil:
		return "", errors.New("the controller's URL must not hold a user or password: the API takes a token")
	case u.RawQuery != "":
		return "", errors.New("the controller's URL must not have a query: leave out the ? and what follows")
	}
	root := url.URL{Scheme: u.Scheme, Host: u.Host}
	return root.String() + ownPath.ReplaceAllString(strings.TrimRight(u.EscapedPath(), "/"), ""), nil
}

// segment escapes a name for a path, in which "." and ".." mean something else.
func segment(name string) string {
	if strings.Trim(name, ".") == "" {
		return "/" + strings.Repeat("%2E", len(name))
	}
	return "/" + url.PathEscape(name)
}
