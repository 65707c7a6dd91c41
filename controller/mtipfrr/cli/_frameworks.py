"""The --framework flag of the controller and the lab."""

from __future__ import annotations

import argparse
from importlib.util import find_spec

from mtipfrr._errors import InputError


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
    return wanted or ("ryu" if has_ryu else "os-ken")
