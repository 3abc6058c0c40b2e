package config

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// ParseListen reads HOST:PORT. A port alone is on loopback, and :PORT on every
// address.
func ParseListen(text string) (string, error) {
	text = strings.TrimSpace(text)
	if _, err := strconv.ParseUint(text, 10, 64); err == nil {
		text = "127.0.0.1:" + text
	}
	if _, _, ok := splitAddress(text); !ok {
		return "", fmt.Errorf("expected HOST:PORT, such as %s, found %s", DefaultListen, quoteAddress(text))
	}
	return text, nil
}

func splitAddress(text string) (host string, port uint64, ok bool) {
	host, number, err := net.SplitHostPort(text)
	if err != nil || strings.ContainsAny(host, "/@ ") {
		return "", 0, false
	}
	port, err = strconv.ParseUint(number, 10, 16)
	return host, port, err == nil
}

// quoteAddress leaves out what may be a password.
func quoteAddress(text string) string {
	if at := strings.LastIndex(text, "@"); at >= 0 {
		text = "..." + text[at:]
	}
	return strictyaml.Quote(text)
}

// ParseAdvertise reads a replica's URL, or its HOST:PORT. secure says whether
// the API has TLS.
func ParseAdvertise(text string, secure bool) (string, error) {
	scheme := "http"
	if secure {
		scheme = "https"
	}
	if text = strings.TrimSpace(text); !strings.Contains(text, "://") {
		text = scheme + "://" + text
	}
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Hostname() == "" || u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "":
		return "", fmt.Errorf("expected %s://HOST:PORT, found %s", scheme, quoteAddress(text))
	case secure && u.Scheme != scheme:
		return "", errors.New("the API has TLS, so its URL starts with https://")
	case u.Scheme != "http" && u.Scheme != "https":
		return "", errors.New("the URL must start with http:// or https://")
	}
	return u.Scheme + "://" + u.Host, nil
}
