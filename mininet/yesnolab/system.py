"""Processes and the Linux calls that Python 3.8 lacks."""

from __future__ import annotations

import contextlib
import ctypes
import os
import signal
import subprocess
import time
from pathlib import Path
from typing import Callable, Sequence

from . import LabError

CLONE_NEWNS = 0x00020000
CLONE_NEWPID = 0x20000000
CLONE_NEWNET = 0x40000000
_PR_SET_PDEATHSIG = 1

_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int, doing: str) -> None:
    if result != 0:
        raise LabError(f"cannot {doing}: {os.strerror(ctypes.get_errno())}")


def unshare(kinds: int) -> None:
    _check(_libc.unshare(kinds), "make namespaces (a container needs SYS_ADMIN)")


def setns(namespace: int) -> None:
    _check(_libc.setns(namespace, 0), "enter a namespace")


def die_with_parent() -> None:
    _check(_libc.prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL)), "follow the parent process")


def run(command: Sequence[object], text: str = "") -> str:
    """Runs a command on some input and returns its output. Nothing goes through a shell."""
    words = [str(word) for word in command]
    done = subprocess.run(words, input=text, capture_output=True, encoding="utf-8")
    if done.returncode != 0:
        raise LabError(f"{' '.join(words)[:120]} failed: {(done.stderr or done.stdout).strip()}")
    return done.stdout


def spawn(
    command: Sequence[object], log: Path, end_with_parent: bool = False
) -> subprocess.Popen[bytes]:
    """Starts a daemon in a session of its own, so that Ctrl-C does not reach it."""
    with log.open("ab") as out:
        return subprocess.Popen(
            [str(word) for word in command],
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=out,
            start_new_session=True,
            preexec_fn=die_with_parent if end_with_parent else None,
        )


def await_start(
    name: str, process: subprocess.Popen[bytes], log: Path, started: Callable[[], bool]
) -> None:
    """Waits until a daemon has started, or fails with the end of its log."""
    deadline = time.monotonic() + 120
    while not started():
        if process.poll() is not None or time.monotonic() > deadline:
            raise LabError(f"{name} did not start:\n{tail(log)}")
        time.sleep(0.02)


def kill(name: str, pid: int) -> None:
    """Kills a process, which need not be a child, and waits until it has closed all its files.

    Until then its sockets still listen, so it looks alive and a successor cannot take its ports.
    """
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, signal.SIGKILL)
    deadline = time.monotonic() + 120
    while not _ended(pid):
        if time.monotonic() > deadline:
            raise LabError(f"{name} did not stop: process {pid} is still there")
        time.sleep(0.005)


def _ended(pid: int) -> bool:
    try:
        status = Path(f"/proc/{pid}/status").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return True
    # The main thread may be a zombie while other threads still hold the files.
    return "\nState:\tZ" in status and "\nThreads:\t1\n" in status


def tail(log: Path) -> str:
    return "\n".join(log.read_text(errors="replace").splitlines()[-15:])
