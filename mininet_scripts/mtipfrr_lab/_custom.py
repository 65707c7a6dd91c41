"""A user's own Mininet Topo, as `mn --custom FILE --topo NAME` takes it."""

from __future__ import annotations

import runpy
from collections.abc import Callable

import networkx as nx
from mininet.util import buildTopo

from mtipfrr._errors import InputError, blame
from mtipfrr.network._graph import Network
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr.network.formats._networkx import from_networkx


def load_custom(
    path: str, name: str | None, warn: Callable[[str], None], options: ReadOptions
) -> Network:
    """Its switches and the links between them. `name` may have arguments, as in ring,5."""
    try:
        topos = runpy.run_path(path).get("topos") or {}
        known = (name or "").partition(",")[0] in topos
        topo = buildTopo(topos, name) if known else None
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    except Exception as error:
        raise blame(path, error) from error
    if topo is None:
        raise InputError(f"{path}: --topo must name one of its topos: {', '.join(topos) or 'none'}")
    graph = nx.MultiGraph()
    graph.add_nodes_from(topo.switches())
    for a, b, settings in topo.links(withInfo=True):
        if topo.isSwitch(a) and topo.isSwitch(b):
            graph.add_edge(
                a, b, **{key: settings[key] for key in ("weight", "bw") if key in settings}
            )
    warn(f"{path}: taking its switches and their links; the lab adds its own hosts, and no shaping")
    return from_networkx(graph, warn, options)
