package linux

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/text/names"
)

const (
	// redialTime is how long a switch that runs takes to connect again.
	redialTime = 2 * time.Second
	// lobbyTimeout is how long a connection waits for a driver.
	lobbyTimeout = 10 * time.Second
)

var errNotCalled = errors.New("its process has not connected to the controller")

// Lobby hands the connections that switches make to their drivers. The zero value works, and is
// safe for concurrent use.
type Lobby struct {
	mu     sync.Mutex
	byName map[string]*caller
}

// caller is one switch's part of a [Lobby].
type caller struct {
	arrivals  chan io.ReadWriteCloser
	isPresent atomic.Bool
}

func (l *Lobby) caller(name string) *caller {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byName == nil {
		l.byName = map[string]*caller{}
	}
	name = names.Fold(name)
	if l.byName[name] == nil {
		l.byName[name] = &caller{arrivals: make(chan io.ReadWriteCloser)}
	}
	return l.byName[name]
}

// ErrPresent means that a switch of that name is connected already.
var ErrPresent = errors.New("a switch of this name is connected already: if that is another one, give this one another --node")

// Serve calls accept for a switch's connection, and offers that to the switch's driver. It returns, and
// closes the connection, when the driver is done with it or ctx ends. The first of a name keeps it: a
// connection that has died soon fails, since the controller keeps sending probes.
func (l *Lobby) Serve(ctx context.Context, name string, accept func() (io.ReadWriteCloser, error)) error {
	c := l.caller(name)
	if !c.isPresent.CompareAndSwap(false, true) {
		return ErrPresent
	}
	defer c.isPresent.Store(false)
	conn, err := accept()
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	select {
	case c.arrivals <- lent{conn, cancel}:
		<-ctx.Done()
	case <-time.After(lobbyTimeout):
	case <-ctx.Done():
	}
	return nil
}

// lent is a connection whose Close asks its owner to close it.
type lent struct {
	io.ReadWriter
	giveBack func()
}

func (c lent) Close() error {
	c.giveBack()
	return nil
}

// Driver returns the driver of a switch that connects to the controller.
func (l *Lobby) Driver(name string) dataplane.Driver { return &callerDriver{caller: l.caller(name)} }

type callerDriver struct {
	abilities
	caller *caller
	// isAbsent means that the switch did not come the last time.
	isAbsent bool
}

// Connect soon reports a switch that does not come. After that it waits as long as it may,
// so that the switch is served the moment that it returns.
func (d *callerDriver) Connect(ctx context.Context, term uint64, events dataplane.Events) (dataplane.Session, error) {
	var timeout <-chan time.Time
	if !d.isAbsent {
		timeout = time.After(redialTime)
	}
	select {
	case conn := <-d.caller.arrivals:
		d.isAbsent = false
		client, err := control.Open(ctx, conn)
		if err != nil {
			return nil, err
		}
		return takeControl(ctx, client, term, events)
	case <-timeout:
	case <-ctx.Done():
	}
	d.isAbsent = true
	return nil, errNotCalled
}
