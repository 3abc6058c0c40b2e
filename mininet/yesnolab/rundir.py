"""The folder that holds a running lab's sockets, logs and configuration."""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any, Iterator

from . import LabError
from .layout import Switch

_PARENT = Path("/run/yesno-lab")
# A socket's path has at most 107 bytes, and the lab's own part of one takes up to 32.
_MAX_PATH = 75


class RunDir:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.config = path / "controller.json"
        self.topology = path / "topology.yaml"
        self.prompt = path / "prompt.sock"
        self.ovs = path / "ovs"
        self.bmv2 = path / "bmv2"
        self.linux = path / "linux"
        self.lock = path / "yesno-lab.lock"
        self._state = path / "lab.json"

    def socket(self, switch: Switch) -> Path:
        """Where a switch takes control."""
        if switch.kind == "ovs":
            return self.ovs / f"{switch.device}.mgmt"
        return (self.linux if switch.kind == "linux" else self.bmv2) / f"{switch.device}.sock"

    def publish(self, state: dict[str, Any]) -> None:
        """Writes lab.json in one step, since its presence says that the lab is up."""
        draft = self._state.with_suffix(".new")
        draft.write_text(json.dumps(state, indent=2) + "\n")
        draft.rename(self._state)

    def state(self) -> Any:
        return json.loads(self._state.read_text())

    def held(self) -> bool:
        """Whether a lab's launcher is alive here."""
        try:
            with self.lock.open() as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except FileNotFoundError:
            pass
        return False

    def up(self) -> bool:
        return self.held() and self._state.exists()


@contextlib.contextmanager
def create(wanted: str | None) -> Iterator[RunDir]:
    """Makes a run directory, and removes it afterwards."""
    if wanted is None:
        _PARENT.mkdir(exist_ok=True)
        path = Path(tempfile.mkdtemp(dir=_PARENT, prefix=""))
    else:
        path = Path(wanted).resolve()
        _make(path)
    try:
        directory = RunDir(path)
        with directory.lock.open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield directory
    finally:
        shutil.rmtree(path, ignore_errors=True)
        if wanted is None:
            with contextlib.suppress(OSError):  # another lab is in it
                _PARENT.rmdir()


def _make(path: Path) -> None:
    if len(os.fsencode(path)) > _MAX_PATH:
        raise LabError(f"--dir {path} is too long to hold sockets: at most {_MAX_PATH} bytes")
    old = RunDir(path)
    if old.held():
        raise LabError(f"a lab is already running in {path}")
    if old.lock.exists():  # left by a launcher that was killed
        shutil.rmtree(path)
    if path.exists():
        raise LabError(f"--dir {path} exists; name a new folder, since the lab removes it")
    # The group may reach the switches, so that a controller need not be root.
    path.mkdir(mode=0o750, parents=True)


def find(wanted: str | None) -> RunDir:
    """Returns the named lab, or the only one that is up."""
    paths = [Path(wanted)] if wanted else sorted(_PARENT.glob("*"))
    labs = [lab for lab in map(RunDir, paths) if lab.up()]
    if not labs:
        raise LabError(f"no lab is up in {wanted or _PARENT}")
    if len(labs) > 1:
        choices = ", ".join(str(lab.path) for lab in labs)
        raise LabError(f"several labs are up; choose one with --dir: {choices}")
    return labs[0]
