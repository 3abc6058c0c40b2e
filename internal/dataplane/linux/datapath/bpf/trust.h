// Whether a host's frame is trusted: see StationRule in internal/dataplane.

#pragma once

#include "parse.h"
#include "send.h"

INLINE bool is_unspecified(const struct address *a) { return !(a->word[0] | a->word[1] | a->word[2] | a->word[3]); }

// Puts the address that a frame claims, if any, into a key. It fails for a frame that is never trusted.
INLINE int read_claim(struct __sk_buff *skb, const struct headers *h, struct station_key *key)
{
	const int arp_length = 28, arp_sender_at = 14, target_at = 8;
	key->family = FAMILY_IPV6;
	if (h->type == TYPE_ARP) {
		void *data = head(skb, ETHERNET_LENGTH + arp_length);
		// Its hardware is Ethernet and its protocol IPv4, with addresses of 6 and 4 bytes.
		if (!data || AT(__be32, data, ETHERNET_LENGTH) != bpf_htonl(0x00010800) || AT(__be16, data, ETHERNET_LENGTH + 4) != bpf_htons(0x0604))
			return -1;
		key->family = FAMILY_IPV4;
		key->claim.word[0] = AT(__u32, data, ETHERNET_LENGTH + arp_sender_at);
	} else if (h->icmpv6_type == NEIGHBOUR_ADVERTISEMENT) {
		return bpf_skb_load_bytes(skb, h->payload_at + target_at, &key->claim, sizeof(key->claim)) || is_unspecified(&key->claim);
	} else if (is_icmpv6(h, ROUTER_SOLICITATION, NEIGHBOUR_SOLICITATION)) {
		key->claim = h->source_ip;
	}
	return 0;
}

__noinline int is_shared(const struct table *t, const struct station_key *key)
{
	if (!t || !key)
		return false;
	for (__u32 i = 0; i < MAX_PREFIXES && i < t->prefix_count; i++) {
		const struct prefix *prefix = &t->shared[i];
		__u32 differs = prefix->family ^ key->family;
		EACH_WORD(j) differs |= (key->claim.word[j] & prefix->mask.word[j]) ^ prefix->value.word[j];
		if (!differs)
			return true;
	}
	return false;
}

__noinline int is_trusted(struct __sk_buff *skb, const struct table *t, const struct packet *p, const struct headers *h)
{
	if (!t || !p || !h || !has_slot(&t->hosts, p->arrival))
		return false;
	__u32 vlan = p->tag.control & VLAN_MASK;
	struct station_key key = { .port = live.slots[in_slots(p->arrival)].port };
	__builtin_memcpy(key.mac, h->source, sizeof(key.mac));
	if (!has_station(&key, vlan) || read_claim(skb, h, &key))
		return false;
	return is_unspecified(&key.claim) || has_station(&key, vlan) || is_shared(t, &key);
}
