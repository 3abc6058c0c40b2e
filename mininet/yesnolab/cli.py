"""The command line."""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import signal
import sys
import time
from typing import Any

from . import LabError, controller, machine, rundir
from .layout import KINDS, Layout

_EXAMPLES = """examples:
  sudo mininet/lab.py --switch linux
  sudo mininet/lab.py --switch all --topology Geant2012.graphml
  sudo mininet/lab.py --switch linux --over-ip
  echo pingall | sudo mininet/lab.py --topology fat-tree:4
  sudo mininet/lab.py exec h0 ping -c 1 10.0.0.2
"""
_SWITCH_HELP = "mixed is ovs and bmv2 in turn, and all is the three kinds (default: bmv2)"
_OVER_IP_HELP = "join Linux switches by tunnels across a router, in place of the topology's links"


class _Stopped(BaseException):
    """A signal asked the lab to end."""


def main() -> int:
    args = _parser().parse_args()
    try:
        machine.require_root()
        args.run(args)
    except (LabError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except _Stopped:
        pass
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description="Runs a topology in Mininet, with the controller and the Mininet prompt.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(run=_up)
    add = parser.add_argument
    add("--topology", default="abilene", help="a file, sample or generator (default: abilene)")
    add("--switch", choices=list(KINDS), default="bmv2", help=_SWITCH_HELP)
    add("--over-ip", action="store_true", help=_OVER_IP_HELP)
    add("--datapath", choices=["kernel", "userspace"], help="of OVS (default: kernel if present)")
    add("--mtu", type=_mtu, default=1500, help="of the hosts (default: 1500)")
    add("--bfd", type=_bfd, metavar="MS", help="run BFD at this interval between OVS switches")
    add("--profile", choices=["planned", "paper", "classic"], default="planned", help="of link IDs")
    add("--declared-only", action="store_true", help="carry only the flows made through the API")
    add("--port", type=int, help="of the API on 127.0.0.1 (default: 8080, or else a free one)")
    add("--controller", metavar="PATH", help="the yesno-controller binary")
    add("--no-controller", action="store_true", help="write its config, but do not start it")
    add("--no-prompt", action="store_true", help="run until Ctrl-C or SIGTERM")
    add("--dir", default=os.environ.get("YESNO_LAB_DIR"), help="a new folder for sockets and logs")

    commands = parser.add_subparsers(title="commands for a lab that is up", metavar="")
    attach = commands.add_parser("prompt", help="open its Mininet prompt")
    attach.set_defaults(run=_prompt)
    execute = commands.add_parser("exec", help="run a command on one of its hosts or switches")
    execute.set_defaults(run=_exec)
    for command in (attach, execute):
        command.add_argument("--dir", default=argparse.SUPPRESS, help="which lab, of several")
    execute.add_argument("node")
    execute.add_argument("command", nargs=argparse.REMAINDER, help="(default: a shell)")
    return parser


def _mtu(text: str) -> int:
    if not text.isdecimal() or not 1280 <= int(text) <= 9000:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 1280 to 9000")
    return int(text)


def _bfd(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 60000:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 1 to 60000")
    return int(text)


def _up(args: argparse.Namespace) -> None:
    if args.over_ip and args.switch != "linux":
        raise LabError("--over-ip needs --switch linux, since only Linux switches lay tunnels")
    machine.require_tools(args.switch)
    from . import prompt, sandbox  # these import Mininet, which is now known to be there
    from .network import Settings

    sys.stdout = open(1, "w", buffering=1, closefd=False, errors="replace")
    binary = controller.find(args.controller)
    topology = json.loads(controller.convert(binary, args.topology, "json", warn=True))
    plan = Layout(topology, args.switch, args.over_ip)
    if args.bfd:
        plan.enable_bfd(args.bfd)
    if plan.has("linux"):
        machine.require_ebpf(binary)
    datapath = machine.choose_datapath(args.datapath) if plan.has("ovs") else ""
    if not args.no_controller:
        controller.choose_port(args.port)  # fail before the slow part
    machine.set_file_limit(plan)
    _announce(plan, args.switch, datapath)

    with contextlib.ExitStack() as stack:
        _on_signals(_stop)
        try:
            directory = stack.enter_context(rundir.create(args.dir))
            directory.topology.write_text(
                controller.convert(binary, args.topology, "yaml"), encoding="utf-8"
            )
            controller.write_config(plan, directory, args.profile, not args.declared_only, args.mtu)
            settings = Settings(args.mtu, datapath, binary)
            network = stack.enter_context(sandbox.start(plan, directory, settings))
            print(f"Sockets, logs and the controller's config are in {directory.path}")
            names = [switch.name for switch in plan.switches] + [host.name for host in plan.hosts]
            names += [plan.router] if plan.router else []
            state: dict[str, Any] = {"namespaces": {n: network.namespaces(n) for n in names}}

            running = None
            if not args.no_controller:
                port = controller.choose_port(args.port)
                running = stack.enter_context(controller.start(binary, directory, port))
                if not running.await_discovery(plan):
                    print(f"Some switches or links are not in service yet: see {running.log}")
                print(f"The API and the web page are at {running.url}")
                state["api"] = running.url
            directory.publish(state)

            if not args.no_prompt:
                prompt.attach(directory)
                return
            print("The lab is up")
            while network.alive():
                if running:
                    running.check()
                time.sleep(0.5)
            raise LabError("the network ended")
        finally:
            _on_signals(signal.SIG_IGN)  # nothing may cut the clean-up short


def _on_signals(handler: Any) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, handler)


def _stop(_number: int, _frame: object) -> None:
    _on_signals(signal.SIG_IGN)
    raise _Stopped


def _announce(plan: Layout, kind: str, datapath: str) -> None:
    titles = {"bmv2": "BMv2", "ovs": f"Open vSwitch ({datapath} datapath)", "linux": "Linux eBPF"}
    *others, last = (titles[each] for each in KINDS[kind])
    on = f"{', '.join(others)} and {last}" if others else last
    links = f"{plan.tunnels} tunnels" if plan.router else f"{len(plan.links)} links"
    print(f"Starting {len(plan.switches)} switches, {links} and {len(plan.hosts)} hosts on {on}")
    for old, new in plan.renamed.items():
        print(f"{old!r} is called {new} here")
    machine.warn_of_neighbour_limit(len(plan.hosts))


def _prompt(args: argparse.Namespace) -> None:
    directory = rundir.find(args.dir)
    from . import prompt

    prompt.attach(directory)


def _exec(args: argparse.Namespace) -> None:
    directory = rundir.find(args.dir)
    home = directory.state()["namespaces"].get(args.node)
    if home is None:
        raise LabError(f"the lab has no host or switch called {args.node!r}")
    os.environ["OVS_RUNDIR"] = str(directory.ovs)
    # Joining the lab's PID namespace makes the command end with the lab.
    enter = [f"--net={home}/net", f"--mount={home}/mnt", f"--pid={home}/pid", "--wd=."]
    os.execvp("nsenter", ["nsenter", *enter, "--", *(args.command or ["bash"])])
