// A host's frame, which enters a flow, is flooded, or goes to the controller.

#pragma once

#include "flows.h"
#include "transit.h"
#include "trust.h"

#define SECOND 1000000000ULL

// A host can send far more than a process can pass on, and the probes of links share its queue.
// So each port has this many packet-ins a second, for each class of frame, in short bursts.
#define PACKET_IN_RATE 5000
#define PACKET_IN_BURST (SECOND / 5)

// A token bucket that holds a burst's time of frames. It is kept as the time when it will be full again.
INLINE bool within_rate(const struct __sk_buff *skb, __u64 *full_at, __u64 interval, __u64 burst)
{
	__u64 now = bpf_ktime_get_ns(), from = *full_at;
	if (from < now)
		from = now;
	if (from + interval - now > burst)
		return false;
	*full_at = from + interval * packets_in(skb);
	return true;
}

__noinline int packet_in(struct __sk_buff *skb, struct packet *p, __u32 class)
{
	if (!p)
		return -1;
	__u32 slot = p->arrival;
	struct meters *m = bpf_map_lookup_elem(&meters, &slot);
	struct port_counters *counters = counters_of(slot);
	if (!m || !counters || class > CLASSES)
		return -1;
	if (within_rate(skb, &m->packet_ins[class], SECOND / PACKET_IN_RATE, PACKET_IN_BURST))
		return send_to_process(skb, p, false);
	counters->packet_ins_dropped += packets_in(skb);
	return 0;
}

INLINE int wrap_for_links(struct __sk_buff *skb, struct packet *p)
{
	void *data;
	if (wrap(skb, p, 1) || !(data = head(skb, WRAPPING_LENGTH)))
		return -1;
	write_wrapping(data, &p->header, p->nsh);
	return 0;
}

// A packet can only gain wrappings, so it leaves in this order.
enum way { TO_HOSTS, BY_LINKS, BY_DETOURS, WAYS };

__noinline int leave(struct __sk_buff *skb, const struct table *t, struct packet *p, __u32 way)
{
	if (!p)
		return -1;
	if (way == TO_HOSTS)
		return !is_empty(&p->hosts) && send_to_hosts(skb, t, p);
	if (way == BY_DETOURS)
		return !is_empty(&p->detours) && send_by_detours(skb, t, p);
	if (is_empty(&p->links))
		return 0;
	return wrap_for_links(skb, p) || send_to_links(skb, p);
}

// Sends the packet by the slots in p->links.
INLINE int leave_all_ways(struct __sk_buff *skb, const struct table *t, struct packet *p)
{
	sort_slots(t, p, &live.down);
	return leave(skb, t, p, TO_HOSTS) || leave(skb, t, p, BY_LINKS) || leave(skb, t, p, BY_DETOURS);
}

__noinline int load_copy(const struct table *t, struct packet *p, const struct bits *down, __u32 set, __u32 index)
{
	struct bits *header = bpf_map_lookup_elem(&copies, &(struct copy_key){ set, index });
	if (!t || !p || !down || !header)
		return -1;
	p->header = *header;
	match(t, p);
	sort_slots(t, p, down);
	return 0;
}

// Sends each of a flow's copies one way, before any goes the next.
INLINE int leave_in_copies(struct __sk_buff *skb, const struct table *t, struct packet *p, const struct copies *c)
{
	struct bits down = live.down; // were it to change midway, a copy could go twice
	for (__u32 way = 0; way < WAYS; way++) {
		for (__u32 i = 0; i < MAX_COPIES && i < c->count; i++) {
			if (load_copy(t, p, &down, c->set, i) || leave(skb, t, p, way))
				return -1;
		}
	}
	return 0;
}

INLINE int flood(struct __sk_buff *skb, const struct table *t, struct packet *p, __u32 class)
{
	p->header = (struct bits){ .word[3] = t->send_tree };
	p->nsh = NSH_FLOOD | NSH_TTL | NSH_FORMAT;
	__u32 slot = p->arrival;
	struct meters *m = bpf_map_lookup_elem(&meters, &slot);
	struct port_counters *counters = counters_of(slot);
	const struct tree *tree = tree_of(t, p);
	if (!m || !counters || !tree)
		return -1;
	barrier_var(class);
	class %= CLASSES;
	if (!within_rate(skb, &m->floods[class], t->flood_interval, SECOND)) {
		counters->floods_dropped += packets_in(skb);
		return 0;
	}
	bool is_copied = within_rate(skb, &m->copies[class], t->copy_interval, SECOND);
	match_tree(t, p, tree);
	return leave_all_ways(skb, t, p) || (is_copied && send_to_process(skb, p, true));
}

// Applies a host port's VLANs, and reports whether the frame passes.
INLINE bool admit(struct __sk_buff *skb, const struct port_rule *rule, struct packet *p)
{
	__u32 vlan = p->tag.control & VLAN_MASK;
	if (passes_vlan(rule, vlan))
		return true;
	if (vlan || !rule->untagged || show_tag(skb, p, false))
		return false;
	p->tag = (struct tag){ p->tag.type ?: bpf_htons(TYPE_VLAN), p->tag.control | rule->untagged };
	p->tag_is_on = false;
	return true;
}

__noinline int enter(struct __sk_buff *skb, const struct table *t, struct packet *p)
{
	struct headers h = {};
	if (!t || !p || is_tunnel(p->arrival) || parse(skb, &h) || h.type == TYPE_NSH)
		return -1;
	if (has_slot(&t->has_vlans, p->arrival) && !admit(skb, &t->ports[in_slots(p->arrival)], p))
		return -1;

	struct copies c = {};
	bool needs_controller = is_membership(&h) || (resolves_neighbours(&h) && !is_trusted(skb, t, p, &h));
	if (UNLIKELY(needs_controller || !find_flow(skb, p, &h, &c))) {
		__u32 class = flood_class(&h);
		if (!needs_controller && class != CLASSES && t->send_tree && is_trusted(skb, t, p, &h))
			return flood(skb, t, p, class);
		return packet_in(skb, p, class);
	}
	if (UNLIKELY(c.count != 1))
		return leave_in_copies(skb, t, p, &c);
	int slot = match_one(t, p);
	if (!is_sound_link(t, slot))
		return match(t, p) || leave_all_ways(skb, t, p);
	if (!wrap_for_links(skb, p))
		send(skb, p, slot);
	return 0;
}
