"""The arguments of `mtipfrr-lab`."""

from __future__ import annotations

import argparse
import time
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from mtipfrr import __version__
from mtipfrr.control._settings import MODES
from mtipfrr.terminal._arguments import add_gravity_argument
from mtipfrr.terminal._console import (
    CHECK_FAILED,
    add_command,
    note,
    positive,
    run_command,
    with_example,
)
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.scripting._flags import (
    add_app_arguments,
    add_machine_arguments,
    add_network_arguments,
)
from mtipfrr_lab.scripting._session import FAULT_NAMES
from mtipfrr_lab.testbed._traffic import TRAFFIC


def _add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("results"),
        metavar="DIR",
        help="where the JSON and CSV files go (default: %(default)s)",
    )


def _add_trial_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--src",
        dest="source",
        metavar="HOST",
        help="or a switch (default: far from --dst; 0 in sprintus)",
    )
    add("--dst", dest="destination", metavar="HOST", help="or a switch (default: 31 in sprintus)")
    add(
        "--flow",
        dest="flows",
        action="append",
        default=[],
        metavar="SRC,DST[,MBIT]",
        help="may be repeated, for flows that run together",
    )
    add(
        "--fail",
        action="append",
        default=[],
        metavar="A-B,C",
        help="links and switches that fail together; may be repeated (default: each link of the "
        "flow's path in turn)",
    )
    add(
        "--sequence",
        nargs="?",
        type=positive(float),
        const=0.0,
        metavar="SECONDS",
        help="each --fail adds to those before, so far apart (default: once all has settled)",
    )
    add("--fail-group", action="append", default=[], metavar="NAME", help="all of a group at once")
    add("--fault", default="carrier", metavar="HOW", help=f"{FAULT_NAMES} (default: carrier)")
    add(
        "--traffic",
        choices=TRAFFIC,
        default="udp",
        help="multicast goes to three hosts, beside a udp flow; many has a new flow in each "
        "packet, for switches to split (default: udp)",
    )
    add(
        "--rate",
        type=positive(float),
        metavar="MBIT",
        help="(default: 10; 3 with --all-pairs; 1 for multicast)",
    )
    add("--repeat", type=positive(int), default=1, metavar="N")
    add("--controller-down", action="store_true", help="kill the controller before each fault")
    add("--keep-captures", action="store_true", help="save each trial's packets for Wireshark")
    add("--all-pairs", action="store_true", help="also keep a slow flow between all hosts")
    add(
        "--slow-rate",
        type=positive(float),
        default=1.0,
        metavar="N",
        help="datagrams a second in each slow flow (default: 1)",
    )


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mtipfrr-lab",
        **with_example(
            "Measure fast reroute on Mininet and Open vSwitch.", "sudo mtipfrr-lab run sprintus"
        ),
    )
    parser.add_argument("--version", action="version", version=f"mtipfrr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, example: str = "") -> argparse.ArgumentParser:
        return add_command(commands, name, summary, f"sudo mtipfrr-lab {name} {example}".strip())

    run = command(
        "run",
        "break links or switches under a running flow, and measure",
        "sprintus --mode protect,restore --fail 24-30 --repeat 3",
    )
    add_network_arguments(run, compares=("mode", "scheme"))
    add_app_arguments(run)
    _add_trial_arguments(run)
    _add_output_arguments(run)

    demo = command("demo", "repeat Cevher's Table 7.2 in all three modes")
    demo.set_defaults(**vars(run.parse_args(["sprintus", "--scheme=mrc"])) | {"mode": MODES})
    demo.add_argument("--repeat", type=positive(int), default=3, metavar="N", help="(default: 3)")
    add_machine_arguments(demo)
    _add_output_arguments(demo)

    load = command(
        "load",
        "send the demands over rate-limited links, and measure each link's load",
        "detour.csv --demands detour-demands.csv --scheme best --plan optimized.json",
    )
    add_network_arguments(load, compares=("scheme",))
    add_gravity_argument(load)
    load.add_argument(
        "--fail",
        action="append",
        default=[],
        metavar="A-B,C",
        help="may be repeated (default: the worst link)",
    )
    load.add_argument(
        "--scale",
        type=positive(float),
        default=1.0,
        help="Mbit/s for each unit of rate (default: 1)",
    )
    load.add_argument(
        "--seconds", type=positive(float), default=3.0, help="of each measurement (default: 3)"
    )
    _add_output_arguments(load)

    soak = command("soak", "check the controller after each of many random events", "--events 50")
    add_network_arguments(soak)
    soak.add_argument("--events", type=positive(int), default=200, metavar="N")
    soak.add_argument(
        "--no-restarts",
        dest="restarts",
        action="store_false",
        help="keep one controller throughout, which shows a slow leak best",
    )
    soak.add_argument(
        "--standby", action="store_true", help="run a pair, and kill or stop its master"
    )
    _add_output_arguments(soak)

    shell = command("shell", "open Mininet's prompt on the network", "sprintus")
    add_network_arguments(shell)
    add_app_arguments(shell)
    shell.add_argument(
        "--page-port",
        type=int,
        default=0,
        metavar="N",
        help="of the status page (default: any free one)",
    )
    plot = add_command(
        commands,
        "plot",
        "draw the plots of saved runs",
        "mtipfrr-lab plot results/run-*.json --format pdf",
    )
    plot.add_argument("results", nargs="+", type=Path, metavar="FILE", help="a run's JSON file")
    plot.add_argument("--format", choices=("png", "svg", "pdf"), default="png")
    doctor = command("doctor", "check that this machine can run the lab")
    doctor.add_argument("--json", action="store_true", help="print JSON")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv, argparse.Namespace(started=time.monotonic()))
    command = getattr(import_module("mtipfrr_lab.cli._commands"), args.command)
    try:
        return run_command("mtipfrr-lab", lambda: command(args))
    except LabError as error:
        note(f"mtipfrr-lab: {error}")
        return CHECK_FAILED
