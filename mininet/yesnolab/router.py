"""The routed network of --over-ip: one router, with a subnet for each switch and no multicast."""

from __future__ import annotations

from typing import Any

import mininet.link
import mininet.node

from . import layout, system

# Beside the hosts' MTU: what a cable needs, and IPv4, UDP, VXLAN and Ethernet headers.
_OVERHEAD = layout.LINK_OVERHEAD + 20 + 8 + 8 + 14


class Router(mininet.node.Switch):  # type: ignore[misc]
    """A namespace that forwards IPv4. To Mininet it is a switch, so that `pingall` skips it."""

    def __init__(self, name: str, **params: Any) -> None:
        params["inNamespace"] = True
        super().__init__(name, dpid="0", **params)

    def start(self, _controllers: object) -> None:
        self.cmd("echo 1 > /proc/sys/net/ipv4/ip_forward")

    def stop(self, deleteIntfs: bool = True) -> None:
        self.cmd("echo 0 > /proc/sys/net/ipv4/ip_forward")
        super().stop(deleteIntfs)

    def dpctl(self, *_args: str) -> str:
        return "not an OpenFlow switch\n"


class _Interface(mininet.link.Intf):  # type: ignore[misc]
    """Gets its route back when the prompt's `link` brings it up again."""

    def __init__(self, name: str, address: str, gateway: str = "", **params: Any) -> None:
        super().__init__(name, **params)
        self.ip, self.prefixLen = address, 24
        self.gateway = gateway

    def ifconfig(self, *args: str) -> Any:
        output = super().ifconfig(*args)
        if args == ("up",):
            self.configure()
        return output

    def configure(self, settings: str = "") -> None:
        lines = ["link set lo up", f"link set dev {self.name} {settings} up"]
        lines.append(f"address replace {self.ip}/{self.prefixLen} dev {self.name}")
        if self.gateway:
            lines.append(f"route replace default via {self.gateway}")
        system.run(["mnexec", "-a", self.node.pid, "ip", "-batch", "-"], "\n".join(lines) + "\n")


def connect(net: Any, router: Router, switch: layout.Switch, mtu: int) -> None:
    """Gives a switch an uplink to the router, with room for hosts of this MTU."""
    link = net.addLink(
        switch.name,
        router,
        max(switch.ports, default=0) + 1,
        switch.number,
        intf=_Interface,
        intfName1="uplink",
        intfName2=f"to-{switch.device}",
        params1={"address": switch.tunnel_address, "gateway": switch.gateway},
        params2={"address": switch.gateway},
        addr1=None,
        addr2=None,
        up=None,
    )
    for end in (link.intf2, link.intf1):
        end.configure(f"mtu {mtu + _OVERHEAD}")
