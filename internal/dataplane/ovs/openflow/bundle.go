package openflow

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
)

// Rejection names a flow-mod or meter-mod that the switch would not take.
type Rejection struct {
	Index int
	Cause error
}

// Commit applies flow-mods all at once, or none of them. When the switch rejects
// some, Commit returns those, and nothing has changed. If a table is full, the
// switch names only the first flow-mod that does not fit.
func (c *Conn) Commit(ctx context.Context, mods []Message) ([]Rejection, error) {
	tx := c.begin(len(mods) + 1)
	defer tx.finish()
	id, controlXID := tx.first, tx.first+uint32(len(mods))

	requests := append(make([]Message, 0, len(mods)+2), bundleControl(id, bundleOpen).withXID(controlXID))
	for i, m := range mods {
		requests = append(requests, bundleAdd(id, tx.first+uint32(i), m))
	}
	// The commit waits for a round trip, because Open vSwitch would otherwise
	// commit a bundle without the messages that it could not add. A bundle
	// that is left open expires.
	rejected, err := tx.exchangeMods(ctx, len(mods), requests...)
	if err != nil {
		return nil, err
	}
	if len(rejected) > 0 {
		c.trySend(bundleControl(id, bundleDiscard))
		return rejected, nil
	}
	return tx.exchangeMods(ctx, len(mods), bundleControl(id, bundleCommit).withXID(controlXID))
}

// exchangeMods is exchange for flow-mods or meter-mods. An error reply to one of
// the transaction's first n IDs, which are theirs, is a rejection. Any other
// error reply fails the call, unless a rejection came first.
func (tx *transaction) exchangeMods(ctx context.Context, n int, requests ...Message) ([]Rejection, error) {
	replies, err := tx.exchange(ctx, requests...)
	var rejected []Rejection
	for _, m := range replies {
		if m.kind() != typeError {
			continue
		}
		if i := int(m.xid() - tx.first); i < n {
			rejected = append(rejected, Rejection{i, decodeError(m)})
		} else if len(rejected) == 0 {
			return nil, fmt.Errorf("the switch refused a bundle: %w", decodeError(m))
		}
	}
	return rejected, err
}

// ReceiveBundle acts as the switch for a client that sends one bundle, and returns
// the messages in it.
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
