"""Checks that this machine can run a lab, before anything is started."""

from __future__ import annotations

import contextlib
import importlib.util
import json
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

from . import LabError
from .layout import KINDS, Layout

_ALWAYS = {
    "apt install mininet": ["mnexec", "ifconfig"],
    "apt install iproute2": ["ip", "tc"],
    "apt install ethtool": ["ethtool"],
    "apt install iputils-ping": ["ping"],
    "apt install mount": ["mount"],
}
_OVS = {
    "apt install openvswitch-switch": [
        "ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-ofctl"
    ]
}
_BMV2 = {
    "install p4lang-bmv2 from the p4lang package repository, or use --switch ovs or linux, or "
    "docker compose up": ["simple_switch_grpc"]
}


def require_root() -> None:
    if os.geteuid() != 0:
        raise LabError("a lab makes network namespaces, so it needs root: run it with sudo")


def require_tools(kind: str) -> None:
    needed = dict(_ALWAYS)
    for each in KINDS[kind]:
        needed.update({"ovs": _OVS, "bmv2": _BMV2}.get(each, {}))
    problems = []
    for remedy, programs in needed.items():
        missing = [program for program in programs if not shutil.which(program)]
        if missing:
            problems.append(f"{missing[0]} is not on PATH: {remedy}")
    if importlib.util.find_spec("mininet") is None:
        problems.append(f"{sys.executable} has no Mininet: apt install mininet")
    if problems:
        raise LabError("\n".join(problems))


def require_ebpf(binary: str) -> None:
    """Asks the binary whether it can be a Linux switch here."""
    done = subprocess.run([binary, "doctor", "ebpf", "--json"], capture_output=True, text=True)
    if done.returncode == 0:
        return
    try:
        problem = json.loads(done.stdout)["tools"][0]["problem"]
    except (ValueError, LookupError):
        raise LabError(f"{binary} has no Linux switch: build it again, or give --controller")
    raise LabError(f"a Linux switch cannot run here: {problem}")


def choose_datapath(wanted: str | None) -> str:
    """Returns "kernel" where Open vSwitch's module is loaded or can be, else "userspace"."""
    if wanted == "userspace":
        return wanted
    module = Path("/sys/module/openvswitch")
    if not module.exists() and shutil.which("modprobe"):
        subprocess.run(["modprobe", "--quiet", "openvswitch"], capture_output=True)
    if module.exists():
        return "kernel"
    if wanted == "kernel":
        raise LabError("this kernel has no openvswitch module: use --datapath userspace")
    return "userspace"


def set_file_limit(plan: Layout) -> None:
    """Raises or lowers the soft limit on open files to fit the lab.

    A large lab needs more than the usual 1,024: each node takes two descriptors here, and each
    bridge and port a few in ovs-vswitchd. But for every node Mininet's `mnexec -c` closes each
    possible descriptor in turn, which takes minutes at the 2^30 that many containers inherit.
    """
    ports = sum(len(switch.ports) for switch in plan.switches)
    wanted = 4096 + 8 * (len(plan.switches) + len(plan.hosts) + ports)
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(wanted, hard), hard))


def warn_of_neighbour_limit(hosts: int) -> None:
    """All namespaces share one neighbour table, which by default fits a pingall of 32 hosts."""
    with contextlib.suppress(OSError):  # a container cannot see it
        limit = int(Path("/proc/sys/net/ipv4/neigh/default/gc_thresh3").read_text())
        if hosts * hosts > limit:
            print(
                f"For all {hosts} hosts to talk at once, run: "
                f"sysctl net.ipv{{4,6}}.neigh.default.gc_thresh3={2 * hosts * hosts}"
            )
