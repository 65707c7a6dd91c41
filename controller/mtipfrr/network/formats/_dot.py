"""Graphviz's DOT."""

from __future__ import annotations

import contextlib
import io
import re
from typing import Any

from mtipfrr.network.formats._draft import Draft, Edge, Node

_MAX_CHARACTERS = 500_000  # pydot takes about a second for each 20,000


def read_dot(text: str, draft: Draft) -> None:
    import pydot

    if len(text) > _MAX_CHARACTERS:
        raise draft.error(0, f"the limit is {_MAX_CHARACTERS:,} characters for DOT")
    with contextlib.redirect_stdout(io.StringIO()) as complaint:  # pydot prints its errors.
        try:
            graphs = pydot.graph_from_dot_data(text)
        except RecursionError:
            raise draft.error(0, "this DOT is nested too deeply") from None
        except TypeError:  # from pydot 3, where a list of attributes is cut short
            raise draft.error(0, "this is not valid DOT: a [ is never closed") from None
    if not graphs:
        line = re.search(r"line:(\d+)", complaint.getvalue())
        cause = complaint.getvalue().strip().rpartition("\n")[2].partition("  (at")[0]
        raise draft.error(int(line[1]) if line else 0, f"this is not valid DOT: {cause}")
    if len(graphs) > 1:
        raise draft.error(0, f"expected one graph, and found {len(graphs)}")
    nodes: dict[str, dict[str, str]] = {}
    _read_graph(graphs[0].obj_dict, {"node": {}, "edge": {}}, nodes, draft)
    draft.nodes = [Node(0, name, attributes) for name, attributes in nodes.items()]
    draft.directed = graphs[0].get_type() == "digraph" or None
    if graphs[0].obj_dict["strict"]:
        key = tuple if draft.directed else frozenset
        draft.edges = list({key((edge.a, edge.b)): edge for edge in draft.edges}.values())


def _read_graph(
    graph: Any, inherited: dict[str, dict[str, str]], nodes: dict[str, dict[str, str]], draft: Draft
) -> list[str]:
    """Returns the names of the nodes in it, since a subgraph can be the end of an edge."""
    defaults = {kind: dict(values) for kind, values in inherited.items()}
    members: list[str] = []

    def mention(end: Any) -> list[str]:
        if isinstance(end, str | int | float):
            names = [_unquote(re.sub(r'^("(?:\\.|[^"])*"|[^:"]*):.*', r"\1", str(end)))]
            nodes.setdefault(names[0], dict(defaults["node"]))
        else:
            names = _read_graph(end, defaults, nodes, draft)
        members.extend(names)
        return list(dict.fromkeys(names))

    kinds = ("nodes", "edges", "subgraphs")
    items = [(kind, item) for kind in kinds for group in graph[kind].values() for item in group]
    for kind, item in sorted(items, key=lambda pair: pair[1]["sequence"] or 0):
        values = {k: _unquote(str(v)) for k, v in item["attributes"].items() if v != r'"\N"'}
        if kind == "subgraphs":
            mention(item)
        elif kind == "edges":
            starts, ends = map(mention, item["points"])
            draft.edges += [Edge(0, a, b, defaults["edge"] | values) for a in starts for b in ends]
        elif item["name"] in defaults:
            defaults[item["name"]].update(values)
        elif item["name"] not in ("graph", r'"\n"'):
            nodes[mention(item["name"])[0]].update(values)
    return members


def _unquote(text: str) -> str:
    return text[1:-1].replace('\\"', '"') if text[:1] == text[-1:] == '"' else text
