// The Linux switch's data plane: a TC program on the ingress of each port. It does what
// package dataplane asks of a switch, and no frame goes on to the machine's own stack.

#include "enter.h"

char program_license[] SEC("license") = "Apache-2.0";

// The first four bytes of EchoRequest and EchoReply, and the last two of each.
enum { ECHO_START = 0x02796573, ECHO_REQUEST = 0x6e01, ECHO_REPLY = 0x6e02 };

__noinline int take_lldp(struct __sk_buff *skb, struct packet *p, int from_fabric)
{
	void *data = head(skb, ETHERNET_LENGTH);
	if (!p || !data)
		return -1;
	if (!from_fabric)
		return packet_in(skb, p, CLASSES);
	if (AT(__be32, data, 0) != bpf_htonl(ECHO_START) || AT(__be16, data, 4) != bpf_htons(ECHO_REQUEST))
		return send_to_process(skb, p, false);
	AT(__be16, data, 4) = bpf_htons(ECHO_REPLY);
	p->pending = aim(skb, p->arrival, live.slots[in_slots(p->arrival)].ifindex);
	return 0;
}

// Returns an interface's slot, or -1.
__noinline int search_slots(__u32 ifindex)
{
	for (int slot = 0; slot < MAX_SLOTS; slot++) {
		if (live.slots[slot].ifindex == ifindex)
			return slot;
	}
	return -1;
}

SEC("tc")
int yesno_switch(struct __sk_buff *skb)
{
	__u32 ifindex = skb->ifindex;
	int slot = live.slot_hints[ifindex % SLOT_HINTS];
	if (UNLIKELY(live.slots[slot].ifindex != ifindex)) {
		bool by_tunnel = ifindex == live.tunnel_device;
		if ((slot = by_tunnel ? find_tunnel(skb) : search_slots(ifindex)) < 0)
			return by_tunnel ? TC_ACT_SHOT : TC_ACT_UNSPEC; // the interface is no longer a port
	}

	struct packet p = { .arrival = slot, .tag = tag_of(skb), .tag_is_on = true };
	__u32 zero = 0;
	void *table_map = bpf_map_lookup_elem(&tables, &zero);
	const struct table *t = table_map ? bpf_map_lookup_elem(table_map, &zero) : NULL;
	struct port_counters *counters = counters_of(p.arrival);
	if (UNLIKELY(!t || !counters))
		return TC_ACT_SHOT;

	bool from_fabric = has_slot(&t->fabric, p.arrival);
	if (UNLIKELY(skb->protocol == bpf_htons(TYPE_LLDP))) {
		take_lldp(skb, &p, from_fabric);
	} else {
		add_to(&counters->received, skb);
		if (LIKELY(from_fabric))
			transit(skb, t, &p);
		else
			enter(skb, t, &p);
	}
	return p.pending ? bpf_redirect(p.pending, 0) : TC_ACT_SHOT;
}

// These let bpf2go see the types that no map names.
const struct table *unused_table SEC(".data.unused");
const enum limit *unused_limit SEC(".data.unused");
const enum key_flag *unused_key_flag SEC(".data.unused");
const enum label *unused_label SEC(".data.unused");
const enum slot_flag *unused_slot_flag SEC(".data.unused");
