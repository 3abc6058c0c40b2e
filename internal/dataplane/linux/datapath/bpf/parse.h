// Reads a host's frame, as ParseHeaders in internal/dataplane does, and says what kind it is.

#pragma once

#include "packet.h"

enum {
	PROTOCOL_HOP_BY_HOP = 0,
	PROTOCOL_IGMP = 2,
	PROTOCOL_TCP = 6,
	PROTOCOL_UDP = 17,
	PROTOCOL_ROUTING = 43,
	PROTOCOL_FRAGMENT = 44,
	PROTOCOL_ICMPV6 = 58,
	PROTOCOL_DESTINATION_OPTIONS = 60,
	PROTOCOL_OSPF = 89,
	PROTOCOL_PIM = 103,
	PROTOCOL_VRRP = 112,
	PROTOCOL_SCTP = 132,

	MLD_QUERY = 130,
	MLD_DONE = 132,
	ROUTER_SOLICITATION = 133,
	NEIGHBOUR_SOLICITATION = 135,
	NEIGHBOUR_ADVERTISEMENT = 136,
	MLD_V2_REPORT = 143,

	MAX_EXTENSIONS = 2,
};

struct headers {
	struct address source_ip, destination_ip;
	__u8 destination[6], source[6];
	__u16 type;
	__u16 port;
	__u16 payload_at; // 0 if the payload cannot be found
	__u8 family;      // 0 unless the frame has a whole IP header
	__u8 protocol;
	__u8 icmpv6_type;
	bool is_later_fragment;
};

INLINE void parse_ipv4(struct __sk_buff *skb, struct headers *h)
{
	void *data = head(skb, ETHERNET_LENGTH + 20);
	if (!data)
		return;
	void *ip = data + ETHERNET_LENGTH;
	__u32 length = 4 * (AT(__u8, ip, 0) & 0xf);
	if (length < 20 || ETHERNET_LENGTH + length > skb->len)
		return;
	h->family = FAMILY_IPV4;
	h->protocol = AT(__u8, ip, 9);
	h->source_ip.word[0] = AT(__u32, ip, 12);
	h->destination_ip.word[0] = AT(__u32, ip, 16);
	h->is_later_fragment = AT(__be16, ip, 6) & bpf_htons(0x1fff);
	h->payload_at = h->is_later_fragment ? 0 : ETHERNET_LENGTH + length;
}

INLINE bool is_extension(__u8 protocol)
{
	return protocol == PROTOCOL_HOP_BY_HOP || protocol == PROTOCOL_ROUTING || protocol == PROTOCOL_FRAGMENT ||
	       protocol == PROTOCOL_DESTINATION_OPTIONS;
}

INLINE void parse_ipv6(struct __sk_buff *skb, struct headers *h)
{
	__u32 at = ETHERNET_LENGTH + 40;
	void *data = head(skb, at);
	if (!data)
		return;
	void *ip = data + ETHERNET_LENGTH;
	h->family = FAMILY_IPV6;
	h->protocol = AT(__u8, ip, 6);
	h->source_ip = AT(struct address, ip, 8);
	h->destination_ip = AT(struct address, ip, 24);
#pragma unroll
	for (int i = 0; i < MAX_EXTENSIONS; i++) {
		if (!is_extension(h->protocol))
			break;
		struct {
			__u8 next, length;
			__be16 fragment_offset;
			__u32 rest;
		} extension;
		if (bpf_skb_load_bytes(skb, at, &extension, sizeof(extension)))
			return;
		at += sizeof(extension);
		if (h->protocol == PROTOCOL_FRAGMENT)
			h->is_later_fragment = bpf_ntohs(extension.fragment_offset) >> 3;
		else if ((at += 8 * extension.length) > skb->len)
			return;
		h->protocol = extension.next;
		if (h->is_later_fragment)
			return;
	}
	h->payload_at = at;
}

// h is zero at first.
__noinline int parse(struct __sk_buff *skb, struct headers *h)
{
	void *data = head(skb, ETHERNET_LENGTH);
	if (!h || !data)
		return -1;
	AT(__u32, h->destination, 0) = AT(__u32, data, 0);
	AT(__u32, h->destination, 4) = AT(__u32, data, 4);
	AT(__u32, h->destination, 8) = AT(__u32, data, 8);
	h->type = bpf_ntohs(AT(__be16, data, TYPE_AT));
	if (h->type == TYPE_IPV4)
		parse_ipv4(skb, h);
	else if (h->type == TYPE_IPV6)
		parse_ipv6(skb, h);

	__u8 start[4];
	if (!h->payload_at || bpf_skb_load_bytes(skb, h->payload_at, start, sizeof(start)))
		return 0;
	if (h->protocol == PROTOCOL_TCP || h->protocol == PROTOCOL_UDP || h->protocol == PROTOCOL_SCTP)
		h->port = start[2] << 8 | start[3];
	else if (h->protocol == PROTOCOL_ICMPV6 && h->family == FAMILY_IPV6)
		h->icmpv6_type = start[0];
	return 0;
}

INLINE bool is_icmpv6(const struct headers *h, __u8 first, __u8 last)
{
	return h->icmpv6_type >= first && h->icmpv6_type <= last;
}

INLINE bool is_membership(const struct headers *h)
{
	return (h->family == FAMILY_IPV4 && h->protocol == PROTOCOL_IGMP) || is_icmpv6(h, MLD_QUERY, MLD_DONE) ||
	       h->icmpv6_type == MLD_V2_REPORT;
}

INLINE bool resolves_neighbours(const struct headers *h)
{
	return h->type == TYPE_ARP || is_icmpv6(h, NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT);
}

// Reports whether the destination is an IP group other than 224.0.0.0/24 and ff02::/16.
INLINE bool is_wide_group(const struct headers *h)
{
	__u32 start = bpf_ntohl(h->destination_ip.word[0]);
	if (h->family == FAMILY_IPV4)
		return start >> 28 == 0xe && start >> 8 != 0xe00000;
	return start >> 24 == 0xff && start >> 16 != 0xff02;
}

// Returns a flood_class, or CLASSES for what is never flooded.
__noinline int flood_class(const struct headers *h)
{
	if (!h)
		return CLASSES;
	const __u8 *d = h->destination;
	bool for_many = d[0] & 1;
	bool for_one_link = AT(__be32, d, 0) == bpf_htonl(0x0180c200) && !d[4] && d[5] >= 1 && d[5] <= 0xf;
	if (is_membership(h) || for_one_link || (for_many && is_wide_group(h)))
		return CLASSES;
	if (h->type == TYPE_ARP || is_icmpv6(h, ROUTER_SOLICITATION, NEIGHBOUR_ADVERTISEMENT))
		return CLASS_NEIGHBOUR;
	if (!for_many)
		return CLASS_UNICAST;
	if (h->protocol == PROTOCOL_OSPF || h->protocol == PROTOCOL_PIM || h->protocol == PROTOCOL_VRRP)
		return CLASS_ROUTING;
	return CLASS_OTHER;
}
