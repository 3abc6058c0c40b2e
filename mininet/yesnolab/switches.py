"""The three kinds of switch as Mininet switches. All take control on Unix sockets only."""

from __future__ import annotations

import functools
import os
import socket
import subprocess
from collections import deque
from pathlib import Path
from typing import Any, Callable, Sequence

import mininet.node

from . import LabError, layout, system
from .rundir import RunDir


class Switch(mininet.node.Switch):  # type: ignore[misc]
    def __init__(self, name: str, spec: layout.Switch, directory: RunDir, **params: Any) -> None:
        super().__init__(name, dpid=f"{spec.number:x}", **params)
        self.spec = spec
        self.directory = directory

    def connected(self) -> bool:
        return _listening(self.directory.socket(self.spec))

    def _kill_process(self) -> None:
        # Each prompt is a process of its own, so the socket says which process to end.
        pid = _listener_pid(self.directory.socket(self.spec))
        if pid:
            system.kill(f"switch {self.name}", pid)


def _listening(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0


def _listener_pid(path: Path) -> int:
    """Returns the process of this lab that listens on a socket, or 0 if there is none."""
    with socket.socket(socket.AF_UNIX) as probe:
        if probe.connect_ex(str(path)) != 0:
            return 0
        return probe.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED)


class Bmv2(Switch):
    """simple_switch_grpc with no program: the controller loads one."""

    @property
    def _log(self) -> Path:
        return self.directory.bmv2 / f"{self.spec.device}.log"

    @staticmethod
    def start_all(switches: Sequence[Bmv2]) -> None:
        for switch, process in [(switch, switch._spawn()) for switch in switches]:
            system.await_start(f"switch {switch.name}", process, switch._log, switch.connected)

    def start(self, _controllers: object) -> None:
        if not self.connected():
            self.start_all([self])

    def _spawn(self) -> subprocess.Popen[bytes]:
        self.directory.bmv2.mkdir(exist_ok=True)
        command = ["mnexec", "-a", self.pid, "simple_switch_grpc", "--no-p4", "--device-id", 1]
        command += ["--log-level", "warn"]
        for port in self.spec.ports:
            command += ["--interface", f"{port}@{self.spec.interface(port)}"]
        # Builds with Thrift or nanomsg would have all switches share a port and a file in /tmp.
        if "--thrift-port" in _bmv2_help():
            command += ["--thrift-port", 9089 + self.spec.number]
        if "--notifications-addr" in _bmv2_help():
            command += ["--notifications-addr", f"ipc://{self._log.with_suffix('.ipc')}"]
        command += ["--", "--cpu-port", layout.CPU_PORT]
        command += ["--grpc-server-addr", f"unix:{self.directory.socket(self.spec)}"]
        return system.spawn(command, self._log)

    def stop(self, deleteIntfs: bool = True) -> None:
        self._kill_process()
        super().stop(deleteIntfs)

    def dpctl(self, *_args: str) -> str:
        return "not an OpenFlow switch\n"


@functools.lru_cache(maxsize=None)
def _bmv2_help() -> str:
    done = subprocess.run(["simple_switch_grpc", "--help"], capture_output=True, text=True)
    return done.stdout + done.stderr


class Linux(Switch):
    """`yesno-controller switch`, in a network namespace of its own.

    Its process hears of every interface in its namespace, so sharing one would not scale.
    """

    # Room for a flow takes some 48 bytes, used or not. So the switches of a large lab share out
    # a total, and those of a small one have the command's default.
    _FLOWS_IN_ALL, _MOST_FLOWS = 1 << 23, 1 << 18

    def __init__(self, name: str, binary: str, among: int, **params: Any) -> None:
        params["inNamespace"] = True
        super().__init__(name, **params)
        self.binary = binary
        self.max_flows = min(self._MOST_FLOWS, self._FLOWS_IN_ALL // among)
        # In a large lab, these save a quarter of each process's memory, and idle threads' time.
        self.runtime = ["GOMAXPROCS=1", "GOGC=25"] if self.max_flows < self._MOST_FLOWS else []

    @property
    def _log(self) -> Path:
        return self.directory.linux / f"{self.spec.device}.log"

    @staticmethod
    def start_all(switches: Sequence[Linux]) -> None:
        # A process takes the most memory as it loads its program, so few do that at once.
        at_once = 2 * len(os.sched_getaffinity(0))
        starting: deque[Callable[[], None]] = deque()
        for switch in switches:
            if len(starting) == at_once:
                starting.popleft()()
            starting.append(switch._spawn())
        for wait in starting:
            wait()

    def start(self, _controllers: object) -> None:
        """Makes the switch, or gives it a new process if that alone has ended."""
        if not self.connected():
            self.start_all([self])

    def _spawn(self) -> Callable[[], None]:
        """Starts the process, and returns a function that waits until the switch is up."""
        self.directory.linux.mkdir(exist_ok=True)
        self._log.touch()

        def starts() -> int:  # the socket cannot tell, since it listens before the ports work
            return self._log.read_bytes().count(b"switch is up")

        before = starts()
        ports = [f"{port}={self.spec.interface(port)}" for port in self.spec.ports]
        process = system.spawn(self._command("--max-flows", self.max_flows, *ports), self._log)
        name = f"switch {self.name}"
        return lambda: system.await_start(name, process, self._log, lambda: starts() > before)

    def _command(self, *args: object) -> list[object]:
        which = ["--name", self.spec.device, "--socket", self.directory.socket(self.spec)]
        inside = ["mnexec", "-a", self.pid, "env", *self.runtime]
        return [*inside, self.binary, "switch", *args, *which]

    def stop(self, deleteIntfs: bool = True) -> None:
        self._kill_process()  # `remove` would end it too, but not wait until it has gone
        system.run(self._command("remove"))
        super().stop(deleteIntfs)

    def dpctl(self, command: str = "", *_args: str) -> str:
        if command not in ("show", "dump-ports"):
            return "not an OpenFlow switch; `dpctl show` lists its ports\n"
        if not self.connected():
            return f"its process is not running; `switch {self.name} start` starts it\n"
        return system.run(self._command("ports"))


class Ovs(Switch):
    """A bridge in the lab's own ovs-vswitchd."""

    def __init__(self, name: str, datapath: str, **params: Any) -> None:
        super().__init__(name, **params)
        self.datapath = {"kernel": "system", "userspace": "netdev"}[datapath]

    @staticmethod
    def start_all(switches: Sequence[Ovs]) -> None:
        # Each call reconfigures every bridge, and one for all could pass the limit on arguments.
        for first in range(0, len(switches), 100):
            words = [word for switch in switches[first:][:100] for word in switch._definition()]
            system.run(["ovs-vsctl", "--timeout=300", *words])
        for switch in switches:
            if not switch.directory.socket(switch.spec).exists():
                log = system.tail(switch.directory.ovs / "ovs-vswitchd.log")
                raise LabError(f"Open vSwitch could not make switch {switch.name}:\n{log}")

    def start(self, _controllers: object) -> None:
        self.start_all([self])

    def _definition(self) -> list[str]:
        bridge = self.spec.device
        words = ["--", "--may-exist", "add-br", bridge, "--", "set", "bridge", bridge]
        words += ["fail_mode=secure", f"datapath_type={self.datapath}"]
        words += [f"other_config:datapath-id={self.dpid}"]
        for port in self.spec.ports:
            interface = self.spec.interface(port)
            words += ["--", "--may-exist", "add-port", bridge, interface]
            words += ["--", "set", "interface", interface, f"ofport_request={port}"]
            if port in self.spec.bfd:
                interval = self.spec.bfd[port]
                words += ["bfd:enable=true", f"bfd:min_tx={interval}", f"bfd:min_rx={interval}"]
        return words

    def stop(self, deleteIntfs: bool = True) -> None:
        system.run(["ovs-vsctl", "--if-exists", "del-br", self.spec.device])
        super().stop(deleteIntfs)

    def dpctl(self, command: str, *args: str) -> Any:
        return self.cmd("ovs-ofctl -O OpenFlow14", command, self.spec.device, *args)


def start_ovs_daemons(home: Path) -> None:
    """Starts a private Open vSwitch, and points this process's children at it."""
    home.mkdir()
    for variable in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"):
        os.environ[variable] = str(home)
    quiet = ["--pidfile", "-vsyslog:off", "-vconsole:warn"]

    system.run(["ovsdb-tool", "create"])
    log, database = home / "ovsdb-server.log", home / "db.sock"
    server = system.spawn(["ovsdb-server", f"--remote=punix:{database}", *quiet], log)
    system.await_start("ovsdb-server", server, log, lambda: _listening(database))
    system.run(["ovs-vsctl", "--no-wait", "init"])

    log = home / "ovs-vswitchd.log"
    daemon = system.spawn(["ovs-vswitchd", *quiet], log)
    system.await_start("ovs-vswitchd", daemon, log, lambda: any(home.glob("ovs-vswitchd.*.ctl")))
