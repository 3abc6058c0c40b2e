package linux

import (
	"context"
	"errors"
	"io"
	"sync"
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
	arrivals chan io.ReadWriteCloser
	hangUp   context.CancelFunc // ends its latest connection
}

func (l *Lobby) callerLocked(name string) *caller {
	if l.byName == nil {
		l.byName = map[string]*caller{}
	}
	name = names.Fold(name)
	if l.byName[name] == nil {
		l.byName[name] = &caller{arrivals: make(chan io.ReadWriteCloser), hangUp: func() {}}
	}
	return l.byName[name]
}

// Serve offers a switch's connection to its driver. It returns, and closes the connection, when
// that is done with it or ctx ends. A newer connection ends it too, since the switch's machine may
// have restarted without closing this one.
func (l *Lobby) Serve(ctx context.Context, name string, conn io.ReadWriteCloser) {
	defer conn.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	l.mu.Lock()
	c := l.callerLocked(name)
	c.hangUp()
	c.hangUp = cancel
	l.mu.Unlock()
	select {
	case c.arrivals <- lent{conn, cancel}:
		<-ctx.Done()
	case <-time.After(lobbyTimeout):
	case <-ctx.Done():
	}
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
func (l *Lobby) Driver(name string) dataplane.Driver { return &callerDriver{lobby: l, name: name} }

type callerDriver struct {
	abilities
	lobby *Lobby
	name  string
	// isAbsent means that the switch did not come the last time.
	isAbsent bool
}

// Connect soon reports a switch that does not come. After that it waits as long as it may,
// so that the switch is served the moment that it returns.
func (d *callerDriver) Connect(ctx context.Context, term uint64, events dataplane.Events) (dataplane.Session, error) {
	d.lobby.mu.Lock()
	arrivals := d.lobby.callerLocked(d.name).arrivals
	d.lobby.mu.Unlock()
	var timeout <-chan time.Time
	if !d.isAbsent {
		timeout = time.After(redialTime)
	}
	select {
	case conn := <-arrivals:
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
