package openflow

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
)

// Rejection names a message that kept a bundle from being committed.
type Rejection struct {
	Index int
	Cause error
}

// Commit applies flow-mods all at once, or none of them. When the switch
// objects to particular ones it returns those, and has changed nothing. The
// switch stops at the first that it has no room for.
func (c *Conn) Commit(ctx context.Context, mods []Message) ([]Rejection, error) {
	k := c.begin(len(mods) + 1)
	defer k.finish()
	id, controlXID := k.first, k.first+uint32(len(mods))

	requests := append(make([]Message, 0, len(mods)+2), bundleControl(id, bundleOpen).withXID(controlXID))
	for i, m := range mods {
		requests = append(requests, bundleAdd(id, k.first+uint32(i), m))
	}
	// The commit waits for a round trip, because Open vSwitch would otherwise
	// commit a bundle without the messages that it could not add. A bundle
	// that is left open expires.
	rejected, err := k.objections(ctx, len(mods), requests...)
	if err != nil {
		return nil, err
	}
	if len(rejected) > 0 {
		c.offer(bundleControl(id, bundleDiscard))
		return rejected, nil
	}
	return k.objections(ctx, len(mods), bundleControl(id, bundleCommit).withXID(controlXID))
}

// objections is an exchange that returns the errors for the call's first n
// transaction IDs, or failing that any other error.
func (k *call) objections(ctx context.Context, n int, requests ...Message) ([]Rejection, error) {
	replies, err := k.exchange(ctx, requests...)
	var rejected []Rejection
	for _, m := range replies {
		if m.kind() != typeError {
			continue
		}
		if i := int(m.xid() - k.first); i < n {
			rejected = append(rejected, Rejection{i, decodeError(m)})
		} else if len(rejected) == 0 {
			return nil, fmt.Errorf("the switch refused a bundle: %w", decodeError(m))
		}
	}
	return rejected, err
}

// ReceiveBundle plays the switch for a client that sends one bundle, and
// returns the messages in it.
func ReceiveBundle(client io.ReadWriter) ([]Message, error) {
	var mods []Message
	r := bufio.NewReaderSize(client, 64<<10)
	for committed := false; !committed; {
		m, err := readMessage(r)
		if err != nil {
			return nil, err
		}
		var reply Message
		switch b := m.body(); {
		case m.kind() == typeHello:
			reply = hello()
		case m.kind() == typeBarrierRequest:
			reply = newMessage(typeBarrierReply)
		case m.kind() == typeBundleAdd && len(b) >= 8+headerSize:
			mods = append(mods, Message(b[8:]))
			continue
		case m.kind() == typeBundleControl && len(b) >= 8:
			action := be.Uint16(b[4:])
			reply, committed = bundleControl(be.Uint32(b), action+1), action == bundleCommit
		default:
			return nil, errors.New("the client sent something other than a bundle")
		}
		if _, err := client.Write(reply.withXID(m.xid())); err != nil {
			return nil, err
		}
	}
	return mods, nil
}
