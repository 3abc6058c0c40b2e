"""What to build: the controller's reading of a topology, with names that Linux accepts."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any, Iterable

from . import LabError

MAX_INTERFACE_NAME = 15
MAX_BMV2_PORT = 509
CPU_PORT = 510
MAX_LINUX_PORTS = 256
MAX_SWITCHES_OVER_IP = 64

# Nothing fragments, so a link between switches has room for the header, that of a detour, and a
# VLAN tag.
LINK_OVERHEAD = 38 + 38 + 4

# For each value of --switch, the kinds that the switches take in turn.
KINDS = {
    "bmv2": ["bmv2"],
    "ovs": ["ovs"],
    "linux": ["linux"],
    "mixed": ["ovs", "bmv2"],
    "all": ["linux", "ovs", "bmv2"],
}

# What the controller, a shell and the Mininet prompt all take as one word.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:-]{0,127}")
# Leaves out the names that the kernel reserves, and any that could equal a made-up one.
_DEVICE = re.compile(r"(?!(lo|all|default)$|n-|.*-eth)[A-Za-z0-9_-]+")


@dataclass
class Switch:
    name: str
    kind: str
    number: int
    ports: list[int] = field(default_factory=list)
    bfd: dict[int, int] = field(default_factory=dict)  # by port, the interval in milliseconds

    @property
    def device(self) -> str:
        """The name of its bridge or tap and its files, and the start of its interfaces' names."""
        longest = f"{self.name}-eth{max(self.ports, default=1)}"
        if _DEVICE.fullmatch(self.name) and len(longest) <= MAX_INTERFACE_NAME:
            return self.name
        return f"n-{self.number}"

    def interface(self, port: int) -> str:
        return f"{self.device}-eth{port}"

    @property
    def tunnel_address(self) -> str:
        """Its address in a lab over IP."""
        return f"172.16.{self.number}.2"

    @property
    def gateway(self) -> str:
        """The router's address in its subnet."""
        return f"172.16.{self.number}.1"


@dataclass
class Port:
    switch: Switch
    number: int

    @property
    def interface(self) -> str:
        return self.switch.interface(self.number)


@dataclass
class Host:
    name: str
    at: Port
    mac: str
    addresses: list[str]

    @property
    def interface(self) -> str:
        name = f"{self.name}-eth0"
        return name if _DEVICE.fullmatch(self.name) and len(name) <= MAX_INTERFACE_NAME else "eth0"


class Layout:
    """The switches, links and hosts of a lab, from the output of `convert --format json`."""

    def __init__(self, topology: dict[str, Any], kind: str, over_ip: bool) -> None:
        hosts = topology["hosts"] or []
        links = [] if over_ip else topology["links"] or []
        names = _usable_names([node["name"] for node in topology["switches"] + hosts])
        self.renamed = {old: new for old, new in names.items() if old != new}

        kinds = KINDS[kind]
        switches = {
            switch["name"]: Switch(names[switch["name"]], kinds[i % len(kinds)], i + 1)
            for i, switch in enumerate(topology["switches"])
        }

        def port(at: dict[str, Any]) -> Port:
            switch, number = switches[at["switch"]], at["port"]
            if switch.kind == "bmv2" and number > MAX_BMV2_PORT:
                raise LabError(
                    f"switch {switch.name} has port {number}; BMv2 has 1 to {MAX_BMV2_PORT}"
                )
            if switch.kind == "linux" and len(switch.ports) == MAX_LINUX_PORTS:
                raise LabError(
                    f"switch {switch.name} has more than a Linux switch's {MAX_LINUX_PORTS} ports"
                )
            switch.ports.append(number)
            return Port(switch, number)

        self.switches = list(switches.values())
        self.links = [(port(link["a"]), port(link["b"])) for link in links]
        self.hosts = [
            Host(names[host["name"]], port(host["at"]), host["mac"], host["addresses"])
            for host in hosts
        ]

        # The name of the router between the switches, in a lab over IP.
        self.router = _unused("router", {n.lower() for n in names.values()}) if over_ip else ""
        if over_ip and len(switches) > MAX_SWITCHES_OVER_IP:
            raise LabError(
                f"--over-ip takes at most {MAX_SWITCHES_OVER_IP} switches, "
                f"and this topology has {len(switches)}"
            )

    @property
    def tunnels(self) -> int:
        """How many the controller lays: over IP, one between each two switches."""
        return len(self.switches) * (len(self.switches) - 1) // 2 if self.router else 0

    def enable_bfd(self, interval: int) -> None:
        """Has each link between two OVS switches tested every so many milliseconds."""
        links = [link for link in self.links if all(end.switch.kind == "ovs" for end in link)]
        if not links:
            raise LabError("--bfd needs a link between two OVS switches, since only they have BFD")
        for link in links:
            for end in link:
                end.switch.bfd[end.number] = interval

    def has(self, kind: str) -> bool:
        return any(switch.kind == kind for switch in self.switches)


def _usable_names(wanted: Iterable[str]) -> dict[str, str]:
    """Keeps each name that is one word, and makes a distinct word of every other."""
    names = {name: name for name in wanted}
    taken = {name.lower() for name in names}
    for name in names:
        if _NAME.fullmatch(name):
            continue
        stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:100] or "node"
        names[name] = _unused(stem, taken)
        taken.add(names[name].lower())
    return names


def _unused(stem: str, taken: set[str]) -> str:
    """Returns the stem, with a number if it is among the taken names, which are in lower case."""
    word, count = stem, 1
    while word.lower() in taken:
        count += 1
        word = f"{stem}_{count}"
    return word
