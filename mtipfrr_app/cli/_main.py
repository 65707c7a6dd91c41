"""The entry point of `mtipfrr-controller`."""

from __future__ import annotations

from collections.abc import Sequence

from mtipfrr_app._process import hold_sighup, release_sighup


def main(argv: Sequence[str] | None = None) -> int:
    hold_sighup()  # first of all, since the imports take a while
    try:
        from mtipfrr_app.cli._controller import run

        return run(argv)
    finally:
        release_sighup()
