// Wrapping and unwrapping. internal/dataplane/wire.go describes the format.
//
// A packet that has been wrapped here cannot be unwrapped again: Linux counts the new bytes
// as its MAC header, which no helper shortens. That is also what lets Linux segment it.

#pragma once

#include "packet.h"

enum {
	WRAPPING_LENGTH = 38,
	NSH_AT = 14,

	NSH_FLOOD = 1 << 28,
	NSH_NO_DETOUR = 1 << 29,
	NSH_ON_DETOUR = NSH_FLOOD | NSH_NO_DETOUR,
	NSH_ONE_HOP = 1 << 22,
	NSH_TTL = 63 * NSH_ONE_HOP,
	NSH_FORMAT = 0x060103,

	MAX_TAGS = 4,
};

// Both of these take the header's second word as two halves, on a little-endian machine.
INLINE void read_wrapping(const void *w, struct packet *p)
{
	p->header.word[0] = AT(__u64, w, 0);
	p->header.word[1] = AT(__u32, w, 8) | (__u64)AT(__u32, w, 18) << 32;
	p->header.word[2] = AT(__u64, w, 22);
	p->header.word[3] = AT(__u64, w, 30);
	p->nsh = bpf_ntohl(AT(__be32, w, NSH_AT));
}

INLINE void write_wrapping(void *w, const struct bits *header, __u32 nsh)
{
	AT(__u64, w, 0) = header->word[0];
	AT(__u32, w, 8) = header->word[1];
	AT(__be16, w, TYPE_AT) = bpf_htons(TYPE_NSH);
	AT(__be32, w, NSH_AT) = bpf_htonl(nsh);
	AT(__u32, w, 18) = header->word[1] >> 32;
	AT(__u64, w, 22) = header->word[2];
	AT(__u64, w, 30) = header->word[3];
}

INLINE struct tag tag_of(const struct __sk_buff *skb)
{
	return UNLIKELY(skb->vlan_present) ? (struct tag){ skb->vlan_proto, skb->vlan_tci } : (struct tag){};
}

// Gives the skb of a bare frame its tag, or takes it off. Like all that follow, it returns
// 0 unless it fails.
INLINE int show_tag(struct __sk_buff *skb, struct packet *p, bool on)
{
	if (!p->tag.type || p->tag_is_on == on)
		return 0;
	flush(skb, p);
	p->tag_is_on = on;
	return on ? bpf_skb_vlan_push(skb, p->tag.type, p->tag.control) : bpf_skb_vlan_pop(skb);
}

// Moves a bare frame's tags into its bytes. As one is popped Linux takes out the next, so
// all are popped first.
__noinline int embed_tags(struct __sk_buff *skb, struct packet *p)
{
	if (!p || show_tag(skb, p, false))
		return -1;
	struct tag tags[MAX_TAGS] = { p->tag };
#pragma unroll
	for (int i = 1; i < MAX_TAGS; i++) {
		tags[i] = tag_of(skb);
		if (tags[i].type && bpf_skb_vlan_pop(skb))
			return -1;
	}
#pragma unroll
	for (int i = MAX_TAGS - 1; i >= 0; i--) {
		if (!tags[i].type)
			continue;
		void *data;
		if (bpf_skb_change_head(skb, TAG_LENGTH, 0) || !(data = head(skb, TYPE_AT + TAG_LENGTH)))
			return -1;
		AT(__u32, data, 0) = AT(__u32, data, 4);
		AT(__u64, data, 4) = AT(__u64, data, 8);
		AT(__be16, data, TYPE_AT) = tags[i].type;
		AT(__be16, data, TYPE_AT + 2) = bpf_htons(tags[i].control);
	}
	return skb->vlan_present;
}

// Makes room for wrappings until the packet has at least so many, and leaves it ready to be written.
INLINE int wrap(struct __sk_buff *skb, struct packet *p, int wrappings)
{
	flush(skb, p);
	int more = wrappings - p->wrappings;
	if (more <= 0)
		return 0;
	if (!p->wrappings && p->tag.type && embed_tags(skb, p))
		return -1;
	p->wrappings = wrappings;
	return bpf_skb_change_head(skb, more * WRAPPING_LENGTH, 0);
}

// Makes Linux take a packet for the EtherType that its bytes now have. No helper does that,
// but popping a tag from the bytes does. The first tag only gets there by a second push.
INLINE int reread_type(struct __sk_buff *skb)
{
	return bpf_skb_vlan_push(skb, bpf_htons(TYPE_VLAN), 0) || bpf_skb_vlan_push(skb, bpf_htons(TYPE_VLAN), 0) ||
	       bpf_skb_vlan_pop(skb) || bpf_skb_vlan_pop(skb);
}

// Takes off a wrapping. The frame's tag, from inside or outside that, is left in p and not in the skb.
__noinline int unwrap(struct __sk_buff *skb, struct packet *p)
{
	const int ipv4_length = 20, ipv6_length = 40;
	if (!p)
		return -1;
	flush(skb, p);
	p->tag = tag_of(skb);
	p->tag_is_on = false;
	p->wrappings = 0;
	void *data;
	if ((p->tag.type && bpf_skb_vlan_pop(skb)) || !(data = head(skb, WRAPPING_LENGTH + ETHERNET_LENGTH)))
		return -1;
	__u64 addresses = AT(__u64, data, WRAPPING_LENGTH);
	__u32 more_addresses = AT(__u32, data, WRAPPING_LENGTH + 8);
	__be16 type = AT(__be16, data, WRAPPING_LENGTH + TYPE_AT);
	int removed = WRAPPING_LENGTH;
	if (!p->tag.type && (type == bpf_htons(TYPE_VLAN) || type == bpf_htons(TYPE_SERVICE_VLAN))) {
		if (!(data = head(skb, WRAPPING_LENGTH + ETHERNET_LENGTH + TAG_LENGTH)))
			return -1;
		p->tag = (struct tag){ type, bpf_ntohs(AT(__be16, data, WRAPPING_LENGTH + ETHERNET_LENGTH)) };
		type = AT(__be16, data, WRAPPING_LENGTH + TYPE_AT + TAG_LENGTH);
		removed += TAG_LENGTH;
	}

	// Only an IP packet can be shortened at the front, and only if an IP header's worth is left.
	int left = skb->len - removed - ETHERNET_LENGTH;
	__be16 disguise = type == bpf_htons(TYPE_IPV6) && left >= ipv6_length ? type : bpf_htons(TYPE_IPV4);
	AT(__be16, data, TYPE_AT) = disguise;
	if (reread_type(skb) || (left < ipv4_length && bpf_skb_change_tail(skb, skb->len + ipv4_length, 0)) ||
	    bpf_skb_adjust_room(skb, -removed, BPF_ADJ_ROOM_MAC, BPF_F_ADJ_ROOM_FIXED_GSO) ||
	    (left < ipv4_length && bpf_skb_change_tail(skb, ETHERNET_LENGTH + left, 0)) || !(data = head(skb, ETHERNET_LENGTH)))
		return -1;
	AT(__u64, data, 0) = addresses;
	AT(__u32, data, 8) = more_addresses;
	AT(__be16, data, TYPE_AT) = type;
	return type != disguise && reread_type(skb);
}
