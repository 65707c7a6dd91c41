"""The arguments of `mtipfrr`. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import argparse
import glob
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path

from mtipfrr import __version__
from mtipfrr._text import protecting
from mtipfrr.network._families import MODELS
from mtipfrr.terminal._arguments import (
    TOPO_HELP,
    add_custom_arguments,
    add_gravity_argument,
    add_model_parameters,
    add_read_arguments,
    add_scheme_arguments,
    add_schemes_argument,
    add_tolerate_argument,
    add_topo_arguments,
    several,
)
from mtipfrr.terminal._console import add_command, positive, run_command, with_example

_WEIGHTS = ("unit", "distance", "random")
_LOAD_KINDS = ("links", "nodes", "all", "groups")
_INPUT_FLAGS = ("topo", "custom", "plan", "demands", "groups", "underlay", "probabilities")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mtipfrr",
        **with_example("Plan fast reroute for a network, and prove it.", "mtipfrr verify sprintus"),
    )
    parser.add_argument("--version", action="version", version=f"mtipfrr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(run: str, name: str, summary: str, example: str) -> argparse.ArgumentParser:
        """Adds a command. `run` is the module and the function that carry it out."""
        made = add_command(commands, name, summary, f"mtipfrr {name} {example}")
        json_help = "no effect: the output is always CSV" if name == "tables" else "print JSON"
        made.add_argument("--json", action="store_true", help=json_help)
        made.set_defaults(run=run)
        return made

    def on_topology(run: str, name: str, summary: str, example: str) -> argparse.ArgumentParser:
        made = command(run, name, summary, example)
        add_topo_arguments(made)
        return made

    def on_plan(run: str, name: str, summary: str, example: str) -> argparse.ArgumentParser:
        made = on_topology(run, name, summary, example)
        add_scheme_arguments(made)
        made.add_argument("--exact", action="store_true", help="prove the minimum with a solver")
        return made

    on_topology("_networks:info", "info", "describe a network", "sndlib:nobel-eu")
    on_plan(
        "_planner:plan", "plan", "compute the backup topologies", "zoo:Abilene --exact"
    ).add_argument("-o", "--output", metavar="FILE", help="save the plan, with its tables")
    on_plan("_planner:tables", "tables", "print the forwarding tables as CSV", "sprintus > t.csv")
    _add_verify_arguments(
        on_plan(
            "_verify:verify", "verify", "walk packets through failures", "sprintus --failures 2"
        )
    )
    _add_availability_arguments(
        on_plan(
            "_planner:availability",
            "availability",
            "the chance that a packet arrives, when links fail at random",
            "zoo:Abilene --scheme lfa --probability 0-0.02",
        )
    )
    _add_load_arguments(
        on_plan(
            "_load:load",
            "load",
            "link utilisation under each failure, and a plan that lowers it",
            "sndlib:polska --capacity 2000 --optimize -o plan.json",
        )
    )
    _add_backups_arguments(
        on_topology(
            "_backups:backups",
            "backups",
            "unreserved backup paths for flows with reserved primary paths",
            "chen --capacity 370 --flows 2000,6000 -o curves",
        )
    )
    report = on_plan(
        "_pictures:report",
        "report",
        "write a page that needs no network",
        "sprintus -o report.html",
    )
    report.add_argument(
        "-o", "--output", default="report.html", metavar="FILE", help="(default: report.html)"
    )
    _add_draw_arguments(
        on_plan(
            "_pictures:draw",
            "draw",
            "draw a figure for a paper",
            "zoo:Abilene --backups -o abilene.pdf",
        )
    )
    _add_compare_arguments(
        command(
            "_compare:compare",
            "compare",
            "put the schemes side by side",
            "sprintus 'sndlib:nobel*' --scheme detour,best --failures 1,2,3 -o figure.pdf",
        )
    )
    listing = command("_networks:listing", "list", "name the networks that need no file", "sndlib")
    listing.add_argument("text", nargs="?", default="", help="only names that hold this")
    _add_generate_arguments(
        command("_networks:generate", "generate", "make a random network", "glp -n 300 -o glp.csv")
    )
    _add_study_arguments(
        command("_study:study", "study", "run schemes on many networks", "--sizes 50,100")
    )
    return parser


def _add_verify_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--broadcast", action="store_true", help="prove the tree that the switches flood on"
    )
    add, count = parser.add_argument_group("what if").add_argument, positive(int)
    add("--fail", action="append", metavar="A-B,C", help="trace these links, switches or groups")
    add("--src", metavar="SWITCH", help="with --fail: trace the packets from here")
    add("--dst", metavar="SWITCH", help="with --fail: trace the packets to here")
    add("--failures", type=count, metavar="K", help="try all sets of K, or a sample if too many")
    add(
        "--kind",
        choices=("links", "nodes", "all", "groups", "underlay"),
        help="what fails in those sets (default: links; with --underlay, the underlay's)",
    )
    add("--adjacent", action="store_true", help="only sets whose members touch")
    add("--samples", type=count, metavar="N", help="the most sets to try")
    add("--static", action="store_true", help="also let sources that know all pick the topology")


def _add_networks_and_failures(parser: argparse.ArgumentParser) -> None:
    add, count = parser.add_argument, positive(int)
    add("topos", nargs="*", metavar="TOPO", help=f"{TOPO_HELP}; or a pattern, such as 'zoo:*'")
    add(
        "--failures",
        type=several(count),
        metavar="K[,K]",
        help="so many links, or switches, at once",
    )
    add("--samples", type=count, metavar="N", help="the most sets to try for each K")
    add_read_arguments(parser)


def _add_compare_arguments(parser: argparse.ArgumentParser) -> None:
    add_custom_arguments(parser)
    _add_networks_and_failures(parser)
    add_scheme_arguments(parser, many=True)
    parser.add_argument("--csv", action="store_true", help="print CSV")
    parser.add_argument(
        "--packets", type=Path, metavar="FILE", help="save a row for each hit packet"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="save the figures as .csv, or a plot as .png, .svg or .pdf; may be repeated",
    )


def _add_availability_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--method", choices=("auto", "exact", "sampled"), default="auto", help="(exact to 16 links)"
    )
    add("--samples", type=positive(int), metavar="N", help="scenarios to draw")


def _kind_or_count(text: str) -> str | int:
    if text.isdecimal() and int(text):
        return int(text)
    if text not in _LOAD_KINDS:
        raise argparse.ArgumentTypeError(f"choose from {', '.join(_LOAD_KINDS)}, or a number")
    return text


def _add_load_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_gravity_argument(parser)
    add(
        "--failures",
        type=_kind_or_count,
        default="links",
        metavar="KIND|K",
        help=f"each one of {', '.join(_LOAD_KINDS)}; or so many at once (default: links)",
    )
    add("--kind", choices=_LOAD_KINDS, help="what fails, with --failures K (default: links)")
    add("--samples", type=positive(int), metavar="N", help="the most sets to try (default: 500)")
    add(
        "--optimize",
        action="store_true",
        help="search for a plan, or with --multipath solve for one; Ctrl-C keeps the best so far",
    )
    add("--steps", type=positive(int), metavar="N", help="of that search (default: by size)")
    add(
        "--max-stretch",
        type=positive(float),
        metavar="S",
        help="no path above S times the shortest",
    )
    add("-o", "--output", metavar="FILE", help="save the plan")


def _add_backups_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_gravity_argument(parser)
    add(
        "--methods", type=several(str.lower), help="of disjoint, avoidpbo, tp, tpmax (default: all)"
    )
    add(
        "--flows",
        type=several(positive(int)),
        metavar="N[,N]",
        help="draw flows, in place of demands",
    )
    add(
        "--bandwidth",
        type=several(positive(float)),
        metavar="B[,B]",
        help="to draw from (default: 1)",
    )
    add("--one-way", action="store_true", help="each direction of a link fails by itself")
    add("--seed", type=int, default=0)
    add("-o", "--output", type=Path, metavar="DIR", help="save the paths, the figures and a plot")


def _add_draw_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="ending in .svg, .png or .pdf")
    add("--backups", action="store_true", help="add a panel for each backup topology")
    add("--fail", action="append", metavar="A-B,C", help="show this failure, and the worst detour")
    add("--src", metavar="SWITCH", help="show the path from here")
    add("--dst", metavar="SWITCH", help="to here")


def _add_generate_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=str.lower, choices=MODELS)
    add("-n", "--nodes", type=positive(int), default=100, metavar="N", help="(default: 100)")
    add("-m", "--m", type=positive(int), default=2, help="links for each new node (default: 2)")
    add("--seed", type=int, default=0)
    add("--weights", choices=_WEIGHTS, default="unit")
    add("-o", "--output", type=Path, metavar="FILE", help="JSON if it ends in .json, or else CSV")
    add_model_parameters(parser)


def _add_study_arguments(parser: argparse.ArgumentParser) -> None:
    add, counts = parser.add_argument, several(positive(int))
    _add_networks_and_failures(parser)
    add("--models", type=several(str.lower), help="(default: all four, unless a TOPO is named)")
    add("--weights", choices=_WEIGHTS, help="(default: unit, or a TOPO's own)")
    add("--sizes", type=counts, default=(100, 200, 300), help="(default: 100,200,300)")
    add("-m", "--m", type=counts, default=(2,), help="links for each new node (default: 2)")
    add_schemes_argument(parser, ("mrc", "des+", "mmrc1", "mmrc2", "best"))
    add_tolerate_argument(parser)
    add("--graphs", type=positive(int), metavar="N", help="seeds (default: 100, and 1 for a TOPO)")
    add("--seed", type=int, default=0, help="that of each pool's first graph")
    add("--biconnected-only", action="store_true", help="leave the others out, as the thesis does")
    add("--jobs", type=positive(int), metavar="N", help="processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("-o", "--output", type=Path, default=Path("study"), metavar="DIR", help="(default: study)")
    add_model_parameters(parser)


def _inputs(args: argparse.Namespace) -> Iterator[str]:
    """Yields whatever of the arguments may be a file that the command reads."""
    given = vars(args)
    yield from (given[flag] for flag in _INPUT_FLAGS if given.get(flag))
    for topo in given.get("topos", ()):
        yield from (topo, *glob.glob(topo))
    for scheme in given.get("schemes") or ():
        yield from (scheme, scheme.rpartition(":")[0])


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    module, function = args.run.split(":")
    with protecting(_inputs(args)):
        return run_command(
            "mtipfrr", lambda: getattr(import_module(f"mtipfrr.cli.{module}"), function)(args)
        )
