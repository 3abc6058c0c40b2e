"""Builds the Mininet network. This runs inside the lab's namespaces."""

from __future__ import annotations

import itertools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mininet.link
import mininet.net

from . import LabError, layout, router, system
from .rundir import RunDir
from .switches import Bmv2, Linux, Ovs, start_ovs_daemons

# With checksum offload a veth sends unfinished checksums, which neither OVS nor BMv2 mends: ping
# works and TCP does not. With segmentation offload libpcap's ring holds few frames, and BMv2
# drops bursts. A Linux switch sets what it needs itself, so its ports and hosts are left alone.
_NO_OFFLOADS = "tx off rx off sg off tso off gso off gro off".split()

# Without these each switch port would send IPv6 packets as a host does.
_NO_IPV6 = [f"/proc/sys/net/ipv6/conf/{scope}/disable_ipv6" for scope in ("all", "default")]

# Mininet would otherwise change the whole machine's sysctls.
mininet.net.Mininet.inited = True


@dataclass
class Settings:
    mtu: int  # of the hosts
    datapath: str  # of OVS
    binary: str  # yesno-controller, which is also the Linux switch


class Veth(mininet.link.Link):  # type: ignore[misc]
    """A link whose two ends have different indexes, even in different namespaces.

    Where they have the same, Linux holds back news of the carrier for up to a second.
    """

    _indexes = itertools.count(100)  # above those of the devices that a namespace is born with

    @classmethod
    def makeIntfPair(
        cls, name1: str, name2: str, _mac1: None, _mac2: None, node1: Any, node2: Any, **_: Any
    ) -> None:
        first, second = (f"name {name} index {next(cls._indexes)}" for name in (name1, name2))
        problem = node1.cmd(f"ip link add {first} type veth peer {second} netns {node2.pid}")
        if problem:
            raise LabError(f"cannot link {name1} to {name2}: {problem.strip()}")


class HostInterface(mininet.link.Intf):  # type: ignore[misc]
    """Gets its addresses and routes back when the prompt's `link` brings it up again."""

    def __init__(self, name: str, spec: layout.Host, mtu: int, **params: Any) -> None:
        super().__init__(name, **params)
        self.spec = spec
        self.mtu = mtu
        self.mac = spec.mac
        ipv4 = [address for address in spec.addresses if ":" not in address]
        self.ip, self.prefixLen = (ipv4 or spec.addresses)[0].split("/")

    def ifconfig(self, *args: str) -> Any:
        output = super().ifconfig(*args)
        if args == ("up",):
            self.configure()
        return output

    def configure(self) -> None:
        device = f"dev {self.name}"
        lines = ["link set lo up", f"link set {device} address {self.mac} mtu {self.mtu} up"]
        for address in self.spec.addresses:
            flags = "" if ":" in address else "broadcast +"
            lines.append(f"address replace {address} {device} {flags}")
        # Everything is on the link: groups, and hosts that a file puts in subnets of their own.
        routes = ["224.0.0.0/4", "0.0.0.0/0"]
        if any(":" in address for address in self.spec.addresses):
            routes.append("::/0")
        lines += [f"route replace {route} {device}" for route in routes]
        system.run(["mnexec", "-a", self.node.pid, "ip", "-batch", "-"], "\n".join(lines) + "\n")


class Bmv2Interface(mininet.link.Intf):  # type: ignore[misc]
    """Goes silent instead of down.

    BMv2 reads all its ports in one thread, and libpcap 1.10 blocks that thread while any of
    their interfaces is down. A queue of no length cuts one link and spares the others.
    """

    def ifconfig(self, *args: str) -> Any:
        if args == ("down",):
            return self.cmd(f"tc qdisc replace dev {self.name} root pfifo limit 0")
        if args == ("up",):
            self.cmd(f"tc qdisc delete dev {self.name} root")  # fails, harmlessly, if it was up
        return super().ifconfig(*args)


def build(plan: layout.Layout, directory: RunDir, settings: Settings) -> Any:
    """Returns the running network."""
    for setting in _NO_IPV6:
        Path(setting).write_text("1")
    if plan.has("ovs"):
        start_ovs_daemons(directory.ovs)

    net = mininet.net.Mininet(controller=None, link=Veth, build=False)
    kinds: dict[str, dict[str, Any]] = {
        "bmv2": {"cls": Bmv2},
        "ovs": {"cls": Ovs, "datapath": settings.datapath},
        "linux": {"cls": Linux, "binary": settings.binary, "among": len(plan.switches)},
    }
    for switch in plan.switches:
        node = net.addSwitch(switch.name, spec=switch, directory=directory, **kinds[switch.kind])
        if node.inNamespace:
            _disable_ipv6(node)
    for a, b in plan.links:
        _connect(net, a, b.switch.name, b.number, b.interface, cls2=_interface_class(b))
    for host in plan.hosts:
        _add_host(net, host, settings.mtu)
    _raise_ports(net, plan, settings.mtu)
    if plan.router:
        _add_router(net, plan, settings.mtu)

    Linux.start_all([switch for switch in net.switches if isinstance(switch, Linux)])
    Ovs.start_all([switch for switch in net.switches if isinstance(switch, Ovs)])
    Bmv2.start_all([switch for switch in net.switches if isinstance(switch, Bmv2)])
    net.built = True
    return net


def _disable_ipv6(node: Any) -> None:
    node.cmd("; ".join(f"echo 1 > {setting}" for setting in _NO_IPV6))


def _add_router(net: Any, plan: layout.Layout, mtu: int) -> None:
    node = net.addSwitch(plan.router, cls=router.Router)
    _disable_ipv6(node)
    for switch in plan.switches:
        router.connect(net, node, switch, mtu)
    node.start([])


def _raise_ports(net: Any, plan: layout.Layout, mtu: int) -> None:
    """Gives each switch port its offloads and MTU, and brings it up."""
    ports = [(port, mtu + layout.LINK_OVERHEAD) for link in plan.links for port in link]
    ports += [(host.at, mtu) for host in plan.hosts]
    batches: dict[int, list[str]] = {}  # by a process in the ports' namespace
    for port, size in ports:
        if port.switch.kind != "linux":
            system.run(["ethtool", "-K", port.interface, *_NO_OFFLOADS])
        node = net[port.switch.name]
        batch = batches.setdefault(node.pid if node.inNamespace else os.getpid(), [])
        batch.append(f"link set dev {port.interface} mtu {size} up\n")
    for pid, lines in batches.items():
        system.run(["mnexec", "-a", pid, "ip", "-batch", "-"], "".join(lines))


def _add_host(net: Any, host: layout.Host, mtu: int) -> None:
    node = net.addHost(host.name)
    # There is no router to solicit, and without duplicate detection IPv6 works at once.
    for setting in ("accept_ra", "accept_dad"):
        node.cmd(f"echo 0 > /proc/sys/net/ipv6/conf/default/{setting}")
    # A namespace inherits this, and a host that routes would pass on what it got by mistake.
    node.cmd("echo 0 > /proc/sys/net/ipv4/ip_forward")
    params = {"cls2": HostInterface, "params2": {"spec": host, "mtu": mtu}}
    link = _connect(net, host.at, host.name, 0, host.interface, **params)
    if host.at.switch.kind != "linux":
        system.run(["mnexec", "-a", node.pid, "ethtool", "-K", host.interface, *_NO_OFFLOADS])
    link.intf2.configure()


def _interface_class(port: layout.Port) -> Any:
    return Bmv2Interface if port.switch.kind == "bmv2" else mininet.link.Intf


def _connect(net: Any, a: layout.Port, node: str, port: int, interface: str, **params: Any) -> Any:
    # With no MACs and up=None, Mininet starts one process for the link instead of nine.
    return net.addLink(
        a.switch.name,
        node,
        a.number,
        port,
        cls1=_interface_class(a),
        intfName1=a.interface,
        intfName2=interface,
        addr1=None,
        addr2=None,
        up=None,
        **params,
    )
