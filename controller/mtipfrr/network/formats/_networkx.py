"""NetworkX graphs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from mtipfrr.network._graph import Network
from mtipfrr.network._load import refine
from mtipfrr.network.formats._assemble import assemble
from mtipfrr.network.formats._draft import Draft, Edge, Node, ReadOptions


def from_networkx(graph: Any, warn: Callable[[str], None], options: ReadOptions) -> Network:
    """Switches keep the graph's order, and are named `str(node)`."""
    draft = Draft("the graph", options, warn, directed=graph.is_directed())
    ids = {node: str(place) for place, node in enumerate(graph)}
    for node, attributes in graph.nodes(data=True):
        draft.nodes.append(Node(0, ids[node], {**attributes, "label": str(node)}))
    draft.edges = [Edge(0, ids[a], ids[b], values) for a, b, values in graph.edges(data=True)]
    return refine(assemble(draft), draft.source, warn, options)
