package control

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"time"
)

const (
	greetingStart = "yesno Linux switch, protocol "
	greeting      = greetingStart + "1\n"
	// greetingTimeout includes the handshake of TLS.
	greetingTimeout = 20 * time.Second
)

// Conn is one end of a connection. Write may be called by many goroutines, and Read by one.
type Conn[In, Out any] struct {
	conn    io.Closer
	decoder *gob.Decoder
	writing sync.Mutex
	encoder *gob.Encoder
}

// Client is the end of the controller, or of a command.
type Client = Conn[Report, Request]

// Server is the switch's end.
type Server = Conn[Request, Report]

// Dial connects to unix:PATH, or to HOST:PORT with TLS.
func Dial(ctx context.Context, address string, secure *tls.Config) (c *Client, err error) {
	ctx, cancel := context.WithTimeout(ctx, greetingTimeout)
	defer cancel()
	var conn net.Conn
	if path, ok := strings.CutPrefix(address, "unix:"); ok {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
	} else {
		conn, err = (&tls.Dialer{Config: secure}).DialContext(ctx, "tcp", address)
	}
	if err != nil {
		return nil, err
	}
	return greet[Report, Request](ctx, conn)
}

// Open is like Dial, for a connection that the switch has made. After an error that is closed.
func Open(ctx context.Context, conn io.ReadWriteCloser) (*Client, error) {
	return greet[Report, Request](ctx, conn)
}

// Accept takes the switch's end of a connection. After an error that is closed.
func Accept(ctx context.Context, conn io.ReadWriteCloser) (*Server, error) {
	return greet[Request, Report](ctx, conn)
}

func greet[In, Out any](ctx context.Context, conn io.ReadWriteCloser) (*Conn[In, Out], error) {
	ctx, cancel := context.WithTimeout(ctx, greetingTimeout)
	defer cancel()
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	reader := bufio.NewReader(conn)
	_, err := io.WriteString(conn, greeting)
	if err == nil {
		err = readGreeting(reader)
	}
	if !stop() {
		err = fmt.Errorf("waiting for the other end's greeting: %w", context.Cause(ctx))
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &Conn[In, Out]{conn: conn, decoder: gob.NewDecoder(reader), encoder: gob.NewEncoder(conn)}, nil
}

var errStranger = errors.New("the other end does not speak the protocol of yesno's Linux switch")

func readGreeting(reader *bufio.Reader) error {
	for _, want := range []byte(greetingStart) { // so that a stranger is noticed at its first byte
		if got, err := reader.ReadByte(); errors.Is(err, io.EOF) || err == nil && got != want {
			return errStranger
		} else if err != nil {
			return err
		}
	}
	version, err := reader.ReadSlice('\n')
	if own := greeting[len(greetingStart):]; err == nil && string(version) != own {
		return fmt.Errorf("the other end has version %.20q of the protocol, and this one has %s",
			strings.TrimSpace(string(version)), strings.TrimSpace(own))
	}
	return err
}

// Read waits for the next message.
func (c *Conn[In, Out]) Read() (*In, error) {
	message := new(In)
	err := c.decoder.Decode(message)
	if errors.Is(err, io.EOF) {
		err = errors.New("the other end closed the connection")
	}
	return message, err
}

// Write sends a message, and waits while the other end does not read.
func (c *Conn[In, Out]) Write(message *Out) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	return c.encoder.Encode(message)
}

// Close makes every Read and Write return.
func (c *Conn[In, Out]) Close() { c.conn.Close() }

// Call sends one request on a connection that has no other, and waits for its reply. If ctx
// ends first, the connection is closed.
func Call(ctx context.Context, c *Client, request Request) (*Report, error) {
	defer context.AfterFunc(ctx, c.Close)()
	request.ID = 1
	err := c.Write(&request)
	for err == nil {
		var report *Report
		switch report, err = c.Read(); {
		case err != nil:
		case report.Error != "":
			return nil, errors.New(report.Error)
		case report.ID == request.ID:
			return report, nil
		}
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return nil, err
}
