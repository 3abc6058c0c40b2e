// Finds the flow of a host's frame.

#pragma once

#include "parse.h"
#include "wrap.h"

// The kinds of key, in the order in which they are tried. Each has two ranks, as Rank in
// internal/dataplane numbers them: one for the frame's VLAN, and then one for any.
enum kind { IP_PORT, IP_PROTOCOL, IP_ALONE, MAC_PORT, MAC_PROTOCOL, MAC_ALONE, IP_SOURCE, KINDS };

// What a packet needs of its flow, beside the header and flags that go into struct packet.
struct copies {
	__u32 set, count;
};

// Fills a zero key, and reports whether the frame can match one of that kind.
INLINE bool make_key(struct flow_key *key, const struct headers *h, __u32 kind)
{
	if (kind >= MAC_PORT && kind <= MAC_ALONE) {
		key->destination.word[0] = AT(__u32, h->destination, 0);
		key->destination.word[1] = AT(__u16, h->destination, 4);
		kind -= MAC_PORT;
	} else if (h->family) {
		key->destination = h->destination_ip;
		key->flags = h->family;
	} else {
		return false;
	}
	switch (kind) {
	case IP_PORT:
		key->protocol = h->is_later_fragment && h->family == FAMILY_IPV6 ? PROTOCOL_FRAGMENT : h->protocol;
		key->destination_port = h->port;
		key->flags |= h->is_later_fragment * LATER_FRAGMENTS;
		return h->port || h->is_later_fragment;
	case IP_PROTOCOL:
		key->protocol = h->protocol;
		return h->protocol;
	case IP_SOURCE:
		key->source = h->source_ip;
		key->flags |= HAS_SOURCE;
	}
	return true;
}

// Reports whether a flow with a key of one rank takes the frame, and counts it there.
__noinline int try_rank(struct __sk_buff *skb, struct packet *p, const struct headers *h, struct copies *out, __u32 rank)
{
	struct flow_key key = {};
	if (!p || !h || !out || !make_key(&key, h, rank / 2))
		return false;
	key.port = live.slots[in_slots(p->arrival)].port;
	key.vlan = rank % 2 ? 0 : ONE_VLAN | (p->tag.control & VLAN_MASK);
	struct flow *flow = bpf_map_lookup_elem(&flows, &key);
	if (!flow)
		return false;
	__u32 index = flow->counter, packets = packets_in(skb), bytes = bytes_in(skb);
	struct counter *counter = bpf_map_lookup_elem(&flow_counters, &index);
	if (!counter)
		return false;

	// The lock covers the counter too.
	bpf_spin_lock(&flow->lock);
	p->header = flow->header;
	p->nsh = flow->no_detour * NSH_NO_DETOUR | NSH_TTL | NSH_FORMAT;
	*out = (struct copies){ flow->set, flow->count };
	counter->packets += packets;
	counter->bytes += bytes;
	bpf_spin_unlock(&flow->lock);
	return true;
}

INLINE bool find_flow(struct __sk_buff *skb, struct packet *p, const struct headers *h, struct copies *out)
{
	for (__u32 rank = 0, ranks = live.ranks; rank < 2 * KINDS; rank++) {
		if (ranks >> rank & 1 && try_rank(skb, p, h, out, rank))
			return true;
	}
	return false;
}
