"""Turn a command's TOPO argument into a Network."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from importlib import resources
from pathlib import Path

from mtipfrr._errors import InputError
from mtipfrr._text import read_text
from mtipfrr.network._edge_list import parse_edge_list
from mtipfrr.network._graph import Network


def bundled_names() -> list[str]:
    files = resources.files("mtipfrr_topologies").iterdir()
    return sorted(file.name.removesuffix(".edges") for file in files if ".edges" in file.name)


def load_network(topo: str | Path, warn: Callable[[str], None] = warnings.warn) -> Network:
    """Read a file or a bundled topology. A file wins over a bundled name."""
    name = str(topo)
    if not Path(name).is_file() and name.lower() in bundled_names():
        bundled = resources.files("mtipfrr_topologies") / f"{name.lower()}.edges"
        return parse_edge_list(bundled.read_text(encoding="utf-8"), name, warn)
    if not Path(name).exists():
        raise InputError(
            f"{name}: no such file, and not a bundled topology ({', '.join(bundled_names())})"
        )
    return parse_edge_list(read_text(name), name, warn)
