"""Node-link JSON, as NetworkX, D3, TopoHub and `mtipfrr plan --json` write it."""

from __future__ import annotations

import json
from typing import Any

from mtipfrr.network.formats._draft import Draft, Edge, Node

_END_NAMES = (("source", "target"), ("a", "b"), ("from", "to"), ("src", "dst"))


def read_json(text: str, draft: Draft) -> None:
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise draft.error(error.lineno, f"this is not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise draft.error(0, "this JSON is nested too deeply, or has too long a number") from None
    read_node_link(data, draft)


def read_node_link(data: Any, draft: Draft) -> None:
    data = _lower(data) if isinstance(data, dict) else {"links": data}
    nodes, links = data.get("nodes") or [], data.get("links") or data.get("edges")
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise draft.error(0, 'expected a list of "links" or "edges", and one of "nodes"')
    if data.get("directed") is True or data.get("multigraph") is True or "scheme" in data:
        draft.directed = data.get("directed") is True
    draft.is_plan_file = {"format", "groups", "tables"} <= data.keys()
    for place, node in enumerate(nodes):
        values = _lower(node) if isinstance(node, dict) else {"id": node}
        draft.nodes.append(Node(0, _id(values.get("id", values.get("name", place))), values))
    ids = [node.id for node in draft.nodes]
    has_ids = not all(isinstance(node, dict) and "id" not in _lower(node) for node in nodes)
    for place, link in enumerate(links):
        if isinstance(link, list):
            link = dict(zip(("source", "target", "weight"), link, strict=False))
        values = _lower(link) if isinstance(link, dict) else {}
        keys = next((keys for keys in _END_NAMES if all(key in values for key in keys)), None)
        if keys is None:
            raise draft.error(0, f"link {place + 1} of the list has no source and target")
        # Where nodes have no id, D3's links give their places in the list.
        a, b = (
            ids[end] if not has_ids and isinstance(end, int) and 0 <= end < len(ids) else _id(end)
            for end in map(values.pop, keys)
        )
        draft.edges.append(Edge(0, a, b, values))
    graph = data.get("graph")
    demands = graph.get("demands") if isinstance(graph, dict) else None
    for source, row in demands.items() if isinstance(demands, dict) else ():
        for goal, amount in row.items() if isinstance(row, dict) else ():
            draft.demands.append(Edge(0, _id(source), _id(goal), {"rate": amount}))


def _lower(values: dict[Any, Any]) -> dict[str, Any]:
    return {str(key).strip().lower(): value for key, value in values.items()}


def _id(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
