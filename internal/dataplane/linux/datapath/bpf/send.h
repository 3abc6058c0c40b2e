// How a packet leaves: to hosts, by links, round links, and to the switch's process.

#pragma once

#include "tunnel.h"
#include "wrap.h"

// Sorts the slots in p->links into the three ways of leaving. down is the slots without carrier.
INLINE void sort_slots(const struct table *t, struct packet *p, const struct bits *down)
{
	__u64 to_hosts = (p->nsh & NSH_ON_DETOUR) == NSH_ON_DETOUR ? 0 : ~0ULL;
	__u64 to_links = p->nsh & NSH_TTL ? ~0ULL : 0;
	__u64 to_detours = p->nsh & NSH_NO_DETOUR ? 0 : ~0ULL;
	p->links.word[in_slots(p->arrival) / 64] &= ~(1ULL << p->arrival % 64);
	EACH_WORD(i) {
		__u64 links = p->links.word[i] & t->fabric.word[i] & to_links;
		p->hosts.word[i] = p->links.word[i] & t->hosts.word[i] & to_hosts;
		p->detours.word[i] = links & t->has_detour.word[i] & (t->active_detour.word[i] | down->word[i]) & to_detours;
		p->links.word[i] = links ^ p->detours.word[i];
	}
}

// Reports whether a slot, which may be -1, is a link that certainly needs no detour.
INLINE bool is_sound_link(const struct table *t, int slot)
{
	__u32 i = in_slots(slot) / 64;
	return slot >= 0 && (t->fabric.word[i] & ~(t->active_detour.word[i] | live.down.word[i])) >> (__u32)slot % 64 & 1;
}

// Sends the packet as it is.
INLINE void send(struct __sk_buff *skb, struct packet *p, __u32 slot)
{
	__u32 ifindex = live.slots[in_slots(slot)].ifindex;
	struct port_counters *counters = counters_of(slot);
	if (UNLIKELY(!ifindex || !counters))
		return;
	flush(skb, p);
	p->pending = aim(skb, slot, ifindex);
	add_to(&counters->sent, skb);
}

__noinline int send_to_link(struct __sk_buff *skb, struct packet *p, __u32 slot)
{
	if (p)
		send(skb, p, slot);
	return 0;
}

__noinline int send_to_links(struct __sk_buff *skb, struct packet *p)
{
	if (p)
		TAKE_EACH(slot, &p->links) send_to_link(skb, p, slot);
	return 0;
}

INLINE bool passes_vlan(const struct port_rule *rule, __u32 vlan)
{
	vlan &= VLAN_MASK;
	return rule->vlans[vlan / 8] >> vlan % 8 & 1;
}

// Looks for a station or its claim, in the key's VLAN and then in any.
INLINE bool has_station(struct station_key *key, __u32 vlan)
{
	key->vlan = ONE_VLAN | vlan;
	if (bpf_map_lookup_elem(&stations, key))
		return true;
	key->vlan = 0;
	return bpf_map_lookup_elem(&stations, key);
}

// A flood for one MAC address leaves only where that station is.
INLINE bool wants_flood(struct __sk_buff *skb, __u32 slot, __u32 vlan)
{
	struct station_key key = { .port = live.slots[in_slots(slot)].port };
	return !bpf_skb_load_bytes(skb, 0, key.mac, sizeof(key.mac)) && (key.mac[0] & 1 || has_station(&key, vlan));
}

__noinline int send_to_host(struct __sk_buff *skb, const struct table *t, struct packet *p, __u32 slot)
{
	if (!t || !p)
		return -1;
	const struct port_rule *rule = &t->ports[in_slots(slot)];
	__u32 vlan = p->tag.control & VLAN_MASK;
	if ((has_slot(&t->has_vlans, slot) && !passes_vlan(rule, vlan)) || (p->nsh & NSH_FLOOD && !wants_flood(skb, slot, vlan)))
		return 0;
	if (show_tag(skb, p, !vlan || vlan != rule->untagged))
		return -1;
	send(skb, p, slot);
	return 0;
}

__noinline int send_to_hosts(struct __sk_buff *skb, const struct table *t, struct packet *p)
{
	if (!p || (p->wrappings && unwrap(skb, p)))
		return -1;
	TAKE_EACH(slot, &p->hosts) {
		if (send_to_host(skb, t, p, slot))
			return -1;
	}
	return 0;
}

__noinline int send_round(struct __sk_buff *skb, const struct table *t, struct packet *p, __u32 slot)
{
	if (!t || !p)
		return -1;
	const struct port_rule *rule = &t->ports[in_slots(slot)];
	if (!rule->detour_hops)
		return 0;
	void *data;
	if (wrap(skb, p, 2) || !(data = head(skb, 2 * WRAPPING_LENGTH)))
		return -1;
	write_wrapping(data, &rule->detour_header, NSH_ON_DETOUR | rule->detour_hops * NSH_ONE_HOP | NSH_FORMAT);
	write_wrapping(data + WRAPPING_LENGTH, &p->header, p->nsh);
	send(skb, p, rule->detour_via);
	return 0;
}

INLINE int send_by_detours(struct __sk_buff *skb, const struct table *t, struct packet *p)
{
	TAKE_EACH(slot, &p->detours) {
		if (send_round(skb, t, p, slot))
			return -1;
	}
	return 0;
}

// Sends the packet to the switch's process, and so is the last thing done to it. The tap has no
// offloads, so on the way Linux finishes the checksums and segments that a host left to it.
__noinline int send_to_process(struct __sk_buff *skb, struct packet *p, int is_copy)
{
	void *data;
	if (!p || wrap(skb, p, 1) || !(data = head(skb, ETHERNET_LENGTH)))
		return -1;
	AT(__be16, data, LABEL_PORT_AT) = bpf_htons(live.slots[in_slots(p->arrival)].port);
	AT(__u8, data, LABEL_IS_COPY_AT) = is_copy;
	AT(__u8, data, LABEL_LENGTH_AT) = p->wrappings * WRAPPING_LENGTH;
	AT(__be16, data, TYPE_AT) = bpf_htons(LABEL_TYPE);
	p->pending = live.tap;
	return 0;
}
