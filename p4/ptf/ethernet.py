"""Floods, VLANs and fragments."""

from scapy.layers.inet import IP, UDP, fragment
from scapy.layers.inet6 import ICMPv6ND_NA, IPv6, IPv6ExtHdrFragment, fragment6
from scapy.layers.l2 import ARP, Dot1Q

from bench import (GROUP, Bench, copied, datagram, ethernet, flow_key, flow_rule, leaving,
                   port_rule, toward, wrapped)

TREE = 0x0102030405060708
FLOOD = {"Trees": [{"ID": TREE, "Links": [2, 9]}], "Send": TREE, "Rate": 1000, "CopyRate": 1000}
STATIONS = [
    {"Port": 1, "MAC": [2, 0, 0, 0, 0, 0xA], "Addresses": ["10.0.0.1", "fd00::1"]},
    {"Port": 40, "MAC": [2, 0, 0, 0, 0, 0xB]},
]
EVERYONE = ethernet(dst="ff:ff:ff:ff:ff:ff")


def tagged(vlan: int, frame: bytes) -> bytes:
    return frame[:12] + b"\x81\x00" + bytes(Dot1Q(vlan=vlan))[:2] + frame[12:]


def in_vlan(vlan: int) -> int:
    """Returns dataplane.InVLAN(vlan)."""
    return 0x1000 | vlan


class Broadcast(Bench):
    """A broadcast takes the tree's links and every host port, and arrives by those links alone."""

    def runTest(self) -> None:
        self.program(Flood=FLOOD, Stations=STATIONS)
        frame = bytes(EVERYONE / IP(src="10.0.0.1", dst="10.0.0.255") / UDP() / bytes(18))
        self.expect(1, frame, leaving(TREE, 63, frame, 2, 9, 8, 40, flood=True), [copied(1, frame)])
        on_the_link = wrapped(TREE, 63, frame, flood=True)
        self.expect(9, on_the_link, leaving(TREE, 62, frame, 2, 1, 8, 40, flood=True))
        self.expect(3, on_the_link)
        self.expect(8, frame, packet_ins=[(8, frame)])


class UnicastWithoutAFlow(Bench):
    """Unicast takes the tree, and leaves it only at its station."""

    def runTest(self) -> None:
        self.program(Flood=FLOOD, Stations=STATIONS)
        packet = IP(src="10.0.0.1", dst="10.0.0.2") / bytes(26)
        frame = bytes(ethernet(dst="02:00:00:00:00:0b") / packet)
        self.expect(1, frame, leaving(TREE, 63, frame, 2, 9, 40, flood=True), [copied(1, frame)])


class Claims(Bench):
    """A station's claim to its own address is flooded, and any other goes to the controller."""

    def runTest(self) -> None:
        self.program(Flood=FLOOD, Stations=STATIONS)

        def claims(host: int) -> list[bytes]:
            arp = ARP(hwsrc="02:00:00:00:00:0a", psrc=f"10.0.0.{host}", pdst="10.0.0.9")
            advertisement = IPv6(src="fd00::1", dst="ff02::1") / ICMPv6ND_NA(tgt=f"fd00::{host}")
            return [bytes(EVERYONE / arp), bytes(EVERYONE / advertisement)]

        for frame in claims(1):
            self.expect(1, frame, leaving(TREE, 63, frame, 2, 9, 8, 40, flood=True),
                        [copied(1, frame)])
        for frame in claims(2):
            self.expect(1, frame, packet_ins=[(1, frame)])


class VLANs(Bench):
    """A frame has its tag inside the fabric, and leaves only by the ports of its VLAN."""

    def runTest(self) -> None:
        vlans = {1: {"Untagged": 10}, 8: {"Tagged": [10, 20]}, 40: {"Untagged": 20}}
        header, frame = toward(1, 8, 40, 2), datagram()
        self.program(flow_rule({**flow_key(1), "VLAN": in_vlan(10)}, header),
                     ports=[{**port_rule(port), "VLANs": v} for port, v in vlans.items()])
        self.expect(1, frame, leaving(header, 63, tagged(10, frame), 8, 2))
        self.expect(1, tagged(20, frame))
        want = [(40, frame), *leaving(header, 8, tagged(20, frame), 8, 2)]
        self.expect(3, wrapped(header, 9, tagged(20, frame)), want)
        self.expect(3, tagged(20, wrapped(header, 9, frame)), want)


class Fragments(Bench):
    """A first fragment matches by its port, and the others by the rule for later fragments."""

    def runTest(self) -> None:
        udp = UDP(sport=4000, dport=5000) / bytes(3000)
        four = fragment(IP(src="10.0.0.1", dst=GROUP) / udp, 1200)
        six = fragment6(IPv6(src="fd00::1", dst="ff3e::1") / IPv6ExtHdrFragment() / udp, 1280)
        for ip, protocol, packets in ((GROUP, 17, four), ("ff3e::1", 44, six)):
            key = flow_key(1, ip)
            self.program(flow_rule({**key, "Protocol": 17, "DstPort": 5000}, toward(8)),
                         flow_rule({**key, "Protocol": protocol, "LaterFragments": True},
                                   toward(40)))
            for port, packet in zip((8, 40, 40), packets, strict=True):
                frame = bytes(ethernet() / packet)
                self.expect(1, frame, [(port, frame)])
