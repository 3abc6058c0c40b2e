// A packet on its way through the switch, and the operations on bits.
//
// A function that is not static is verified once, by itself, however often it is called.
// That keeps the loops cheap to verify. Its price is that the function must check its
// pointers, and return an int. Likewise an index is masked where the verifier cannot know
// that it is in range. A chain of calls has 512 bytes of stack, and on Linux 6.1 each takes at least 32.

#pragma once

#include "maps.h"

#define INLINE static __always_inline
// These keep the code for most packets together, which is measurably quicker.
#define LIKELY(x) __builtin_expect(!!(x), 1)
#define UNLIKELY(x) __builtin_expect(!!(x), 0)

enum {
	TYPE_IPV4 = 0x0800,
	TYPE_ARP = 0x0806,
	TYPE_VLAN = 0x8100,
	TYPE_IPV6 = 0x86dd,
	TYPE_SERVICE_VLAN = 0x88a8,
	TYPE_LLDP = 0x88cc,
	TYPE_NSH = 0x894f,

	TYPE_AT = 12,
	ETHERNET_LENGTH = 14,
	TAG_LENGTH = 4,
	VLAN_MASK = 0xfff,
};

struct tag {
	__be16 type; // 0 for no tag
	__u16 control;
};

struct packet {
	struct bits header;
	// The slots that it has yet to leave by, in each of three ways.
	struct bits hosts, links, detours;
	__u32 nsh; // NSH's first word, as it leaves
	// A copy costs much more than the packet itself does. So a send is put off until the
	// next send or change, and the last one takes the packet itself. This is its ifindex.
	__u32 pending;
	__u32 arrival; // a slot
	// Linux keeps a frame's outermost tag beside it, in the skb. While the frame is bare, this
	// is its tag, and tag_is_on says whether the skb has it at present.
	struct tag tag;
	bool tag_is_on;
	__u8 wrappings;
};

INLINE __u32 in_slots(__u32 slot)
{
	barrier_var(slot);
	return slot & (MAX_SLOTS - 1);
}

INLINE bool has_slot(const struct bits *set, __u32 slot)
{
	return set->word[in_slots(slot) / 64] >> slot % 64 & 1;
}

INLINE bool is_empty(const struct bits *b)
{
	return !(b->word[0] | b->word[1] | b->word[2] | b->word[3]);
}

#define EACH_WORD(i) _Pragma("unroll") for (int i = 0; i < 4; i++)

INLINE bool covers(const struct bits *header, const struct bits *id)
{
	EACH_WORD(i) {
		if (id->word[i] & ~header->word[i])
			return false;
	}
	return true;
}

// Removes the lowest slot from a set and returns it, or -1.
__noinline int take_slot(struct bits *set)
{
	if (!set)
		return -1;
	EACH_WORD(i) {
		__u64 word = set->word[i];
		if (!word)
			continue;
		set->word[i] = word & (word - 1);
		// eBPF cannot count trailing zeros, so turn them into ones and add those up.
		__u64 n = ~word & (word - 1);
		n -= n >> 1 & 0x5555555555555555;
		n = (n & 0x3333333333333333) + (n >> 2 & 0x3333333333333333);
		n = (n + (n >> 4)) & 0x0f0f0f0f0f0f0f0f;
		return 64 * i + (n * 0x0101010101010101 >> 56);
	}
	return -1;
}

// Runs a statement for each slot of a set, which it empties.
#define TAKE_EACH(slot, set) for (int slot, n_ = 0; n_ < MAX_SLOTS && (slot = take_slot(set)) >= 0; n_++)

// Reads one of the skb's pointers. Left to itself, clang may first compute the field's address,
// which the verifier refuses.
#define POINTER(skb, field) \
	({ \
		void *pointer_; \
		asm volatile("%0 = *(u32 *)(%1 + %2)" : "=r"(pointer_) : "r"(skb), "i"(__builtin_offsetof(struct __sk_buff, field))); \
		pointer_; \
	})

// Returns the packet's first bytes for reading and writing, or NULL if it is shorter.
// The pointer lasts until the next helper that changes or sends the packet.
INLINE void *head(struct __sk_buff *skb, const __u32 length)
{
	void *data = POINTER(skb, data);
	if (LIKELY(data + length <= POINTER(skb, data_end)))
		return data;
	bpf_skb_pull_data(skb, length);
	data = POINTER(skb, data);
	return data + length <= POINTER(skb, data_end) ? data : NULL;
}

#define AT(type, data, offset) (*(type *)((void *)(data) + (offset)))

// A packet that the kernel has yet to segment counts as its segments.
// A virtual machine does not say how many they are.
INLINE __u32 packets_in(const struct __sk_buff *skb)
{
	__u32 size = skb->gso_size;
	return UNLIKELY(size) ? skb->gso_segs ?: skb->len / size + 1 : 1;
}

INLINE __u32 bytes_in(const struct __sk_buff *skb) { return skb->len + TAG_LENGTH * skb->vlan_present; }

INLINE void add_to(struct counter *c, const struct __sk_buff *skb)
{
	c->packets += packets_in(skb);
	c->bytes += bytes_in(skb);
}

INLINE struct port_counters *counters_of(__u32 slot) { return bpf_map_lookup_elem(&port_counters, &slot); }

// Makes the send that was put off. It is called before any change to the packet.
INLINE void flush(struct __sk_buff *skb, struct packet *p)
{
	if (UNLIKELY(p->pending))
		bpf_clone_redirect(skb, p->pending, 0);
	p->pending = 0;
}
