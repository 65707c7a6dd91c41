"""The flags that describe a lab. The commands take them, and `Lab` takes them as keywords."""

from __future__ import annotations

import argparse
import os
from collections.abc import Collection, Mapping
from typing import NoReturn

from mtipfrr._errors import InputError
from mtipfrr.control._settings import MODES
from mtipfrr.terminal._arguments import (
    TOPO_HELP,
    add_framework_argument,
    add_scheme_arguments,
    add_topo_arguments,
    chosen_schemes,
)
from mtipfrr.terminal._console import positive


def _modes(text: str) -> tuple[str, ...]:
    modes = tuple(dict.fromkeys(mode.strip() for mode in text.split(",")))
    if not set(modes) <= set(MODES):
        raise argparse.ArgumentTypeError(f"choose from {', '.join(MODES)}")
    return modes


def add_machine_arguments(parser: argparse.ArgumentParser) -> None:
    add_framework_argument(parser)
    parser.add_argument(
        "--datapath",
        choices=("auto", "kernel", "user"),
        default="auto",
        help="Open vSwitch's datapath (default: the kernel's, if it has one)",
    )
    parser.add_argument(
        "--flow-cache",
        action="store_true",
        help="keep the userspace datapath's flow cache, which delays every change by up to 5 ms",
    )


def add_network_arguments(parser: argparse.ArgumentParser, compares: Collection[str] = ()) -> None:
    """`compares` says whether the command takes more than one "mode", or "scheme"."""
    add_topo_arguments(parser, f"{TOPO_HELP} (default: sprintus)")
    parser.add_argument(
        "--mode",
        type=_modes,
        metavar="M[,M]" if "mode" in compares else "M",
        help=f"{', '.join(MODES)} (default: protect)",
    )
    add_scheme_arguments(parser, many=True)
    add_machine_arguments(parser)
    parser.add_argument(
        "--controller-delay",
        type=positive(float),
        metavar="MS",
        help="delay each way between the switches and the controller",
    )
    parser.add_argument("--bfd", type=positive(int), metavar="MS", help="run BFD on every link")
    parser.add_argument(
        "--shape",
        action="store_true",
        help="turn the file's capacities into rates, and its delays or lengths into delays",
    )
    parser.add_argument("--hosts-per-switch", type=positive(int), default=1, metavar="N")
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="a controller setting"
    )
    parser.set_defaults(apps=[], patience=None, compares=compares)


def add_app_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--app",
        dest="apps",
        action="append",
        default=[],
        metavar="MODULE",
        help="another Ryu app, as ryu-manager takes it; with --mode, beside ours",
    )
    parser.add_argument(
        "--patience",
        type=positive(float),
        metavar="SECONDS",
        help="how long to wait for traffic to pass (default: 60; 120 with --app)",
    )


def complete(args: argparse.Namespace) -> None:
    """Fill in the defaults that depend on other flags."""
    args.schemes = chosen_schemes(args)
    args.mode = args.mode or (() if args.apps else ("protect",))
    if not args.custom:
        args.topo = args.topo or args.custom_topo or args.plan or "sprintus"


class _KeywordParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def parse_keywords(
    topo: str | os.PathLike[str] | None, keywords: Mapping[str, object]
) -> argparse.Namespace:
    """The arguments that the same TOPO and flags would give on the command line."""
    parser = _KeywordParser(add_help=False, allow_abbrev=False)
    add_network_arguments(parser)
    add_app_arguments(parser)
    if keywords.get("custom") and topo:
        topo, keywords = None, {**keywords, "topo": topo}
    words = []
    for name, value in keywords.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, Mapping):
            words += [f"{flag}={key}={own}" for key, own in value.items()]
        elif value is True:
            words.append(flag)
        elif value is not None and value is not False:
            words.append(f"{flag}={value}")
    if topo is not None:
        words += ["--", str(topo)]
    args = parser.parse_args(words, argparse.Namespace(command="script"))
    complete(args)
    return args
