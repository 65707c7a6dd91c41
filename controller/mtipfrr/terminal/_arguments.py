"""Flags that several commands share."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Callable
from dataclasses import fields
from importlib.metadata import version
from importlib.util import find_spec
from typing import NoReturn, TypeVar

from mtipfrr._errors import InputError
from mtipfrr.network._families import MODELS, PARAMETERS
from mtipfrr.network.formats._draft import ASYMMETRIC, FORMATS, WITH_HOSTS, ReadOptions
from mtipfrr.network.formats._numbers import rate, share
from mtipfrr.schemes._registry import (
    DEFAULT_TOLERATE,
    SCHEMES,
    default_scheme,
    holds_tables,
    is_plan_file,
)
from mtipfrr.terminal._console import positive

TOPO_HELP = "a file, a name from `mtipfrr list`, ring:N, grid:N, fattree:K or leafspine:L,S"
_SCHEME_CHOICES = f"{', '.join(SCHEMES)}, FILE.py:FUNCTION, or a plan file"

T = TypeVar("T")


def several(kind: Callable[[str], T]) -> Callable[[str], tuple[T, ...]]:
    """An argparse type for values with commas between."""

    def values(text: str) -> tuple[T, ...]:
        return tuple(dict.fromkeys(kind(part.strip()) for part in text.split(",")))

    return values


def _rate(text: str) -> float:
    if (amount := rate(text)) is None:
        raise ValueError(text)
    return amount


def add_topo_arguments(parser: argparse.ArgumentParser, meaning: str = TOPO_HELP) -> None:
    parser.add_argument("topo", nargs="?", metavar="TOPO", help=meaning)
    add_custom_arguments(parser)
    add_read_arguments(parser)


def add_custom_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--custom", metavar="FILE", help="run this Mininet topology file, as mn does, for TOPO")
    add("--topo", dest="custom_topo", metavar="NAME", help="which of its topos, as in ring,5")


def add_read_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the topology").add_argument
    add("--weight", metavar="NAME", help="the link attribute to route by, or hops")
    add("--core", action="store_true", help="keep only the largest biconnected block")
    add(
        "--endpoints",
        nargs="?",
        const=WITH_HOSTS,
        metavar="A,B*",
        help="count only the traffic between these switches (default: those with hosts)",
    )
    add("--ends", metavar="A,B", help="a table's two columns of switches, by heading or number")
    add("--format", choices=FORMATS, metavar="F", help=f"if not evident: {', '.join(FORMATS)}")
    add("--asymmetric", choices=ASYMMETRIC, help="if a link weighs more one way (default: max)")
    add("--no-link", metavar="N", help="the number that means no link in a matrix, or none")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--demands", metavar="FILE", help="rows of source, target and rate; REPETITA's; or gravity")
    add("--capacity", type=positive(_rate), metavar="N", help="for the links that have none")
    add = parser.add_argument_group("what fails together, and how often").add_argument
    add("--groups", metavar="FILE", help="shared-risk groups, in lines such as 'duct: A-B, C-D'")
    add("--underlay", metavar="TOPO", help="the network on whose shortest paths the links ride")
    add("--probability", metavar="P", help="that a link is down, or LOW-HIGH (default: 0.01)")
    add("--probabilities", metavar="FILE", help="the same for each link, in rows of A, B and P")


def read_options(args: argparse.Namespace) -> ReadOptions:
    return ReadOptions(**{option.name: vars(args)[option.name] for option in fields(ReadOptions)})


def parse_read_options(text: str) -> ReadOptions:
    """The same flags, from a setting."""

    class Parser(argparse.ArgumentParser):
        def error(self, message: str) -> NoReturn:
            raise InputError(message)

    parser = Parser(add_help=False)
    add_read_arguments(parser)
    try:
        return read_options(parser.parse_args(shlex.split(text)))
    except ValueError as error:
        raise InputError(f"topology_flags = {text!r}: {error}") from None


def add_scheme_arguments(parser: argparse.ArgumentParser, *, many: bool = False) -> None:
    """With `many`, --scheme takes a list. Read the result with `chosen_schemes`."""
    if many:
        add_schemes_argument(parser, ())
    else:
        parser.add_argument(
            "--scheme",
            dest="schemes",
            type=lambda name: (name,),
            metavar="S",
            help=f"{_SCHEME_CHOICES} (default: best; srg with --groups; layers with --underlay)",
        )
    parser.add_argument("--plan", metavar="FILE", help="a saved plan; TOPO may then be left out")
    parser.add_argument(
        "--availability", type=share, metavar="R", help="the target of hlp, such as 0.999 or 99.9%%"
    )
    add_tolerate_argument(parser)
    parser.add_argument(
        "--multipath", action="store_true", help="spread traffic over all equally short paths"
    )
    parser.add_argument(
        "--topologies",
        type=positive(int),
        metavar="N",
        help="the number of backup topologies (default: the fewest that work)",
    )
    parser.add_argument("--seed", type=int, default=0, help="the same seed gives the same plan")


def add_tolerate_argument(parser: argparse.ArgumentParser) -> None:
    meaning = f"survive any K dead links, with the scheme detour (default: {DEFAULT_TOLERATE})"
    parser.add_argument("--tolerate", type=positive(int), metavar="K", help=meaning)
    parser.add_argument("--or-switches", action="store_true", help="each of the K may be a switch")


def chosen_schemes(
    args: argparse.Namespace, default: tuple[str, ...] = (), *, to_prove: bool = False
) -> tuple[str, ...]:
    """A saved plan comes after the schemes that are named. TOPO may be such a plan too.

    Only detour can plan for --tolerate, but any plan can be put `to_prove` it.
    """
    saved = args.plan
    if saved and not is_plan_file(saved):
        raise InputError(f"--plan {saved}: no such plan file")
    if not (saved or args.schemes) and args.topo and holds_tables(args.topo):
        saved = args.topo
    schemes: tuple[str, ...] = (*(args.schemes or default), *([saved] if saved else []))
    wishes = (args.groups, args.underlay, args.availability, args.tolerate or args.or_switches)
    schemes = schemes or (default_scheme(*wishes),)
    if (args.tolerate or args.or_switches) and "detour" not in schemes and not to_prove:
        flag = "--tolerate" if args.tolerate else "--or-switches"
        raise InputError(f"{flag} goes with the scheme detour")
    if args.availability and "hlp" not in schemes:
        raise InputError("--availability goes with the scheme hlp")
    return schemes


def add_schemes_argument(parser: argparse.ArgumentParser, default: tuple[str, ...]) -> None:
    parser.add_argument(
        "--scheme",
        "--schemes",
        dest="schemes",
        type=several(str),
        default=default,
        metavar="S[,S]",
        help=_SCHEME_CHOICES + f" (default: {','.join(default)})" * bool(default),
    )


def add_model_parameters(parser: argparse.ArgumentParser) -> None:
    for name in PARAMETERS:
        defaults = (f"{model} {values[name]}" for model, values in MODELS.items() if name in values)
        parser.add_argument(f"--{name}", type=float, help=f"(default: {', '.join(defaults)})")


def add_gravity_argument(parser: argparse.ArgumentParser) -> None:
    meaning = "the sum of the gravity model's demands (default: what just fills the busiest link)"
    parser.add_argument("--total", type=positive(float), metavar="RATE", help=meaning)


def add_framework_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--framework", choices=("ryu", "os-ken"), help="(default: Ryu where it is installed)"
    )


def choose_framework(wanted: str | None) -> str:
    has_ryu = find_spec("ryu") is not None
    if wanted == "ryu" and not has_ryu:
        raise InputError(
            "Ryu is not installed: use ./run, which installs it, or --framework os-ken"
        )
    if wanted == "ryu" or (has_ryu and not wanted):
        return "ryu"
    # The app runs os-ken on native threads, and earlier ones were built on eventlet.
    if int((found := version("os-ken")).partition(".")[0]) < 5:
        raise InputError(f"os-ken {found} is too old: pip install 'os-ken>=5'")
    return "os-ken"
