package store

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"
)

// Location says where a store is. The zero value is a store in memory.
type Location struct {
	// Path is the file of a bbolt store.
	Path string
	// Endpoints are the members of an etcd cluster, as HOST:PORT, and Prefix
	// starts the keys of this fabric there.
	Endpoints []string
	Prefix    string
}

const etcdScheme = "etcd://"

// ParseLocation reads "memory", "etcd://HOST:PORT,HOST:PORT/PREFIX" or the path
// of a file. Its errors never repeat a password.
func ParseLocation(text string) (Location, error) {
	text = strings.TrimSpace(text)
	scheme, rest, isURL := strings.Cut(text, "://")
	switch {
	case text == "":
		return Location{}, errors.New(`expected a file, "memory" or etcd://HOST:PORT`)
	case strings.EqualFold(text, "memory"):
		return Location{}, nil
	case !isURL && strings.HasPrefix(strings.ToLower(text), "etcd:"):
		return Location{}, errors.New("the address of etcd starts with etcd://")
	case !isURL:
		return Location{Path: text}, nil
	case strings.Contains(text, "@"):
		return Location{}, errors.New("a user and password go under etcd: in the config file, not in the address")
	case !strings.EqualFold(scheme, "etcd"):
		return Location{}, fmt.Errorf(`unknown kind of store %q: expected a file, "memory" or etcd://HOST:PORT`, scheme)
	}
	members, prefix, _ := strings.Cut(strings.ReplaceAll(rest, etcdScheme, ""), "/")
	if prefix = strings.Trim(prefix, "/"); prefix == "" {
		prefix = "yesno"
	}
	if strings.ContainsAny(prefix, ":,?#") || strings.ContainsFunc(prefix, unicode.IsSpace) {
		return Location{}, errors.New("expected etcd://HOST:PORT,HOST:PORT/PREFIX, with no : , ? # or space in the prefix")
	}
	l := Location{Prefix: "/" + prefix}
	for member := range strings.SplitSeq(members, ",") {
		endpoint, err := parseEndpoint(strings.TrimSpace(member))
		if err != nil {
			return Location{}, err
		}
		l.Endpoints = append(l.Endpoints, endpoint)
	}
	return l, nil
}

func parseEndpoint(member string) (string, error) {
	host, port, err := net.SplitHostPort(member)
	if err != nil {
		host, port, err = net.SplitHostPort(member + ":2379")
	}
	_, badPort := strconv.ParseUint(port, 10, 16)
	if err != nil || badPort != nil || host == "" || strings.ContainsFunc(host, unicode.IsSpace) {
		return "", fmt.Errorf("etcd member %q is not HOST:PORT", member)
	}
	return net.JoinHostPort(host, port), nil
}

// UnmarshalText implements [encoding.TextUnmarshaler] by [ParseLocation].
func (l *Location) UnmarshalText(text []byte) (err error) {
	*l, err = ParseLocation(string(text))
	return err
}

// Shared reports whether the store is in etcd.
func (l Location) Shared() bool { return len(l.Endpoints) > 0 }

func (l Location) String() string {
	switch {
	case l.Shared():
		return etcdScheme + strings.Join(l.Endpoints, ",") + l.Prefix
	case l.Path != "":
		return l.Path
	}
	return "memory"
}

// Absolute is like String, but gives a file's whole path.
func (l Location) Absolute() string {
	if whole, err := filepath.Abs(l.Path); l.Path != "" && err == nil {
		return whole
	}
	return l.String()
}

// Open makes the caller the store's writer, and creates the store if need be.
// It fails with [ErrInUse] if there is a writer already.
func Open(ctx context.Context, l Location, o EtcdOptions) (Store, error) {
	switch {
	case l.Path != "":
		return openFile(l.Path, false, o.Logger)
	case !l.Shared():
		return NewMemory(), nil
	}
	cluster, err := Dial(ctx, l, o)
	if err != nil {
		return nil, err
	}
	lead, err := cluster.tryLead(ctx, "")
	if err != nil {
		return nil, errors.Join(err, cluster.Close())
	}
	return leadWithCluster{lead}, nil
}

// leadWithCluster is a leadership whose Close also closes the connection to etcd.
type leadWithCluster struct{ *Lead }

func (s leadWithCluster) Close() error { return errors.Join(s.Lead.Close(), s.cluster.Close()) }

// OpenReader opens a store that exists, and changes nothing in it. A file cannot
// be read while it has a writer.
func OpenReader(ctx context.Context, l Location, o EtcdOptions) (Reader, error) {
	switch {
	case l.Path != "":
		return openFile(l.Path, true, o.Logger)
	case !l.Shared():
		return nil, errors.New("a store in memory can be read only through its controller")
	}
	cluster, err := Dial(ctx, l, o)
	if err != nil {
		return nil, err
	}
	if exists, err := cluster.Exists(ctx); err != nil || !exists {
		if err == nil {
			err = fmt.Errorf("%s does not exist", cluster.name)
		}
		return nil, errors.Join(err, cluster.Close())
	}
	return cluster, nil
}
