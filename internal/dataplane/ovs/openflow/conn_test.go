package openflow

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

// recorder keeps events as text.
type recorder []string

func (r *recorder) Frame(table uint8, port uint32, frame []byte) {
	*r = append(*r, fmt.Sprintf("frame %d %q from table %d", port, frame, table))
}
func (r *recorder) PortStatus(port uint32, up bool) { *r = append(*r, fmt.Sprint("port ", port, up)) }

func portDescription(port, config, state uint32) []byte {
	return newMessage(0, port, uint16(48), pad(26), config, state, pad(8)).body()
}

func packetIn(port uint32, frame string) Message {
	// The in_port comes after another field, and the match needs padding.
	return newMessage(typePacketIn, none, uint16(len(frame)), pad(1), uint8(3), pad(8),
		uint16(1), uint16(20), uint32(0x00011004), uint32(7), uint32(0x80000004), port, pad(4), pad(2), []byte(frame))
}

func errorMessage(e Error, xid uint32) Message { return newMessage(typeError, uint32(e)).withXID(xid) }

// script plays a switch that answers barriers, and all else with what reply
// returns. It must run in a synctest bubble.
type script struct {
	net.Conn
	received []Message
}

func open(t *testing.T, events Events, reply func(Message) []Message) (*Conn, *script, error) {
	ours, theirs := net.Pipe()
	s := &script{Conn: theirs}
	go func() {
		for m, err := readMessage(theirs); err == nil; m, err = readMessage(theirs) {
			s.received = append(s.received, m)
			replies := reply(m)
			switch {
			case m.kind() == typeHello && replies == nil:
				replies = []Message{hello()}
			case m.kind() == typeBarrierRequest:
				replies = append(replies, newMessage(typeBarrierReply).withXID(m.xid()))
			}
			s.send(replies...)
		}
	}()
	c, err := Open(t.Context(), ours, 7, events)
	if err == nil {
		t.Cleanup(func() { c.Close() })
	}
	return c, s, err
}

func (s *script) send(messages ...Message) {
	for _, m := range messages {
		_, _ = s.Write(m)
	}
}

func (s *script) count(kind uint8) int {
	synctest.Wait()
	return len(slices.DeleteFunc(slices.Clone(s.received), func(m Message) bool { return m.kind() != kind }))
}

func silent(Message) []Message { return nil }

func TestEvents(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		var got recorder
		_, s, err := open(t, &got, func(m Message) []Message {
			if m.kind() != typeMultipartRequest {
				return nil
			}
			return []Message{newMessage(typeMultipartReply, uint16(multipartPortDesc), pad(6),
				portDescription(1, 0, 4), portDescription(2, 1, 0), portDescription(3, 0, 1)).withXID(m.xid())}
		})
		if want := (recorder{"port 1 true", "port 2 false", "port 3 false"}); err != nil || !slices.Equal(got, want) {
			t.Fatalf("after Open: %q, %v; want %q", got, err, want)
		}
		got = nil
		s.send(packetIn(9, "hello"),
			newMessage(typePortStatus, uint8(2), pad(7), portDescription(3, 0, 0)),
			newMessage(typePortStatus, uint8(1), pad(7), portDescription(1, 0, 0)),
			newMessage(typeEchoRequest, []byte("ping")).withXID(99))
		synctest.Wait()
		if want := (recorder{`frame 9 "hello" from table 3`, "port 3 true", "port 1 false"}); !slices.Equal(got, want) {
			t.Errorf("events %q, want %q", got, want)
		}
		if echo := s.received[len(s.received)-1]; !bytes.Equal(echo, []byte("\x05\x03\x00\x0c\x00\x00\x00\x63ping")) {
			t.Errorf("echo reply %x", echo)
		}
	})
}

func TestOpenFails(t *testing.T) {
	for want, greeting := range map[string]Message{
		"does not offer OpenFlow 1.4": {4, typeHello, 0, 8, 0, 0, 0, 0},
		"add OpenFlow14":              {6, typeHello, 0, 16, 0, 0, 0, 0, 0, 1, 0, 8, 0, 0, 0, 0x50},
		"does not speak OpenFlow":     newMessage(typeEchoRequest),
		"claims a length of 3":        {5, typeHello, 0, 3, 0, 0, 0, 0},
	} {
		testenv.Bubble(t, func(t *testing.T) {
			_, _, err := open(t, new(recorder), func(Message) []Message { return []Message{greeting} })
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}

func TestStaleControllerChangesNothing(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		_, s, err := open(t, new(recorder), func(m Message) []Message {
			if m.kind() == typeRoleRequest {
				return []Message{errorMessage(ErrStaleRole, m.xid())}
			}
			return nil
		})
		if !errors.Is(err, ErrStaleRole) || s.count(typeSetConfig) != 0 {
			t.Errorf("got %v after %d set-configs", err, s.count(typeSetConfig))
		}
	})
}

func TestConnectionEnds(t *testing.T) {
	for _, test := range []struct {
		message Message
		want    error
	}{
		{newMessage(typeRoleStatus, uint32(3), pad(12)), ErrNotMaster},
		{errorMessage(ErrNotMaster, 0), ErrNotMaster},
		{newMessage(typePacketIn, pad(17)), errMalformed},
	} {
		testenv.Bubble(t, func(t *testing.T) {
			c, s, _ := open(t, new(recorder), silent)
			s.send(test.message)
			<-c.Done()
			if _, err := c.Commit(t.Context(), nil); !errors.Is(err, test.want) || !errors.Is(c.Err(), test.want) {
				t.Errorf("Commit: %v; Err: %v; want %v", err, c.Err(), test.want)
			}
		})
	}
}

func TestBundleWithRejectedMessageIsNotCommitted(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		const badPort = Error(2<<16 | 4)
		c, s, _ := open(t, new(recorder), func(m Message) []Message {
			if m.kind() == typeBundleAdd && bytes.HasSuffix(m, []byte("bad")) {
				return []Message{errorMessage(badPort, m.xid())}
			}
			return nil
		})
		good, bad := newMessage(typeFlowMod), newMessage(typeFlowMod, []byte("bad"))
		rejected, err := c.Commit(t.Context(), []Message{good, bad, good, bad})
		if want := []Rejection{{1, badPort}, {3, badPort}}; err != nil || !slices.Equal(rejected, want) {
			t.Fatalf("got %v, %v; want %v", rejected, err, want)
		}
		if n, last := s.count(typeBundleControl), s.received[len(s.received)-1]; n != 2 || be.Uint16(last.body()[4:]) != bundleDiscard {
			t.Errorf("%d bundle controls, and last %x; want an open and a discard", n, last)
		}
	})
}

func TestHungSwitchBlocksNobody(t *testing.T) {
	testenv.Bubble(t, func(t *testing.T) {
		wake := make(chan struct{})
		c, s, _ := open(t, new(recorder), func(m Message) []Message {
			if m.kind() == typePacketOut {
				<-wake
			}
			return nil
		})
		c.Send(1, make([]byte, maxSize))
		c.Send(1, make([]byte, maxSize-packetOutSize))
		synctest.Wait()
		c.Send(1, make([]byte, 60))
		synctest.Wait()
		for range 3 * frameQueue {
			c.Send(1, make([]byte, 60))
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := c.Rules(ctx, AllTables, 0, 0); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("while hung: %v", err)
		}
		close(wake)
		if _, err := c.Rules(t.Context(), AllTables, 0, 0); err != nil {
			t.Errorf("afterwards: %v", err)
		}
		if n := s.count(typePacketOut); n != 2+frameQueue {
			t.Errorf("%d frames arrived, want %d", n, 2+frameQueue)
		}
	})
}
