// What the program shares with the switch's process. bpf2go makes Go types of these.
//
// A running switch keeps its maps across an upgrade unless LAYOUT differs. Raise it with
// any change to their meaning.

#pragma once

#include <linux/bpf.h>
#include <linux/pkt_cls.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

enum limit {
	LAYOUT = 2,
	// Port numbers are sparse, so each port is given a slot, which is a place in arrays
	// and a bit in sets.
	MAX_SLOTS = 256,
	STRANGERS = MAX_SLOTS, // in port_counters: the VXLAN packets that come from no peer
	MAX_IDS = MAX_SLOTS * 16, // one for each ID table
	MAX_SELECTORS = 64,
	MAX_FILTERS = 64, // of a port: a yes-filter for each ID, and the no-filters
	MAX_ALL_FILTERS = MAX_SLOTS * MAX_FILTERS,
	MAX_COPIES = 256,
	SLOT_HINTS = 1024,
	MAX_TREES = 3,
	MAX_PREFIXES = 66,
};

// 256 bits: a header in the byte order of the wire, or a set of slots.
struct bits {
	__u64 word[4];
};

struct address {
	__u32 word[4]; // IPv4 takes the first
};

// The IDs of one ID table, which apply when header & mask == value.
struct selector {
	struct bits mask, value;
	__u32 first, count; // in table.ids
};

struct id {
	struct bits yes;
	__u32 first_no; // in table.no
	__u16 no_count, slot;
};

struct port_rule {
	struct bits detour_header, end_header;
	__u16 detour_via, end_from; // slots
	__u16 detour_hops;          // 0 drops the frames
	__u16 untagged;
	__u8 vlans[4096 / 8]; // a bit for each VLAN that the port passes, if it is in has_vlans
};

struct tree {
	struct bits links;
	__u64 id; // as on the wire, and 0 where there is no tree
	__u64 renews_ttl;
};

struct prefix {
	struct address mask, value;
	__u32 family;
};

// All rules but those of flows and stations. A table never changes: it is replaced whole,
// so a packet sees one version from start to end.
struct table {
	struct bits fabric, hosts, flooded_hosts, has_vlans;
	struct bits has_detour, active_detour, has_end;
	__u32 selector_count, prefix_count;
	__u64 send_tree;
	__u64 flood_interval, copy_interval; // nanoseconds a frame
	struct tree trees[MAX_TREES];
	struct selector selectors[MAX_SELECTORS];
	struct id ids[MAX_IDS];
	struct bits no[MAX_ALL_FILTERS];
	struct port_rule ports[MAX_SLOTS];
	struct prefix shared[MAX_PREFIXES];
};

struct slot {
	__u32 port, ifindex; // 0 for none
};

enum slot_flag {
	// In a slot's ifindex, beside that of the VXLAN device. So no interface is taken for a tunnel.
	IS_TUNNEL = 1U << 31,
};

// This is struct bpf_tunnel_key without its unions.
struct tunnel_key {
	__u32 vni;
	struct address remote;
	__u32 defaults[2]; // the TOS, TTL and flow label
	struct address local;
};

// What changes in place, and at once.
struct live_state {
	__u64 layout;
	struct bits down; // the slots without carrier
	__u32 tap;        // the ifindex that leads to the switch's process
	__u32 ranks;      // a bit for each rank of key that some flow has
	struct slot slots[MAX_SLOTS];
	// An interface's slot, by ifindex % SLOT_HINTS. That is quicker than a hash map, and seldom wrong.
	__u8 slot_hints[SLOT_HINTS];
	__u32 tunnel_device; // an ifindex, or 0
	__u32 tunnel_flags;  // for bpf_skb_set_tunnel_key
	struct tunnel_key tunnel_keys[MAX_SLOTS];
};

struct live_state live;

enum key_flag {
	// In a key's vlan, beside the ID. Without it the key is for any VLAN.
	ONE_VLAN = 0x1000,
	// Values of family, beside 0 for a MAC address or none.
	FAMILY_IPV4 = 4,
	FAMILY_IPV6 = 6,
	// A flow key's flags are its family, and these.
	LATER_FRAGMENTS = 0x10,
	HAS_SOURCE = 0x20,
};

struct flow_key {
	struct address destination, source;
	__u16 port, vlan, destination_port;
	__u8 protocol, flags;
};

// A flow is changed in place, under its lock. Were it replaced, the kernel could give its
// memory to another flow while a packet still reads it.
struct flow {
	struct bpf_spin_lock lock;
	__u32 counter; // in flow_counters
	__u32 set;     // in copies, which has the headers if there are several
	__u16 count;   // of headers
	__u16 no_detour;
	struct bits header;
};

struct copy_key {
	__u32 set, index;
};

// A station, with a family of 0, or an address that it may claim.
struct station_key {
	struct address claim;
	__u16 port, vlan;
	__u8 mac[6];
	__u16 family;
};

struct counter {
	__u64 packets, bytes;
};

struct port_counters {
	struct counter received, sent;
	__u64 floods_dropped, packet_ins_dropped;
};

enum flood_class { CLASS_NEIGHBOUR, CLASS_UNICAST, CLASS_ROUTING, CLASS_OTHER, CLASSES };

// Each meter is one time: see within_rate.
struct meters {
	__u64 floods[CLASSES], copies[CLASSES], packet_ins[CLASSES + 1];
};

// A frame for the switch's process is wrapped once or twice, and the outer wrapping's
// Ethernet header is overwritten with a label. A new process reads the labels of the
// program before it, so this is the same in every LAYOUT.
enum label {
	LABEL_PORT_AT = 0,   // two bytes, big-endian
	LABEL_IS_COPY_AT = 2,
	LABEL_LENGTH_AT = 3, // how many bytes come before the frame
	LABEL_TYPE = 0x88b6, // an EtherType for local use
};

struct table_map {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct table));
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(values, struct table_map);
} tables SEC(".maps");

#define MAP(name, kind, flags, key_type, value_type, size) \
	struct { \
		__uint(type, kind); \
		__uint(map_flags, flags); \
		__uint(max_entries, size); \
		__type(key, key_type); \
		__type(value, value_type); \
	} name SEC(".maps")

// The sizes of 1 are set when the program is loaded.
MAP(flows, BPF_MAP_TYPE_HASH, BPF_F_NO_PREALLOC, struct flow_key, struct flow, 1);
MAP(flow_counters, BPF_MAP_TYPE_ARRAY, 0, __u32, struct counter, 1);
MAP(copies, BPF_MAP_TYPE_HASH, BPF_F_NO_PREALLOC, struct copy_key, struct bits, 1);
MAP(stations, BPF_MAP_TYPE_HASH, BPF_F_NO_PREALLOC, struct station_key, __u8, 1);
MAP(port_counters, BPF_MAP_TYPE_PERCPU_ARRAY, 0, __u32, struct port_counters, MAX_SLOTS + 1);
MAP(meters, BPF_MAP_TYPE_ARRAY, 0, __u32, struct meters, MAX_SLOTS);
