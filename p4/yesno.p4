// The yesno data plane, for the v1model architecture.
//
// A host's frame is wrapped in Ethernet and NSH at its first switch, and the
// wrapping carries a 256-bit header. A port forwards the packet when the header
// hits one of the port's "forward" entries and none of its "veto" entries. The
// program knows nothing of filters: the entries' masks carry the layout.
// A known host's frame that has no flow is flooded along a spanning tree.
// What would leave by a failed link is wrapped again, and takes a detour.
//
// docs/p4.md describes the tables. internal/dataplane/embedded does the same in Go,
// and a differential test holds the two together. After a change, run
// "go generate ./dataplane-config".

#define V1MODEL_VERSION 20200408
#include <core.p4>
#include <v1model.p4>

typedef bit<9> port_t;

const port_t LOOPBACK_PORT = 0;
const port_t CPU_PORT = 510;

// Ports 1 to 8 are decided before replication, the others after it.
const port_t LAST_LOW_PORT = 8;

// Group PORT_GROUPS + b holds the low ports whose bits are set in b. Adding
// WITH_HIGH adds every high port, and WITH_NEXT the replica that comes round
// again to be the flow's next copy.
const bit<16> PORT_GROUPS = 1024;
const bit<16> WITH_HIGH = 256;
const bit<16> WITH_NEXT = 512;

// Group FLOOD_GROUP holds every port that floods may leave by. Adding WITH_COPY
// adds the controller.
const bit<16> FLOOD_GROUP = 2;
const bit<16> WITH_COPY = 1;

// A replica's instance says what it is for. Those that leave by a port are odd.
const bit<16> PORT_REPLICA = 1;
const bit<16> NEXT_REPLICA = 2;
const bit<16> FLOOD_REPLICA = 3;
const bit<16> CONTROLLER_REPLICA = 4;
const bit<16> DETOUR_REPLICA = 5;

// BMv2 queues 64 packets for a port and drops the rest, so a flow's copies are
// made one at a time, each when the last has left its queues. Egress has four
// threads, each of which serves every fourth port in order of arrival. So the
// next copy waits by passing through the threads that the last one used, in the
// queues of these four ports, which it never leaves by.
const port_t WAIT_PORTS = 505;

const bit<32> RECIRCULATED = 4;  // standard_metadata.instance_type
const bit<8> KEEP = 1;           // the field list that survives recirculation

// BMv2 counts a packet at the length it arrived with, so a port has a "sent"
// counter for each way that the length can change.
const bit<11> LEFT_BARE = 512;
const bit<11> ARRIVED_BARE = 1024;

const bit<16> TYPE_IPV4 = 0x0800;
const bit<16> TYPE_ARP = 0x0806;
const bit<16> TYPE_VLAN = 0x8100;
const bit<16> TYPE_IPV6 = 0x86dd;
const bit<16> TYPE_SERVICE_VLAN = 0x88a8;
const bit<16> TYPE_LLDP = 0x88cc;
const bit<16> TYPE_NSH = 0x894f;

const bit<8> PROTO_HOP_BY_HOP = 0;
const bit<8> PROTO_IGMP = 2;
const bit<8> PROTO_TCP = 6;
const bit<8> PROTO_UDP = 17;
const bit<8> PROTO_ROUTING = 43;
const bit<8> PROTO_FRAGMENT = 44;
const bit<8> PROTO_ICMPV6 = 58;
const bit<8> PROTO_DESTINATION_OPTIONS = 60;
const bit<8> PROTO_OSPF = 89;
const bit<8> PROTO_PIM = 103;
const bit<8> PROTO_VRRP = 112;
const bit<8> PROTO_SCTP = 132;

const bit<8> ROUTER_SOLICITATION = 133;
const bit<8> ROUTER_ADVERTISEMENT = 134;
const bit<8> NEIGHBOUR_SOLICITATION = 135;
const bit<8> NEIGHBOUR_ADVERTISEMENT = 136;

// ARP's types and lengths of addresses, for Ethernet and IPv4.
const bit<48> ARP_FORMAT = 0x000108000604;

const bit<16> VLAN_ID = 0xfff;  // of a tag

// A host port has a meter for each class of flood, at 4 * port + class. Its peak
// rate bounds the floods, and its committed rate their copies to the controller.
const bit<11> CLASS_NEIGHBOUR = 0;
const bit<11> CLASS_UNICAST = 1;
const bit<11> CLASS_ROUTING = 2;
const bit<11> CLASS_OTHER = 3;
const bit<2> GREEN = 0;
const bit<2> RED = 2;

// What a frame that is not from the fabric has arrived on. A port with no rule is 0.
const bit<2> HOST_PORT = 1;
const bit<2> VLAN_PORT = 2;

const bit<48> ECHO_REQUEST = 0x027965736e01;
const bit<48> ECHO_REPLY = 0x027965736e02;

// Six words long, MD type 1, next protocol Ethernet.
const bit<22> NSH_FORMAT = 0x060103;
const bit<6> INITIAL_TTL = 63;
// With this flag, the path and context are the ID of a tree.
const bit<4> FLOOD = 1;
// With this flag, a frame takes no detour. With both flags, it is on one.
const bit<4> NO_DETOUR = 2;

// What a frame has to do with a detour. It is recirculated to get its second wrapping
// and to lose it, since headers for that wrapping would slow every packet.
const bit<2> STARTING = 1;
const bit<2> ON_DETOUR = 2;
const bit<2> ENDED = 3;

@controller_header("packet_in")
header packet_in_t {
    bit<16> port;
    bit<8> flooded;  // 1 for a copy of a frame that the switch has forwarded
}

@controller_header("packet_out")
header packet_out_t {
    bit<16> port;
}

header ethernet_t {
    bit<48> destination;
    bit<48> source;
    bit<16> ether_type;
}

header nsh_t {
    bit<4> flags;
    bit<6> ttl;
    bit<22> format;
    bit<160> path_and_context;
}

header vlan_t {
    bit<16> tag;
    bit<16> ether_type;
}

header ipv4_t {
    bit<4> version;
    bit<4> words;
    bit<43> service_to_flags;
    bit<13> fragment_offset;
    bit<8> ttl;
    bit<8> protocol;
    bit<16> checksum;
    bit<32> source;
    bit<32> destination;
    varbit<320> options;
}

header ipv6_t {
    bit<48> version_to_length;
    bit<8> next_header;
    bit<8> hop_limit;
    bit<128> source;
    bit<128> destination;
}

header extension_t {
    varbit<16384> bytes;
}

// What is known of a frame that is not validly wrapped; zero where it does not
// apply. This is never emitted. It is a header because BMv2 clears and copies
// all metadata for every packet and replica, the compiler's temporaries
// included, while an invalid header costs transit packets little.
header bare_t {
    bit<16> ether_type;
    bit<8> ip_version;
    bit<128> source;
    bit<128> destination;
    bit<8> protocol;
    bit<16> port;
    bit<8> icmpv6_type;
    // Set for a fragment other than the first. In IPv6 it is PROTO_FRAGMENT.
    bit<8> fragment_protocol;
    // For the parser: the next word, and the bits of options that it announces.
    bit<32> word;
    bit<32> length;
    // For ingress.
    bit<2> port_kind;
    bit<1> trusted;
    bit<11> flood_meter;
    bit<2> colour;
}

// Valid for ARP and neighbour discovery, and never emitted.
header claim_t {
    // 0 for a message that is never trusted.
    bit<8> ip_version;
    // What receivers would bind to a MAC address, or 0.
    bit<128> address;
    // For the parser.
    bit<224> arp;
    bit<192> advertisement;
}

// Each header here slows every packet in BMv2, valid or not.
struct headers_t {
    packet_out_t packet_out;
    packet_in_t packet_in;
    ethernet_t ethernet;
    nsh_t nsh;
    ethernet_t inner;
    vlan_t vlan;  // of the host's frame
    ipv4_t ipv4;
    ipv6_t ipv6;
    extension_t extension1;
    extension_t extension2;
    bare_t bare;
    claim_t claim;
}

struct metadata_t {
    @field_list(KEEP)
    port_t arrival;
    @field_list(KEEP)
    bit<32> copy_set;
    @field_list(KEEP)
    bit<9> copies_left;
    // The threads to wait for. Bit i is that of port 1 + i, and of WAIT_PORTS + i.
    @field_list(KEEP)
    bit<4> busy;
    @field_list(KEEP)
    bit<2> detour;
    // The port whose link the detour goes round.
    @field_list(KEEP)
    port_t detoured;
    port_t last_high;
    bit<11> sent_counter;
    bit<16> vlan;  // 0 for an untagged frame
}

// IPv6 may have two extension headers before its payload.
#define EXTENSION(n, after)                                           \
    state extension##n {                                              \
        transition select(hdr.bare.protocol) {                        \
            PROTO_HOP_BY_HOP: measure##n;                             \
            PROTO_ROUTING: measure##n;                                \
            PROTO_FRAGMENT: measure##n;                               \
            PROTO_DESTINATION_OPTIONS: measure##n;                    \
            default: transport;                                       \
        }                                                             \
    }                                                                 \
    state measure##n {                                                \
        hdr.bare.word = packet.lookahead<bit<32>>();                  \
        hdr.bare.length = (bit<32>) hdr.bare.word[23:16] * 64 + 64;   \
        transition select(hdr.bare.protocol) {                        \
            PROTO_FRAGMENT: fragment##n;                              \
            default: options##n;                                      \
        }                                                             \
    }                                                                 \
    state options##n {                                                \
        packet.extract(hdr.extension##n, hdr.bare.length);            \
        hdr.bare.protocol = hdr.bare.word[31:24];                     \
        transition after;                                             \
    }                                                                 \
    state fragment##n {                                               \
        packet.extract(hdr.extension##n, 64);                         \
        hdr.bare.protocol = hdr.bare.word[31:24];                     \
        transition select(hdr.bare.word) {                            \
            0 &&& 0xfff8: after;  /* the offset is zero */            \
            default: later_ipv6_fragment;                             \
        }                                                             \
    }

// A frame that ends early keeps the headers that were whole, and is forwarded
// by those.
parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        transition select(std.ingress_port) {
            CPU_PORT: from_controller;
            LOOPBACK_PORT: recirculated;
            default: ethernet;
        }
    }

    state recirculated {
        transition select(meta.detour) {
            STARTING: detour_starting;
            ENDED: detour_ended;
            default: ethernet;
        }
    }

    state detour_starting {
        packet.extract(hdr.inner);
        transition accept;
    }

    state detour_ended {
        std.ingress_port = meta.detoured;
        transition ethernet;
    }

    state from_controller {
        packet.extract(hdr.packet_out);
        transition accept;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            TYPE_NSH: nsh;
            default: bare;
        }
    }

    state nsh {
        packet.extract(hdr.nsh);
        transition select(hdr.nsh.ttl, hdr.nsh.format) {
            (0, _): bare;
            (_, NSH_FORMAT): inner;
            default: bare;
        }
    }

    state inner {
        packet.extract(hdr.inner);
        transition select(hdr.inner.ether_type) {
            TYPE_VLAN: inner_vlan;
            TYPE_SERVICE_VLAN: inner_vlan;
            default: accept;
        }
    }

    state inner_vlan {
        packet.extract(hdr.vlan);
        meta.vlan = hdr.vlan.tag & VLAN_ID;
        transition accept;
    }

    state bare {
        hdr.bare = {hdr.ethernet.ether_type, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0};
        transition select(hdr.ethernet.ether_type) {
            TYPE_VLAN: vlan;
            TYPE_SERVICE_VLAN: vlan;
            default: network;
        }
    }

    state vlan {
        packet.extract(hdr.vlan);
        meta.vlan = hdr.vlan.tag & VLAN_ID;
        hdr.bare.ether_type = hdr.vlan.ether_type;
        transition select(hdr.vlan.ether_type) {
            TYPE_NSH: outer_tag;
            default: network;
        }
    }

    // Some switches put the host's tag on the wrapping.
    state outer_tag {
        packet.extract(hdr.nsh);
        packet.extract(hdr.inner);
        transition select(hdr.nsh.ttl, hdr.nsh.format) {
            (0, _): accept;
            (_, NSH_FORMAT): move_tag_inside;
            default: accept;
        }
    }

    state move_tag_inside {
        hdr.vlan.ether_type = hdr.inner.ether_type;
        hdr.inner.ether_type = hdr.ethernet.ether_type;
        hdr.ethernet.ether_type = TYPE_NSH;
        hdr.bare.setInvalid();
        transition accept;
    }

    state network {
        transition select(hdr.bare.ether_type) {
            TYPE_IPV4: ipv4;
            TYPE_IPV6: ipv6;
            TYPE_ARP: arp;
            default: accept;
        }
    }

    state arp {
        hdr.claim = {0, 0, 0, 0};
        hdr.claim.arp = packet.lookahead<bit<224>>();
        transition accept;
    }

    state ipv4 {
        hdr.bare.word = packet.lookahead<bit<32>>();
        hdr.bare.length = (bit<32>) hdr.bare.word[27:24] * 32 - 160;
        transition select(hdr.bare.word) {
            0x00000000 &&& 0x0c000000: accept;  // a header of 0 to 3 words
            0x04000000 &&& 0x0f000000: accept;  // or of 4
            default: ipv4_header;
        }
    }

    state ipv4_header {
        packet.extract(hdr.ipv4, hdr.bare.length);
        hdr.bare.ip_version = 4;
        hdr.bare.source = (bit<128>) hdr.ipv4.source;
        hdr.bare.destination = (bit<128>) hdr.ipv4.destination;
        hdr.bare.protocol = hdr.ipv4.protocol;
        transition select(hdr.ipv4.fragment_offset) {
            0: transport;
            default: later_ipv4_fragment;
        }
    }

    state later_ipv4_fragment {
        hdr.bare.fragment_protocol = hdr.ipv4.protocol;
        transition accept;
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        hdr.bare.ip_version = 6;
        hdr.bare.source = hdr.ipv6.source;
        hdr.bare.destination = hdr.ipv6.destination;
        hdr.bare.protocol = hdr.ipv6.next_header;
        transition extension1;
    }

    EXTENSION(1, extension2)
    EXTENSION(2, transport)

    state later_ipv6_fragment {
        hdr.bare.fragment_protocol = PROTO_FRAGMENT;
        transition accept;
    }

    state transport {
        hdr.bare.word = packet.lookahead<bit<32>>();
        transition select(hdr.bare.ip_version, hdr.bare.protocol) {
            (_, PROTO_TCP): ports;
            (_, PROTO_UDP): ports;
            (_, PROTO_SCTP): ports;
            (6, PROTO_ICMPV6): icmpv6;
            default: accept;
        }
    }

    state ports {
        hdr.bare.port = hdr.bare.word[15:0];
        transition accept;
    }

    state icmpv6 {
        hdr.bare.icmpv6_type = hdr.bare.word[31:24];
        transition select(hdr.bare.icmpv6_type) {
            ROUTER_SOLICITATION: claims_source;
            ROUTER_ADVERTISEMENT: claims_source;
            NEIGHBOUR_SOLICITATION: claims_source;
            NEIGHBOUR_ADVERTISEMENT: claims_target;
            default: accept;
        }
    }

    state claims_source {
        hdr.claim = {6, hdr.bare.source, 0, 0};
        transition accept;
    }

    state claims_target {
        hdr.claim = {0, 0, 0, 0};
        hdr.claim.advertisement = packet.lookahead<bit<192>>();
        transition accept;
    }
}

#define SET_HEADER(bits)                        \
    hdr.ethernet.destination = bits[255:208];   \
    hdr.ethernet.source = bits[207:160];        \
    hdr.nsh.path_and_context = bits[159:0];

#define HEADER_KEYS(kind)                                       \
    hdr.ethernet.destination: kind @name("header_255_208");     \
    hdr.ethernet.source: kind @name("header_207_160");          \
    hdr.nsh.path_and_context: kind @name("header_159_0");

// A port holds 64 entries, and up to twice that while its IDs change.
#define LOW_PORT(n)                                         \
    action forward_##n() {                                  \
        std.mcast_grp = std.mcast_grp | (16w1 << (n - 1));  \
        std.egress_spec = n;                                \
    }                                                       \
    table ids_##n {                                         \
        key = { HEADER_KEYS(ternary) }                      \
        actions = { forward_##n; NoAction; }                \
        const default_action = NoAction();                  \
        size = 128;                                         \
    }

// These hold the high ports' forward entries again, without the vetoes, and
// with priorities that find the first or the last port that might forward.
#define HIGH_BOUND(name, found)                     \
    table name {                                    \
        key = { HEADER_KEYS(ternary) }              \
        actions = { found; @defaultonly NoAction; } \
        const default_action = NoAction();          \
        size = 16384;                               \
    }

#define LOW_BIT(port) (16w1 << (bit<3>) (port - 1))

// An entry for one VLAN has the whole field as its prefix, and so wins over an
// entry for any VLAN, which has no prefix.
#define VLAN meta.vlan: lpm @name("vlan");
#define IN_PORT std.ingress_port: exact @name("in_port");
#define OUT_PORT std.egress_port: exact @name("port");

#define FLOW_TABLE(kind, entries, keys)                                 \
    direct_counter(CounterType.packets_and_bytes) kind##_counter;       \
    table kind {                                                        \
        key = { IN_PORT keys VLAN }                                     \
        actions = {                                                     \
            wrap; wrap_copies; wrap_no_detour; wrap_copies_no_detour;   \
            drop; @defaultonly NoAction;                                \
        }                                                               \
        const default_action = NoAction();                              \
        counters = kind##_counter;                                      \
        size = entries;                                                 \
    }

#define IP hdr.bare.ip_version: exact @name("ip_version"); hdr.bare.destination: exact @name("ip");
#define SOURCE hdr.bare.source: exact @name("source");
#define MAC hdr.ethernet.destination: exact @name("mac");
#define PROTOCOL hdr.bare.protocol: exact @name("protocol");
#define PORT hdr.bare.port: exact @name("dst_port");
#define FRAGMENT hdr.bare.fragment_protocol: exact @name("fragment_protocol");
#define SENDER hdr.ethernet.source: exact @name("mac");
#define TREE hdr.nsh.path_and_context: exact @name("tree");

// The sizes of these tables leave room for old and new entries during a change.
#define VLAN_ENTRIES 33792
#define TREE_ENTRIES 3072

#define FOR_MANY(mac) (mac & 0x010000000000 != 0)

// IEEE 802.1Q keeps these addresses to one link.
#define FOR_ONE_LINK \
    (hdr.ethernet.destination > 0x0180c2000000 && hdr.ethernet.destination <= 0x0180c200000f)

// An IP group outside 224.0.0.0/24 and ff02::/16.
#define FOR_MEMBERS                                                                  \
    (FOR_MANY(hdr.ethernet.destination) &&                                           \
     (hdr.bare.ip_version == 4 && hdr.bare.destination >> 28 == 0xe &&               \
          hdr.bare.destination >> 8 != 0xe00000 ||                                   \
      hdr.bare.ip_version == 6 && hdr.bare.destination >> 120 == 0xff &&             \
          hdr.bare.destination >> 112 != 0xff02))

#define IS_MEMBERSHIP                                                 \
    (hdr.bare.ip_version == 4 && hdr.bare.protocol == PROTO_IGMP ||   \
     hdr.bare.icmpv6_type >= 130 && hdr.bare.icmpv6_type <= 132 || hdr.bare.icmpv6_type == 143)

// Enter takes a host's frame into a flow, onto a tree, or to the controller.
control Enter(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    counter<bit<1>>(1, CounterType.packets_and_bytes) floods_dropped;
    meter<bit<11>>(2048, MeterType.packets) flood_meters;

    action drop() {
        mark_to_drop(std);
    }

    action to_controller() {
        hdr.packet_in = {(bit<16>) std.ingress_port, 0};
        std.egress_spec = CPU_PORT;
    }

    action put_in_vlan(bit<16> id) {
        meta.vlan = id;
    }

    action refuse() {
        mark_to_drop(std);
        exit;
    }

    table in_vlans {
        key = { IN_PORT meta.vlan: exact @name("vlan"); }
        actions = { NoAction; put_in_vlan; @defaultonly refuse; }
        const default_action = refuse();
        size = VLAN_ENTRIES;
    }

    action trust() {
        hdr.bare.trusted = 1;
    }

    action distrust() {
        hdr.bare.trusted = 0;
    }

    table senders {
        key = { IN_PORT SENDER VLAN }
        actions = { trust; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 16384;
    }

    table shared {
        key = {
            hdr.claim.ip_version: exact @name("ip_version");
            hdr.claim.address: lpm @name("ip");
        }
        actions = { NoAction; }
        const default_action = NoAction();
        size = 256;
    }

    table claims {
        key = {
            IN_PORT SENDER
            hdr.claim.ip_version: exact @name("ip_version");
            hdr.claim.address: exact @name("ip");
            VLAN
        }
        actions = { NoAction; @defaultonly distrust; }
        const default_action = distrust();
        size = 32768;
    }

    action push_wrapping() {
        hdr.inner = hdr.ethernet;
        hdr.ethernet.ether_type = TYPE_NSH;
        hdr.nsh = {0, INITIAL_TTL, NSH_FORMAT, 0};
        meta.arrival = std.ingress_port;
        meta.sent_counter = ARRIVED_BARE;
    }

    action wrap(bit<256> bits) {
        push_wrapping();
        SET_HEADER(bits)
        std.mcast_grp = PORT_GROUPS;
    }

    // The packet stays dropped unless the copies table has a header for it.
    action wrap_copies(bit<32> set, bit<9> count) {
        push_wrapping();
        meta.copy_set = set;
        meta.copies_left = count;
        mark_to_drop(std);
    }

    action wrap_no_detour(bit<256> bits) {
        wrap(bits);
        hdr.nsh.flags = NO_DETOUR;
    }

    action wrap_copies_no_detour(bit<32> set, bit<9> count) {
        wrap_copies(set, count);
        hdr.nsh.flags = NO_DETOUR;
    }

    // BMv2 allocates a table in full when it loads the program, so only the
    // usual kinds of flow get the largest size. A flow with a protocol may need
    // one rule for later fragments.
    FLOW_TABLE(flows_ip_port, 102400, IP PROTOCOL PORT)
    FLOW_TABLE(fragments_ip, 118784, IP FRAGMENT)
    FLOW_TABLE(flows_ip_protocol, 16384, IP PROTOCOL)
    FLOW_TABLE(flows_ip, 102400, IP)
    FLOW_TABLE(flows_mac_port, 16384, MAC PROTOCOL PORT)
    FLOW_TABLE(fragments_mac, 32768, MAC FRAGMENT)
    FLOW_TABLE(flows_mac_protocol, 16384, MAC PROTOCOL)
    FLOW_TABLE(flows_mac, 102400, MAC)
    FLOW_TABLE(flows_ip_source, 16384, IP SOURCE)

    action flood(bit<160> tree) {
        push_wrapping();
        hdr.ethernet.destination = 0;
        hdr.ethernet.source = 0;
        hdr.nsh.flags = FLOOD;
        hdr.nsh.path_and_context = tree;
    }

    // The one entry, for trusted frames, names the tree that they take.
    table send_tree {
        key = { hdr.bare.trusted: exact @name("trusted"); }
        actions = { flood; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 2;
    }

    apply {
        if (hdr.bare.port_kind == VLAN_PORT) {
            switch (in_vlans.apply().action_run) {
                put_in_vlan: {
                    if (hdr.vlan.isValid()) {
                        hdr.vlan.tag = hdr.vlan.tag & ~VLAN_ID | meta.vlan;
                    } else {
                        hdr.vlan = {meta.vlan, hdr.ethernet.ether_type};
                        hdr.ethernet.ether_type = TYPE_VLAN;
                    }
                }
            }
        }

        if (hdr.bare.port_kind != 0) {
            senders.apply();
        }
        if (hdr.claim.isValid()) {
            if (hdr.claim.arp >> 176 == (bit<224>) ARP_FORMAT) {
                hdr.claim.ip_version = 4;
                hdr.claim.address = (bit<128>) hdr.claim.arp[111:80];
            } else if (hdr.claim.advertisement[127:0] != 0) {
                hdr.claim.ip_version = 6;
                hdr.claim.address = hdr.claim.advertisement[127:0];
            }
            if (hdr.claim.ip_version == 0) {
                distrust();
            } else if (hdr.claim.address != 0) {
                if (shared.apply().hit) {
                } else {
                    claims.apply();
                }
            }
        }

        if (IS_MEMBERSHIP || hdr.claim.isValid() && hdr.bare.trusted == 0 &&
                             hdr.bare.icmpv6_type != ROUTER_SOLICITATION &&
                             hdr.bare.icmpv6_type != ROUTER_ADVERTISEMENT) {
            to_controller();
        } else if (flows_ip_port.apply().hit) {
        } else if (fragments_ip.apply().hit) {
        } else if (flows_ip_protocol.apply().hit) {
        } else if (flows_ip.apply().hit) {
        } else if (flows_mac_port.apply().hit) {
        } else if (fragments_mac.apply().hit) {
        } else if (flows_mac_protocol.apply().hit) {
        } else if (flows_mac.apply().hit) {
        } else if (flows_ip_source.apply().hit) {
        } else if (FOR_ONE_LINK || FOR_MEMBERS) {
            to_controller();
        } else if (send_tree.apply().hit) {
            if (hdr.claim.isValid()) {
                hdr.bare.flood_meter = CLASS_NEIGHBOUR;
            } else if (!FOR_MANY(hdr.inner.destination)) {
                hdr.bare.flood_meter = CLASS_UNICAST;
            } else if (hdr.bare.protocol == PROTO_OSPF || hdr.bare.protocol == PROTO_PIM ||
                       hdr.bare.protocol == PROTO_VRRP) {
                hdr.bare.flood_meter = CLASS_ROUTING;
            } else {
                hdr.bare.flood_meter = CLASS_OTHER;
            }
            hdr.bare.flood_meter = hdr.bare.flood_meter + 4 * (bit<11>) std.ingress_port;
            flood_meters.execute_meter(hdr.bare.flood_meter, hdr.bare.colour);
            if (hdr.bare.colour == RED) {
                floods_dropped.count(0);
                drop();
            } else if (hdr.bare.colour == GREEN) {
                std.mcast_grp = FLOOD_GROUP + WITH_COPY;
            } else {
                std.mcast_grp = FLOOD_GROUP;
            }
        } else {
            to_controller();
        }
    }
}

control ingress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    counter<port_t>(512, CounterType.packets_and_bytes) received;
    Enter() enter;

    action drop() {
        mark_to_drop(std);
    }

    action to_controller(port_t from) {
        hdr.packet_in = {(bit<16>) from, 0};
        std.egress_spec = CPU_PORT;
    }

    action from_fabric() {}

    action from_host() {
        hdr.bare.port_kind = HOST_PORT;
    }

    action from_vlans() {
        hdr.bare.port_kind = VLAN_PORT;
    }

    table in_ports {
        key = { IN_PORT }
        actions = { from_fabric; from_host; from_vlans; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 512;
    }

    action set_header(bit<256> bits) {
        SET_HEADER(bits)
        meta.copies_left = meta.copies_left - 1;
        std.mcast_grp = PORT_GROUPS;
    }

    table copies {
        key = {
            meta.copy_set: exact @name("set");
            meta.copies_left: exact @name("slot");
        }
        actions = { set_header; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 65536;
    }

    action wait(port_t thread) {
        std.egress_spec = WAIT_PORTS + thread;
        std.egress_rid = NEXT_REPLICA;
    }

    action first_is(port_t port) {
        std.mcast_grp = std.mcast_grp | WITH_HIGH;
        std.egress_spec = port;
    }

    action last_is(port_t port) {
        meta.last_high = port;
    }

    HIGH_BOUND(high_first, first_is)
    HIGH_BOUND(high_last, last_is)

    action follow_header() {
        hdr.nsh.ttl = hdr.nsh.ttl - 1;
        meta.arrival = std.ingress_port;
        std.mcast_grp = PORT_GROUPS;
    }

    action follow_tree() {
        hdr.nsh.ttl = hdr.nsh.ttl - 1;
        meta.arrival = std.ingress_port;
        std.mcast_grp = FLOOD_GROUP;
    }

    action renew_ttl() {
        follow_tree();
        hdr.nsh.ttl = INITIAL_TTL;
    }

    table in_links {
        key = { TREE IN_PORT }
        actions = { follow_tree; renew_ttl; @defaultonly drop; }
        const default_action = drop();
        size = TREE_ENTRIES;
    }

    action start_detour(bit<256> bits, port_t via, bit<6> hops) {
        hdr.ethernet = {0, 0, TYPE_NSH};
        hdr.nsh = {FLOOD | NO_DETOUR, hops, NSH_FORMAT, 0};
        SET_HEADER(bits)
        meta.detour = ON_DETOUR;
        meta.sent_counter = ARRIVED_BARE;
        std.egress_spec = via;
        std.egress_rid = DETOUR_REPLICA;
    }

    table detours {
        key = { meta.detoured: exact @name("port"); }
        actions = { start_detour; @defaultonly NoAction; }
        const default_action = NoAction();
        size = 512;
    }

    action end_detour(port_t port) {
        hdr.ethernet.setInvalid();
        hdr.nsh.setInvalid();
        meta.detour = ENDED;
        meta.detoured = port;
        wait(0);
    }

    table detour_ends {
        key = { IN_PORT HEADER_KEYS(exact) }
        actions = { end_detour; @defaultonly drop; }
        const default_action = drop();
        size = 1024;
    }

    LOW_PORT(1)
    LOW_PORT(2)
    LOW_PORT(3)
    LOW_PORT(4)
    LOW_PORT(5)
    LOW_PORT(6)
    LOW_PORT(7)
    LOW_PORT(8)

    apply {
        if (std.instance_type == RECIRCULATED && meta.detour != ENDED) {
            drop();  // unless it starts a detour, or a copy is left, below
            if (meta.detour == STARTING) {
                detours.apply();
            }
        } else if (hdr.packet_out.isValid()) {
            if (hdr.packet_out.port == (bit<16>) LOOPBACK_PORT) {
                to_controller(LOOPBACK_PORT);
            } else if (hdr.packet_out.port < (bit<16>) CPU_PORT) {
                std.egress_spec = (port_t) hdr.packet_out.port;
            } else {
                drop();
            }
        } else switch (in_ports.apply().action_run) {
            from_fabric: {
                if (hdr.nsh.isValid() && !hdr.bare.isValid()) {
                    received.count(std.ingress_port);
                    if (hdr.nsh.flags & FLOOD == 0) {
                        follow_header();
                    } else if (hdr.nsh.flags & NO_DETOUR == 0) {
                        in_links.apply();
                    } else if (hdr.nsh.ttl == 1) {
                        detour_ends.apply();
                    } else {
                        meta.detour = ON_DETOUR;
                        follow_header();
                    }
                } else if (!hdr.bare.isValid() || hdr.bare.ether_type != TYPE_LLDP) {
                    received.count(std.ingress_port);
                    drop();
                } else if (hdr.ethernet.destination == ECHO_REQUEST) {
                    hdr.ethernet.destination = ECHO_REPLY;
                    std.egress_spec = std.ingress_port;
                } else {
                    to_controller(std.ingress_port);
                }
            }
            default: {
                if (std.ingress_port == LOOPBACK_PORT) {
                    // An interface on port 0 must not pass for the loopback.
                    drop();
                } else if (!hdr.bare.isValid() || hdr.bare.ether_type == TYPE_NSH) {
                    received.count(std.ingress_port);
                    drop();
                } else if (hdr.bare.ether_type == TYPE_LLDP) {
                    to_controller(std.ingress_port);
                } else {
                    received.count(std.ingress_port);
                    enter.apply(hdr, meta, std);
                }
            }
        }

        if (meta.copies_left != 0) {
            if (meta.busy == 0) {
                copies.apply();
            } else if (meta.busy & 1 != 0) {
                wait(0);
            } else if (meta.busy & 2 != 0) {
                wait(1);
            } else if (meta.busy & 4 != 0) {
                wait(2);
            } else {
                wait(3);
            }
        }

        // A lookup costs BMv2 far less than a replica that egress then drops.
        if (std.mcast_grp == PORT_GROUPS) {
            ids_1.apply();
            ids_2.apply();
            ids_3.apply();
            ids_4.apply();
            ids_5.apply();
            ids_6.apply();
            ids_7.apply();
            ids_8.apply();
            if (meta.arrival <= LAST_LOW_PORT) {
                std.mcast_grp = std.mcast_grp & ~LOW_BIT(meta.arrival);
            }
            if (high_first.apply().hit) {
                high_last.apply();
            }
            if (meta.copies_left != 0) {
                meta.busy = (bit<4>) (std.mcast_grp | std.mcast_grp >> 4);
                if (std.mcast_grp & WITH_HIGH != 0) {
                    meta.busy = 0xf;
                }
                std.mcast_grp = std.mcast_grp | WITH_NEXT;
            } else if (std.mcast_grp == PORT_GROUPS + LOW_BIT(std.egress_spec) ||
                       std.mcast_grp == PORT_GROUPS + WITH_HIGH && std.egress_spec == meta.last_high) {
                // One port needs no replica.
                std.mcast_grp = 0;
                std.egress_rid = PORT_REPLICA;
            }
        }
    }
}

control egress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    counter<bit<11>>(2048, CounterType.packets_and_bytes) sent;

    action drop() {
        mark_to_drop(std);
        exit;
    }

    table ids_high {
        key = { OUT_PORT HEADER_KEYS(ternary) }
        actions = { NoAction; drop; }
        const default_action = drop();
        size = 32768;
    }

    action to_host() {
        hdr.ethernet.setInvalid();
        hdr.nsh.setInvalid();
        meta.sent_counter = meta.sent_counter + LEFT_BARE;
    }

    action to_vlans() {
        to_host();
    }

    action to_fabric() {}

    action to_detour() {}

    table out_ports {
        key = { OUT_PORT }
        actions = { to_host; to_vlans; to_fabric; to_detour; @defaultonly drop; }
        const default_action = drop();
        size = 512;
    }

    action untag() {
        hdr.inner.ether_type = hdr.vlan.ether_type;
        hdr.vlan.setInvalid();
    }

    table out_vlans {
        key = { OUT_PORT meta.vlan: exact @name("vlan"); }
        actions = { NoAction; untag; @defaultonly drop; }
        const default_action = drop();
        size = VLAN_ENTRIES;
    }

    table out_links {
        key = { TREE OUT_PORT }
        actions = { NoAction; @defaultonly drop; }
        const default_action = drop();
        size = TREE_ENTRIES;
    }

    table receivers {
        key = { OUT_PORT hdr.inner.destination: exact @name("mac"); VLAN }
        actions = { NoAction; @defaultonly drop; }
        const default_action = drop();
        size = 16384;
    }

    apply {
        if (std.egress_rid & 1 == 1) {
            if (std.egress_port > LAST_LOW_PORT && std.egress_rid == PORT_REPLICA) {
                if (std.egress_port == meta.arrival) {
                    drop();
                }
                ids_high.apply();
            }
            switch (out_ports.apply().action_run) {
                to_fabric: {
                    if (hdr.nsh.ttl == 0) {
                        drop();
                    }
                }
                to_detour: {
                    if (hdr.nsh.ttl == 0) {
                        drop();
                    } else if (hdr.nsh.flags & NO_DETOUR == 0) {
                        // Only the replica for the next copy carries that work on.
                        meta.copies_left = 0;
                        meta.detour = STARTING;
                        meta.detoured = std.egress_port;
                        recirculate_preserving_field_list(KEEP);
                    }
                }
                to_host: {
                    if (meta.detour == ON_DETOUR) {
                        drop();
                    }
                }
                to_vlans: {
                    if (meta.detour == ON_DETOUR) {
                        drop();
                    }
                    out_vlans.apply();
                }
            }
            if (std.egress_rid == FLOOD_REPLICA) {
                if (std.egress_port == meta.arrival || !hdr.inner.isValid()) {
                    drop();
                } else if (hdr.nsh.isValid()) {
                    out_links.apply();
                } else if (!FOR_MANY(hdr.inner.destination)) {
                    receivers.apply();
                }
            }
            meta.sent_counter = meta.sent_counter + (bit<11>) std.egress_port;
            sent.count(meta.sent_counter);
        } else if (std.egress_rid == CONTROLLER_REPLICA) {
            hdr.ethernet.setInvalid();
            hdr.nsh.setInvalid();
            hdr.packet_in = {(bit<16>) meta.arrival, 1};
        } else if (std.egress_rid == NEXT_REPLICA) {
            meta.busy = meta.busy & ~(4w1 << (bit<2>) (std.egress_port - 1));
            recirculate_preserving_field_list(KEEP);
        } else if (std.mcast_grp != 0) {
            drop();
        }
    }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.packet_in);
        packet.emit(hdr.ethernet);
        packet.emit(hdr.nsh);
        packet.emit(hdr.inner);
        packet.emit(hdr.vlan);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.ipv6);
        packet.emit(hdr.extension1);
        packet.emit(hdr.extension2);
    }
}

control NoChecksums(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

// The controller replaces only a pipeline that has this name.
@pkginfo(name="yesno")
V1Switch(Parse(), NoChecksums(), ingress(), egress(), NoChecksums(), Deparse()) main;
