"""Runs the network in PID, mount and network namespaces of its own.

When the first process of a PID namespace ends, the kernel ends all the others, and their
interfaces go with their network namespaces. So ending one process removes exactly what the lab
made, even a program started at its prompt, and no two labs can see each other's names.
"""

from __future__ import annotations

import contextlib
import json
import os
import signal
import sys
import traceback
from typing import Iterator, NoReturn

from . import LabError, network, prompt, system
from .layout import Layout
from .rundir import RunDir


class Sandbox:
    def __init__(self, pid: int, shells: dict[str, int]) -> None:
        self.pid = pid
        self._shells = shells

    def namespaces(self, node: str) -> str:
        """The folder of a node's namespaces, as it is reached from outside the lab."""
        return f"/proc/{self.pid}/root/proc/{self._shells[node]}/ns"

    def alive(self) -> bool:
        return os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None


@contextlib.contextmanager
def start(plan: Layout, directory: RunDir, settings: network.Settings) -> Iterator[Sandbox]:
    """Builds the network, and removes it afterwards."""
    report, reporter = os.pipe()
    sys.stdout.flush()
    with open("/proc/self/ns/pid") as own:
        system.unshare(system.CLONE_NEWPID)
        pid = os.fork()
        if pid == 0:
            _first_process(plan, directory, settings, reporter)
        system.setns(own.fileno())  # later children, such as the controller, stay outside
    try:
        os.close(reporter)
        with open(report) as pipe:
            result = json.loads(pipe.readline() or '{"error": "the network ended as it started"}')
        if "error" in result:
            raise LabError(result["error"])
        yield Sandbox(pid, result["shells"])
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


def _first_process(
    plan: Layout, directory: RunDir, settings: network.Settings, reporter: int
) -> NoReturn:
    try:
        system.die_with_parent()
        os.setsid()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        os.umask(0o007)
        outside = os.open("/proc/self/ns/net", os.O_RDONLY)
        system.unshare(system.CLONE_NEWNS | system.CLONE_NEWNET)
        system.run(["mount", "--make-rslave", "/"])
        system.run(["mount", "-t", "proc", "proc", "/proc"])
        system.run(["mount", "-t", "sysfs", "sysfs", "/sys"])

        net = network.build(plan, directory, settings)
        listener = prompt.listen(directory)
        _report(reporter, shells={node.name: node.pid for node in net.values()})
        prompt.serve(listener, net, outside)
    except (LabError, OSError) as error:
        _report(reporter, error=str(error))
    except Exception:
        _report(reporter, error=traceback.format_exc())
    finally:
        os._exit(1)  # the launcher's clean-up is not this process's to run


def _report(reporter: int, **result: object) -> None:
    with open(reporter, "w", closefd=False) as pipe:
        print(json.dumps(result), file=pipe)
