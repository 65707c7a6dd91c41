"""A Mininet topology file -> Network. The file is a program, and this runs it."""

from __future__ import annotations

import runpy
import sys
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mtipfrr._errors import InputError, blame
from mtipfrr._text import read_text
from mtipfrr.network._graph import Network
from mtipfrr.network._sources import Warn, refine
from mtipfrr.network.formats._assemble import assemble
from mtipfrr.network.formats._draft import Draft, Edge, Node, ReadOptions
from mtipfrr.network.formats._foreign import refuse_whole_script
from mtipfrr.network.formats._numbers import number

_MODULE = "mininet_custom"


def build_topo(path: str, choice: str | None) -> Any:
    """The Topo that `mn --custom PATH --topo CHOICE` builds, such as ring,5 or ring,size=5.

    A file with one topology needs no choice, and one without `topos` offers its Topo classes.
    """
    if not Path(path).is_file():
        raise InputError(f"--custom {path}: no such file")
    refuse_whole_script(read_text(path), path)
    name, *words = (choice or "").split(",")
    sys.path.append(str(Path(path).resolve().parent))  # for the modules beside it
    try:
        with redirect_stdout(sys.stderr):
            topos = _topos(runpy.run_path(path, run_name=_MODULE))
            name = name or (next(iter(topos)) if len(topos) == 1 else "")
            pairs = [word.partition("=") for word in words]
            positional = [_value(text) for text, equals, _ in pairs if not equals]
            named = {key: _value(text) for key, equals, text in pairs if equals}
            topo = topos[name](*positional, **named) if name in topos else None
    except SystemExit:
        raise InputError(f"{path}: it exits; put its script under if __name__ == ...") from None
    except Exception as error:
        raise blame(path, error) from error
    finally:
        sys.path.pop()
    if not topos:
        raise InputError(f"{path}: it has no dictionary `topos`, and no subclass of Topo")
    if name not in topos:
        raise InputError(f"{path}: --topo must name one of its topos: {', '.join(topos)}")
    if not hasattr(topo, "isSwitch"):
        raise InputError(f"{path}: {name} gives no Topo")
    return topo


def _topos(names: dict[str, Any]) -> dict[str, Any]:
    return dict(names.get("topos") or {}) or {
        name: own
        for name, own in names.items()
        if isinstance(own, type) and own.__module__ == _MODULE and hasattr(own, "isSwitch")
    }


def _value(text: str) -> object:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def from_topo(topo: Any, path: str, warn: Warn, options: ReadOptions) -> Network:
    """Its switches, in Mininet's order, and the links between them."""
    draft = Draft(path, options, warn, directed=False)
    draft.nodes = [Node(0, name, {}) for name in topo.switches()]
    if not draft.nodes:
        raise InputError(
            f"{path}: it has no switches; add a router that we are to run by addSwitch"
        )
    for a, b, given in topo.links(withInfo=True):
        for name in {a, b} - set(topo.g.node):
            raise InputError(f"{path}: a link names {name!r}, which is no host or switch")
        if topo.isSwitch(a) and topo.isSwitch(b):
            values = {key: given[key] for key in ("weight", "bw", "delay") if given.get(key)}
            if number(values.get("delay")):
                values["delay"] = f"{values['delay']}us"  # as tc reads a bare number
            draft.edges.append(Edge(0, a, b, values))
    network = assemble(draft)
    beside_hosts = {
        end for ends in topo.links() if not all(map(topo.isSwitch, ends)) for end in ends
    }
    endpoints = frozenset(
        place for place, node in enumerate(draft.nodes) if node.id in beside_hosts
    )
    return refine(replace(network, endpoints=endpoints), path, warn, options)
