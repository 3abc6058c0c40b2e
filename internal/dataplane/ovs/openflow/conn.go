package openflow

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
)

// frameQueue is how many packet-outs may wait for a slow switch.
const frameQueue = 1024

// ErrClosed is why a connection ended when [Conn.Close] ended it.
var ErrClosed = errors.New("the session was closed")

// Events receives what a switch reports unasked, from one goroutine.
type Events interface {
	// Frame delivers a packet-in, with the table whose rule sent it.
	Frame(table uint8, port uint32, frame []byte)
	PortStatus(port uint32, up bool)
}

// Conn is a connection on which we are the switch's master. It ends when
// another controller becomes master. Its methods are safe for concurrent use.
type Conn struct {
	socket net.Conn
	events Events

	// Only the writer goroutine touches the socket, so that a switch that has
	// stopped reading blocks no caller past its context.
	requests chan []Message
	frames   chan Message

	ctx        context.Context
	cancel     context.CancelCauseFunc
	goroutines sync.WaitGroup

	mu           sync.Mutex
	lastXID      uint32
	transactions map[*transaction]struct{}
}

// Open takes over socket, becomes master of the switch with the given
// generation ID, and reports every port to events. It fails with [ErrStaleRole]
// when the switch has seen a later generation.
func Open(ctx context.Context, socket net.Conn, generation uint64, events Events) (*Conn, error) {
	c := &Conn{
		socket:       socket,
		events:       events,
		requests:     make(chan []Message),
		frames:       make(chan Message, frameQueue),
		transactions: map[*transaction]struct{}{},
	}
	c.ctx, c.cancel = context.WithCancelCause(context.Background())
	c.goroutines.Go(func() { c.fail(c.read()) })
	c.goroutines.Go(func() { c.fail(c.write()) })

	// A stale controller must not get as far as changing the configuration.
	_, err := c.request(ctx, hello(), claimMaster(generation))
	if err == nil {
		_, err = c.request(ctx, setConfig(), describePorts())
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.ctx.Done() }

// Err says why the connection ended, and is nil until then.
func (c *Conn) Err() error { return context.Cause(c.ctx) }

// Close ends the connection, and waits for its goroutines.
func (c *Conn) Close() error {
	c.fail(ErrClosed)
	c.goroutines.Wait()
	return nil
}

func (c *Conn) fail(err error) {
	c.cancel(err)
	c.socket.Close()
}

// Send queues a packet-out. It drops the frame when the queue is full, or when
// no message can hold it, and then returns false.
func (c *Conn) Send(port uint32, frame []byte) bool {
	return len(frame) <= maxSize-packetOutSize && c.trySend(packetOut(port, frame, nil))
}

// SendWrapped is [Conn.Send], but the switch first wraps the frame in NSH and Ethernet.
func (c *Conn) SendWrapped(port uint32, frame []byte) bool {
	actions := wrapActions()
	return len(frame) <= maxSize-packetOutSize-len(actions) && c.trySend(packetOut(port, frame, actions))
}

// trySend queues a message that needs no reply, unless the queue is full.
func (c *Conn) trySend(m Message) bool {
	select {
	case c.frames <- m:
		return true
	default:
		return false
	}
}

func (c *Conn) write() error {
	w := bufio.NewWriterSize(c.socket, 32<<10)
	for {
		// w keeps its first error for Flush.
		select {
		case <-c.Done():
			return nil
		case messages := <-c.requests:
			for _, m := range messages {
				_, _ = w.Write(m)
			}
		case m := <-c.frames:
			_, _ = w.Write(m)
			for range len(c.frames) {
				_, _ = w.Write(<-c.frames)
			}
		}
		if err := w.Flush(); err != nil {
			return fmt.Errorf("writing to the switch: %w", err)
		}
	}
}

func (c *Conn) read() error {
	r := bufio.NewReaderSize(c.socket, 32<<10)
	for handle := checkHello; ; handle = c.handle {
		m, err := readMessage(r)
		if err != nil {
			return fmt.Errorf("reading from the switch: %w", err)
		}
		if err := handle(m); err != nil {
			return err
		}
	}
}

// handle acts on one message. An error ends the connection.
func (c *Conn) handle(m Message) error {
	if m[0] != version {
		return fmt.Errorf("the switch sent OpenFlow version %#x after agreeing on %#x", m[0], version)
	}
	// The list of ports is reported from the reading goroutine, and not by the caller
	// that asked for it, so that it cannot arrive after a newer port status.
	if ports, ok := multipart(m, multipartPortDesc); ok {
		return decodePorts(ports, c.events.PortStatus)
	}
	switch m.kind() {
	case typeEchoRequest:
		c.trySend(newMessage(typeEchoReply, m.body()).withXID(m.xid()))
	case typePacketIn:
		table, port, frame, err := decodePacketIn(m.body())
		if err != nil {
			return err
		}
		c.events.Frame(table, port, frame)
	case typePortStatus:
		return decodePortStatus(m.body(), c.events.PortStatus)
	case typeRoleStatus:
		if len(m.body()) < 4 || be.Uint32(m.body()) != roleMaster {
			return ErrNotMaster
		}
	default:
		if m.kind() == typeError && errors.Is(decodeError(m), ErrNotMaster) {
			return ErrNotMaster
		}
		c.routeReply(m)
	}
	return nil
}
