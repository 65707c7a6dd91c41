"""Loaded as `sitecustomize` by each process of a measured controller, to note what it imports."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from importlib.machinery import PathFinder


def _note(origin: object = __file__) -> None:
    with open(os.path.join(os.path.dirname(__file__), "imports"), "a") as log:
        log.write(f"{os.getpid()} {origin}\n")


class _Witness:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> None:
        if name.startswith("mtipfrr"):
            spec = PathFinder.find_spec(name, path)
            _note(spec.origin if spec else name)


if __name__ == "sitecustomize":
    _note()
    os.register_at_fork(after_in_child=_note)
    sys.meta_path.insert(0, _Witness())
