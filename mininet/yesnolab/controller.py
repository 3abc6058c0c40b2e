"""Finds, configures and runs yesno-controller. It stays in the user's network namespace."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import socket
import subprocess
import time
import urllib.request
from pathlib import Path
from typing import Any, Iterator

from . import LabError, system
from .layout import Layout
from .rundir import RunDir

_NAME = "yesno-controller"
_CHECKOUT = Path(__file__).resolve().parents[2]


def find(wanted: str | None) -> str:
    """Returns the binary that was named, or is in the checkout or on PATH, or else builds it."""
    for candidate in [wanted] if wanted else [str(_CHECKOUT / _NAME), _NAME]:
        found = shutil.which(candidate)
        if found:
            return os.path.abspath(found)
    if wanted:
        raise LabError(f"--controller {wanted} is not a program")
    if not shutil.which("go") or not (_CHECKOUT / "go.mod").exists():
        raise LabError(f"{_NAME} is missing: run `go build ./cmd/{_NAME}`, or give --controller")
    print(f"Building {_NAME}")
    binary = _CHECKOUT / _NAME
    system.run(["go", "build", "-C", _CHECKOUT, "-buildvcs=false", "-o", binary, f"./cmd/{_NAME}"])
    return str(binary)


def convert(binary: str, topology: str, form: str, warn: bool = False) -> str:
    command = [binary, "convert", f"--topology={topology}", f"--format={form}"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    if done.returncode != 0:
        raise LabError(done.stderr.strip().replace("error: ", "", 1))
    if warn:
        print(done.stderr, end="")
    return done.stdout


def write_config(plan: Layout, directory: RunDir, profile: str, automatic: bool, mtu: int) -> None:
    """Names the switches and hosts. The controller discovers the links."""
    switches = [
        {
            "name": switch.name,
            "driver": "p4runtime" if switch.kind == "bmv2" else switch.kind,
            "address": f"unix:{directory.socket(switch)}",
            **({"tunnel_address": switch.tunnel_address} if plan.router else {}),
        }
        for switch in plan.switches
    ]
    hosts = [
        {
            "name": host.name,
            "mac": host.mac,
            "addresses": [address.split("/")[0] for address in host.addresses],
            "switch": host.at.switch.name,
            "port": host.at.number,
        }
        for host in plan.hosts
    ]
    config: dict[str, Any] = {
        "store": str(directory.path / "yesno.db"),
        "topology": str(directory.topology),  # for labels, positions, weights and distances
        "profile": profile,
        "automatic": automatic,
        "switches": switches,
        "hosts": hosts,
    }
    if mtu != 1500:  # the default, and a key that the first release does not know
        config["mtu"] = mtu
    directory.config.write_text(json.dumps(config, indent=2) + "\n")


def choose_port(wanted: int | None) -> int:
    """Returns the wanted port if it is free. If none is named, 8080 or else any free one."""
    for port in [8080, 0] if wanted is None else [wanted]:
        try:
            with socket.create_server(("127.0.0.1", port)) as probe:
                return int(probe.getsockname()[1])
        except (OSError, OverflowError) as error:
            problem = error
    raise LabError(f"cannot serve the API on port {wanted}: {problem}")


class Controller:
    def __init__(self, process: subprocess.Popen[bytes], url: str, log: Path) -> None:
        self.process = process
        self.url = url
        self.log = log

    def status(self) -> Any:
        """Returns GET /v1/status, or None while there is no answer."""
        request = urllib.request.Request(f"{self.url}/v1/status")
        if os.environ.get("YESNO_TOKEN"):
            request.add_header("Authorization", f"Bearer {os.environ['YESNO_TOKEN']}")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(request, timeout=5) as response:
                return json.load(response)
        except (OSError, ValueError):
            return None

    def check(self) -> None:
        if self.process.poll() is not None:
            raise LabError(f"the controller ended:\n{system.tail(self.log)}")

    def await_discovery(self, plan: Layout) -> bool:
        """Waits until every switch and link is in service, and says whether that came about."""
        deadline = time.monotonic() + 30 + len(plan.switches)
        while time.monotonic() < deadline:
            self.check()
            status = self.status()
            if (
                status
                and status["ready"]
                and status["settled"]
                and status["switches_connected"] == len(plan.switches)
                and status["links"].get("up", 0) == len(plan.links) + plan.tunnels
            ):
                return True
            time.sleep(0.1)
        return False


@contextlib.contextmanager
def start(binary: str, directory: RunDir, port: int) -> Iterator[Controller]:
    address, log = f"127.0.0.1:{port}", directory.path / "controller.log"
    command = [binary, "serve", "--config", directory.config, "--listen", address]
    process = system.spawn(command, log, end_with_parent=True)
    try:
        yield Controller(process, f"http://{address}", log)
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
