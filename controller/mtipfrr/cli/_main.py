"""The arguments of `mtipfrr`. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from importlib import import_module

from mtipfrr import __version__
from mtipfrr.cli._console import add_command, positive, run_command, with_example
from mtipfrr.schemes._registry import DEFAULT_SCHEME, SCHEMES

_COMMANDS = {
    "info": ("count a network's switches, links and components", "sprintus"),
    "plan": ("compute the backup topologies", "sprintus --topologies 5 --json"),
    "tables": ("print the forwarding tables as CSV", "sprintus > tables.csv"),
    "verify": ("walk packets through the tables under every single failure", "my-network.edges"),
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mtipfrr",
        **with_example("Plan fast reroute for a network, and prove it.", "mtipfrr verify sprintus"),
    )
    parser.add_argument("--version", action="version", version=f"mtipfrr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, example) in _COMMANDS.items():
        command = add_command(commands, name, summary, f"mtipfrr {name} {example}")
        command.add_argument("topo", metavar="TOPO", help="an edge list, or a bundled name")
        json_help = "no effect: the output is always CSV" if name == "tables" else "print JSON"
        command.add_argument("--json", action="store_true", help=json_help)
        if name != "info":
            add_scheme_arguments(command)
    return parser


def add_scheme_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheme",
        default=DEFAULT_SCHEME,
        help=f"one of {', '.join(SCHEMES)} (default: %(default)s)",
    )
    parser.add_argument(
        "--topologies",
        type=positive(int),
        metavar="K",
        help="the number of backup topologies (default: the fewest that work)",
    )
    parser.add_argument("--seed", type=int, default=0, help="the same seed gives the same plan")


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return run_command(
        "mtipfrr", lambda: getattr(import_module("mtipfrr.cli._planner"), args.command)(args)
    )
