// Tunnels. They all share one VXLAN device, which takes each packet's addresses from a key
// beside the packet, and gives those of an arriving packet in the same way.

#pragma once

#include "packet.h"

// Returns the ifindex that a slot's packets leave by, or 0. For a tunnel it also sets the packet's
// key, so no send may be pending.
INLINE __u32 aim(struct __sk_buff *skb, __u32 slot, __u32 ifindex)
{
	if (LIKELY(!(ifindex & IS_TUNNEL)))
		return ifindex;
	void *key = &live.tunnel_keys[in_slots(slot)];
	return bpf_skb_set_tunnel_key(skb, key, sizeof(struct tunnel_key), live.tunnel_flags) ? 0 : ifindex ^ IS_TUNNEL;
}

INLINE bool is_tunnel(__u32 slot) { return live.slots[in_slots(slot)].ifindex & IS_TUNNEL; }

__noinline int comes_by(const struct tunnel_key *key, __u32 slot)
{
	if (!key)
		return false;
	const struct tunnel_key *own = &live.tunnel_keys[in_slots(slot)];
	__u32 differs = key->vni ^ own->vni;
	EACH_WORD(i) differs |= key->remote.word[i] ^ own->remote.word[i];
	return !differs && is_tunnel(slot);
}

// Returns the slot of the tunnel that a packet has come by. If it is from no peer, that is counted,
// and this returns -1.
__noinline int find_tunnel(struct __sk_buff *skb)
{
	struct tunnel_key key;
	if (!bpf_skb_get_tunnel_key(skb, (void *)&key, sizeof(key), live.tunnel_flags & BPF_F_TUNINFO_IPV6)) {
		for (int slot = 0; slot < MAX_SLOTS; slot++) {
			if (comes_by(&key, slot))
				return slot;
		}
	}
	struct port_counters *counters = counters_of(STRANGERS);
	if (counters)
		add_to(&counters->received, skb);
	return -1;
}
