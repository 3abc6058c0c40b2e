package openflow

import (
	"context"
	"math"
)

// A transaction owns a range of OpenFlow transaction IDs, and collects the replies
// that carry them. The last ID is for its barriers.
type transaction struct {
	conn        *Conn
	first, last uint32
	replies     []Message // guarded by conn.mu
	barrier     chan struct{}
}

// begin starts a transaction with n IDs for its requests. ID 0 is never used,
// because events and packet-outs carry it.
func (c *Conn) begin(n int) *transaction {
	c.mu.Lock()
	defer c.mu.Unlock()
	if uint64(c.lastXID)+uint64(n)+1 > math.MaxUint32 {
		c.lastXID = 0
	}
	tx := &transaction{conn: c, first: c.lastXID + 1, last: c.lastXID + uint32(n) + 1, barrier: make(chan struct{}, 1)}
	c.lastXID = tx.last
	c.transactions[tx] = struct{}{}
	return tx
}

func (tx *transaction) finish() {
	tx.conn.mu.Lock()
	defer tx.conn.mu.Unlock()
	delete(tx.conn.transactions, tx)
}

// routeReply hands a reply to its transaction, if that is still waiting.
func (c *Conn) routeReply(m Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for tx := range c.transactions {
		switch {
		case m.xid() < tx.first || m.xid() > tx.last:
		case m.kind() == typeBarrierReply:
			select {
			case tx.barrier <- struct{}{}:
			default:
			}
		default:
			tx.replies = append(tx.replies, m)
		}
	}
}

// exchange sends requests and a barrier, and returns all that the switch said
// before it answered the barrier.
func (tx *transaction) exchange(ctx context.Context, requests ...Message) ([]Message, error) {
	c := tx.conn
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	requests = append(requests, newMessage(typeBarrierRequest).withXID(tx.last))
	for queue := c.requests; ; queue = nil {
		select {
		case queue <- requests:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-c.Done():
			return nil, c.Err()
		case <-tx.barrier:
			c.mu.Lock()
			replies := tx.replies
			tx.replies = nil
			c.mu.Unlock()
			return replies, nil
		}
	}
}

// request sends requests in a transaction of their own, and returns the replies. It
// fails if any reply is an error.
func (c *Conn) request(ctx context.Context, requests ...Message) ([]Message, error) {
	tx := c.begin(1)
	defer tx.finish()
	for _, m := range requests {
		m.withXID(tx.first)
	}
	replies, err := tx.exchange(ctx, requests...)
	for _, m := range replies {
		if m.kind() == typeError {
			return nil, decodeError(m)
		}
	}
	return replies, err
}

// Rules reads the rules of a table whose cookie equals one of cookies in the
// bits of mask. Open vSwitch has an index for a full mask.
func (c *Conn) Rules(ctx context.Context, table uint8, mask uint64, cookies ...uint64) ([]Rule, error) {
	requests := make([]Message, len(cookies))
	for i, cookie := range cookies {
		requests[i] = describeRules(table, cookie, mask)
	}
	replies, err := c.request(ctx, requests...)
	if err != nil {
		return nil, err
	}
	var rules []Rule
	for _, m := range replies {
		b, ok := multipart(m, multipartFlow)
		if !ok {
			return nil, errMalformed
		}
		if rules, err = appendRules(rules, b); err != nil {
			return nil, err
		}
	}
	return rules, nil
}
