// A wrapped frame from another switch.

#pragma once

#include "match.h"
#include "send.h"

INLINE int read_arrival(struct __sk_buff *skb, struct packet *p)
{
	void *data = head(skb, WRAPPING_LENGTH);
	if (!data || skb->protocol != bpf_htons(TYPE_NSH))
		return -1;
	read_wrapping(data, p);
	p->wrappings = 1;
	return (p->nsh & (NSH_ONE_HOP - 1)) != NSH_FORMAT || !(p->nsh & NSH_TTL);
}

// Takes a frame off its detour, as if it had arrived by the link that it went round.
__noinline int end_detour(struct __sk_buff *skb, const struct table *t, struct packet *p)
{
	if (!t || !p)
		return -1;
	p->links = t->has_end;
	TAKE_EACH(slot, &p->links) {
		const struct port_rule *rule = &t->ports[in_slots(slot)];
		if (rule->end_from == p->arrival && covers(&p->header, &rule->end_header) && covers(&rule->end_header, &p->header)) {
			p->arrival = slot;
			return unwrap(skb, p) || show_tag(skb, p, true) || read_arrival(skb, p);
		}
	}
	return -1;
}

// Returns the tree that a flood's header names, or NULL.
INLINE const struct tree *tree_of(const struct table *t, const struct packet *p)
{
#pragma unroll
	for (int i = 0; i < MAX_TREES; i++) {
		if (t->trees[i].id && t->trees[i].id == p->header.word[3])
			return &t->trees[i];
	}
	return NULL;
}

// Sets p->links to the slots of a flood, of whatever kind.
INLINE void match_tree(const struct table *t, struct packet *p, const struct tree *tree)
{
	EACH_WORD(i) p->links.word[i] = tree->links.word[i] | t->flooded_hosts.word[i];
}

// Writes the new TTL, and corrects the sum of the packet's bytes if the NIC gave one.
INLINE int write_ttl(struct __sk_buff *skb, const struct packet *p)
{
	void *data = head(skb, WRAPPING_LENGTH);
	if (!data)
		return -1;
	__u64 change = (__u64)bpf_htonl(p->nsh) + (__u32)~AT(__be32, data, NSH_AT);
	AT(__be32, data, NSH_AT) = bpf_htonl(p->nsh);
	bpf_csum_update(skb, change + (change >> 32));
	return 0;
}

// Sends a packet by any number of ports. In this order it is unwrapped before it is wrapped, if at all.
__noinline int replicate(struct __sk_buff *skb, const struct table *t, struct packet *p)
{
	if (!t || !p)
		return -1;
	if ((p->nsh & NSH_ON_DETOUR) == NSH_FLOOD) {
		const struct tree *tree = tree_of(t, p);
		if (!tree || !has_slot(&tree->links, p->arrival))
			return -1;
		if (tree->renews_ttl)
			p->nsh |= NSH_TTL;
		match_tree(t, p, tree);
	} else {
		match(t, p);
	}
	sort_slots(t, p, &live.down);
	return write_ttl(skb, p) || send_to_links(skb, p) || (!is_empty(&p->hosts) && send_to_hosts(skb, t, p)) ||
	       send_by_detours(skb, t, p);
}

INLINE void transit(struct __sk_buff *skb, const struct table *t, struct packet *p)
{
	if (UNLIKELY(read_arrival(skb, p)))
		return;
	if (UNLIKELY((p->nsh & (NSH_ON_DETOUR | NSH_TTL)) == (NSH_ON_DETOUR | NSH_ONE_HOP)) && end_detour(skb, t, p))
		return;
	p->nsh -= NSH_ONE_HOP;
	int slot = p->nsh & NSH_FLOOD ? -1 : match_one(t, p); // a detour has that flag too
	if (LIKELY(is_sound_link(t, slot) && p->nsh & NSH_TTL)) {
		if (LIKELY(!write_ttl(skb, p)))
			send(skb, p, slot);
	} else if (slot < 0 || !has_slot(&t->hosts, slot)) {
		replicate(skb, t, p);
	} else if (!unwrap(skb, p)) {
		send_to_host(skb, t, p, slot);
	}
}
