package embedded

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"sync"
)

// Control is the state of a switch's control channel. The switch forwards in
// all of them.
type Control int

const (
	// ControlUp is a channel that works.
	ControlUp Control = iota
	// ControlCut closes the connections, and refuses new ones.
	ControlCut
	// ControlHung keeps connections open, and holds back all bytes until the
	// channel is up again.
	ControlHung
)

// SetControl changes the state of the control channel.
func (s *Switch) SetControl(c Control) {
	s.mu.Lock()
	s.control = c
	s.mu.Unlock()
	if c == ControlHung {
		resumed := make(chan struct{})
		s.resumed.CompareAndSwap(nil, &resumed)
		return
	}
	if c == ControlCut {
		s.closeConns()
	}
	if resumed := s.resumed.Swap(nil); resumed != nil {
		close(*resumed)
	}
}

func (s *Switch) closeConns() {
	s.mu.Lock()
	conns := slices.Collect(maps.Keys(s.conns))
	s.mu.Unlock()
	for _, c := range conns {
		c.Close()
	}
}

// refusesLocked reports whether the switch takes no connection.
func (s *Switch) refusesLocked() bool { return s.stopped || s.control == ControlCut }

// Dial opens a connection, through memory, to the switch's P4Runtime server.
func (s *Switch) Dial(ctx context.Context) (net.Conn, error) {
	s.mu.Lock()
	refused := s.refusesLocked()
	s.mu.Unlock()
	if refused {
		return nil, errors.New("connection refused")
	}
	return s.memory.DialContext(ctx)
}

// Serve also answers P4Runtime on a listener, which it closes with the fabric.
func (s *Switch) Serve(l net.Listener) {
	// Serve fails only when the listener is closed.
	s.serving.Go(func() { _ = s.server.Serve(faultyListener{l, s}) })
}

// faultyListener subjects its connections to the switch's [Control].
type faultyListener struct {
	net.Listener
	s *Switch
}

func (l faultyListener) Accept() (net.Conn, error) {
	for {
		inner, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		conn := &faultyConn{Conn: inner, s: l.s, closed: make(chan struct{})}
		l.s.mu.Lock()
		refused := l.s.refusesLocked()
		l.s.conns[conn] = true
		l.s.mu.Unlock()
		if !refused {
			return conn, nil
		}
		conn.Close()
	}
}

type faultyConn struct {
	net.Conn
	s       *Switch
	closing sync.Once
	closed  chan struct{}
}

func (c *faultyConn) waitWhileHung() error {
	resumed := c.s.resumed.Load()
	if resumed == nil {
		return nil
	}
	select {
	case <-*resumed:
		return nil
	case <-c.closed:
		return net.ErrClosed
	}
}

func (c *faultyConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if err := c.waitWhileHung(); err != nil {
		return 0, err
	}
	return n, err
}

func (c *faultyConn) Write(b []byte) (int, error) {
	if err := c.waitWhileHung(); err != nil {
		return 0, err
	}
	return c.Conn.Write(b)
}

func (c *faultyConn) Close() error {
	c.closing.Do(func() { close(c.closed) })
	c.s.mu.Lock()
	delete(c.s.conns, c)
	c.s.mu.Unlock()
	return c.Conn.Close()
}
