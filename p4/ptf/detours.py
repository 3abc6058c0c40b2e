"""Detours: a second wrapping that takes a link's frames round it."""

from scapy.layers.inet import IP, UDP

from bench import (ALL_ONES, HOSTS, PORTS, Bench, copied, datagram, ethernet, flow_key, flow_rule,
                   leaving, port_rule, toward, wrapped)

# The detour's header has a bit at each end of each field, and no port accepts it.
ROUND = sum(1 << bit for bit in (0, 159, 160, 207, 208, 255))
HOPS = 4
# The failed link, the detour's link, and a third. Low and high ports take turns.
ROLES = ((2, 3, 9), (9, 2, 3), (3, 9, 2))
TREE = 0x0102030405060708


def on_detour(header: int, ttl: int, cargo: bytes) -> bytes:
    return wrapped(header, ttl, cargo, flood=True, no_detour=True)


def starting(port: int, via: int, active: bool = True) -> dict[str, object]:
    """Returns the rule of a link whose detour leaves by another."""
    detour = {"Header": hex(ROUND), "Via": via, "Hops": HOPS, "Active": active}
    return {**port_rule(port), "Detour": detour}


def ending(port: int, arrival: int) -> dict[str, object]:
    """Returns the rule of a link whose detour arrives by another."""
    return {**port_rule(port), "DetourEnd": {"Header": hex(ROUND), "From": arrival}}


class Start(Bench):
    """An active detour wraps its link's frames again, and sends them by another link."""

    def runTest(self) -> None:
        frame = datagram(1514)
        for failed, via, other in ROLES:
            header = toward(failed, other, 8)
            flow = flow_rule(flow_key(1), header)
            self.program(flow, ports=[starting(failed, via, active=False)])
            self.expect(1, frame, leaving(header, 63, frame, failed, other, 8))

            self.program(flow, ports=[starting(failed, via)])
            detoured = via, on_detour(ROUND, HOPS, wrapped(header, 63, frame))
            self.expect(1, frame, [detoured, *leaving(header, 63, frame, other, 8)])
            # The way round may begin where the frame came from.
            detoured = via, on_detour(ROUND, HOPS, wrapped(header, 8, frame))
            self.expect(via, wrapped(header, 9, frame),
                        [detoured, *leaving(header, 8, frame, other, 8)])
            self.expect(other, wrapped(header, 1, frame), [(8, frame)])


class NoDetourMark(Bench):
    """A flow that may take no detour is marked at its ingress, and keeps to the failed link."""

    def runTest(self) -> None:
        first, second, frame = toward(2, 8), toward(2, 9), datagram()

        def marked(port: int, header: int, ttl: int) -> tuple[int, bytes]:
            return port, wrapped(header, ttl, frame, no_detour=True)

        want = [(8, frame), marked(2, first, 63), marked(2, second, 63), marked(9, second, 63)]
        for headers in ([first], [first, second]):
            flow = {**flow_rule(flow_key(1), *headers), "NoDetour": True}
            self.program(flow, ports=[starting(2, 3)])
            self.expect(1, frame, want[:2 * len(headers)])
        self.expect(*marked(9, first, 9), [(8, frame), marked(2, first, 8)])


class Transit(Bench):
    """A detour's frame follows link IDs, never to a host, and takes no second detour."""

    def runTest(self) -> None:
        header, cargo = toward(*PORTS), wrapped(ALL_ONES, 9, datagram())
        onward = [(port, on_detour(header, 2, cargo)) for port in (2, 9)]
        self.expect(3, on_detour(header, 3, cargo), onward)
        self.expect(3, on_detour(header, 1, cargo))
        self.expect(8, on_detour(header, 3, cargo))
        self.program(ports=[starting(2, 9)])
        self.expect(3, on_detour(header, 3, cargo), onward)


class End(Bench):
    """At the detour's end, the frame inside is handled as if it had come by the failed link."""

    def runTest(self) -> None:
        header, frame = toward(*PORTS), datagram(1514)
        cargo = wrapped(header, 9, frame)
        for failed, arrival, other in ROLES:
            self.program(ports=[ending(failed, arrival)])
            self.expect(arrival, on_detour(ROUND, 1, cargo),
                        leaving(header, 8, frame, arrival, other, *HOSTS))
            self.expect(other, on_detour(ROUND, 1, cargo))
            self.expect(arrival, on_detour(ROUND ^ 1, 1, cargo))
            self.expect(arrival, on_detour(ROUND, 2, cargo))


class Floods(Bench):
    """A flood goes round a link of its tree, and is taken at the far end as that link's."""

    def runTest(self) -> None:
        flood = {"Trees": [{"ID": TREE, "Links": [2, 9]}], "Send": TREE,
                 "Rate": 1000, "CopyRate": 1000}
        self.program(ports=[{**starting(2, 3), **ending(2, 3)}], Flood=flood,
                     Stations=[{"Port": 1, "MAC": [2, 0, 0, 0, 0, 0xA]}])
        packet = IP(src="10.0.0.1", dst="10.0.0.255") / UDP() / bytes(18)
        frame = bytes(ethernet(dst="ff:ff:ff:ff:ff:ff") / packet)
        detoured = 3, on_detour(ROUND, HOPS, wrapped(TREE, 63, frame, flood=True))
        self.expect(1, frame, [detoured, *leaving(TREE, 63, frame, 9, 8, 40, flood=True)],
                    [copied(1, frame)])
        self.expect(3, on_detour(ROUND, 1, wrapped(TREE, 9, frame, flood=True)),
                    leaving(TREE, 8, frame, 9, *HOSTS, flood=True))
