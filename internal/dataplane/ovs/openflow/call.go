package openflow

import (
	"context"
	"math"
)

// A call owns a run of transaction IDs, and gathers the replies that carry
// them. The last ID is for its barriers.
type call struct {
	conn        *Conn
	first, last uint32
	replies     []Message // guarded by conn.mu
	barrier     chan struct{}
}

// begin starts a call with n transaction IDs for its requests. None is 0, which
// events and packet-outs carry.
func (c *Conn) begin(n int) *call {
	c.mu.Lock()
	defer c.mu.Unlock()
	if uint64(c.lastXID)+uint64(n)+1 > math.MaxUint32 {
		c.lastXID = 0
	}
	k := &call{conn: c, first: c.lastXID + 1, last: c.lastXID + uint32(n) + 1, barrier: make(chan struct{}, 1)}
	c.lastXID = k.last
	c.calls[k] = struct{}{}
	return k
}

func (k *call) finish() {
	k.conn.mu.Lock()
	defer k.conn.mu.Unlock()
	delete(k.conn.calls, k)
}

// deliver hands a reply to its call, if that is still waiting.
func (c *Conn) deliver(m Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for k := range c.calls {
		switch {
		case m.xid() < k.first || m.xid() > k.last:
		case m.kind() == typeBarrierReply:
			select {
			case k.barrier <- struct{}{}:
			default:
			}
		default:
			k.replies = append(k.replies, m)
		}
	}
}

// exchange sends requests and a barrier, and returns all that the switch said
// before it answered the barrier.
func (k *call) exchange(ctx context.Context, requests ...Message) ([]Message, error) {
	c := k.conn
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	requests = append(requests, newMessage(typeBarrierRequest).withXID(k.last))
	for queue := c.requests; ; queue = nil {
		select {
		case queue <- requests:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-c.Done():
			return nil, c.Err()
		case <-k.barrier:
			c.mu.Lock()
			replies := k.replies
			k.replies = nil
			c.mu.Unlock()
			return replies, nil
		}
	}
}

// ask is one exchange, in which any error message fails the whole.
func (c *Conn) ask(ctx context.Context, requests ...Message) ([]Message, error) {
	k := c.begin(1)
	defer k.finish()
	for _, m := range requests {
		m.withXID(k.first)
	}
	replies, err := k.exchange(ctx, requests...)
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
	replies, err := c.ask(ctx, requests...)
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
