// The Linux switch's data plane: a TC program on the ingress of each port. It does what
// package dataplane asks of a switch, and no frame goes on to the machine's own stack.

#include "enter.h"

char program_license[] SEC("license") = "Apache-2.0";

// The first four bytes of EchoRequest and EchoReply, and the last two of each.
enum { ECHO_START = 0x02796573, ECHO_REQUEST = 0x6e01, ECHO_REPLY = 0x6e02 };

INLINE void take_lldp(struct __sk_buff *skb, struct packet *p, bool from_fabric)
{
	void *data = head(skb, ETHERNET_LENGTH);
	if (!data)
		return;
	if (!from_fabric) {
		packet_in(skb, p, CLASSES);
	} else if (AT(__be32, data, 0) == bpf_htonl(ECHO_START) && AT(__be16, data, 4) == bpf_htons(ECHO_REQUEST)) {
		AT(__be16, data, 4) = bpf_htons(ECHO_REPLY);
		p->pending = skb->ifindex;
	} else {
		send_to_process(skb, p, false);
	}
}

SEC("tc")
int yesno_switch(struct __sk_buff *skb)
{
	// The filter that runs this program has the port's slot as its class, which spares a lookup.
	struct packet p = { .arrival = in_slots(skb->tc_classid), .tag = tag_of(skb), .tag_is_on = true };
	__u32 zero = 0;
	void *table_map = bpf_map_lookup_elem(&tables, &zero);
	const struct table *t = table_map ? bpf_map_lookup_elem(table_map, &zero) : NULL;
	struct port_counters *counters = counters_of(p.arrival);
	if (!t || !counters)
		return TC_ACT_SHOT;

	bool from_fabric = has_slot(&t->fabric, p.arrival);
	if (skb->protocol == bpf_htons(TYPE_LLDP)) {
		take_lldp(skb, &p, from_fabric);
	} else {
		add_to(&counters->received, skb);
		if (from_fabric)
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
