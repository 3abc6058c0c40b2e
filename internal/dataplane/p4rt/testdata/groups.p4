// The baseline of the transit benchmark: conventional multicast, with an entry
// and a multicast group for each flow. Like yesno.p4 it counts at every port.

#include <core.p4>
#include <v1model.p4>

header ethernet_t {
    bit<96> addresses;
    bit<16> ether_type;
}

header ipv4_t {
    bit<128> version_to_source;
    bit<32> destination;
}

struct headers_t {
    ethernet_t ethernet;
    ipv4_t ipv4;
}

struct metadata_t {}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            0x0800: ipv4;
            default: accept;
        }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        transition accept;
    }
}

control ingress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    counter(512, CounterType.packets_and_bytes) received;

    action replicate(bit<16> group) {
        received.count((bit<32>) std.ingress_port);
        std.mcast_grp = group;
    }

    action drop() {
        mark_to_drop(std);
    }

    table flows {
        key = { std.ingress_port: exact; hdr.ipv4.destination: exact; }
        actions = { replicate; drop; }
        const default_action = drop();
    }

    apply {
        flows.apply();
    }
}

control egress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    counter(512, CounterType.packets_and_bytes) sent;

    apply {
        sent.count((bit<32>) std.egress_port);
    }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr);
    }
}

control NoChecksums(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

V1Switch(Parse(), NoChecksums(), ingress(), egress(), NoChecksums(), Deparse()) main;
