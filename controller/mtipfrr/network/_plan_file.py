"""Plans as JSON. A plan file is what `plan --json` prints, with the tables and the demands."""

from __future__ import annotations

import base64
import json
import math
import zlib
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtipfrr._errors import InputError
from mtipfrr._text import MAX_FILE_BYTES, read_text, write_atomically
from mtipfrr.network._graph import Link, Network, check_size
from mtipfrr.network._plan import NO_LINK, Plan, Topology, check_table_size, table_fault

PLAN_FORMAT = 1
_DIFFERENCES_SHOWN = 4


def outline(plan: Plan) -> dict[str, Any]:
    names = plan.network.nodes
    return {
        "format": PLAN_FORMAT,
        "scheme": plan.scheme,
        "nodes": names,
        "links": [
            {"a": names[k.a], "b": names[k.b], "weight": k.weight} for k in plan.network.links
        ],
        "topologies": [
            {
                "isolated_nodes": [names[node] for node in sorted(topology.isolated_nodes)],
                "isolated_links": sorted(topology.isolated_links),
                "restricted_links": sorted(topology.restricted_links),
            }
            for topology in plan.topologies
        ],
    }


def save_plan(plan: Plan, path: str | Path) -> None:
    data, network = outline(plan), plan.network
    for entry, link in zip(data["links"], network.links, strict=True):
        entry |= {"capacity": link.capacity} if link.capacity else {}
    demands: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for a, b, rate in network.demands:
        demands[network.nodes[a]][network.nodes[b]] += rate
    data |= {"facts": dict(plan.facts), "graph": {"demands": demands}}
    data["tables"] = {
        "shape": plan.link.shape,
        "link": _pack(plan.link.astype("<i4")),
        "next_tag": _pack(plan.next_tag.astype("<i2")),
    }
    text = json.dumps(data, indent=1) + "\n"
    if len(text) > MAX_FILE_BYTES:
        raise InputError(f"{path}: the limit is {MAX_FILE_BYTES >> 20} MB for a file")
    write_atomically(path, text.encode())


def _pack(table: NDArray[Any]) -> str:
    return base64.b64encode(zlib.compress(table.tobytes())).decode()


def _unpack(text: str, kind: str, shape: list[int]) -> NDArray[Any]:
    size, reader = math.prod(shape) * np.dtype(kind).itemsize, zlib.decompressobj()
    data = reader.decompress(base64.b64decode(text), size + 1)
    if not reader.eof:
        raise ValueError("a table is cut short, or too long")
    return np.frombuffer(data, kind).reshape(shape).copy()


def read_plan(path: str | Path) -> Plan:
    """Its network has names, links and weights only."""
    try:
        data = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: this is not a plan file: {error.msg}") from None
    except RecursionError:
        data = None
    if not isinstance(data, dict) or "format" not in data or "tables" not in data:
        raise InputError(f"{path}: this is not a plan file; plan -o and load -o write those")
    if data["format"] != PLAN_FORMAT:
        raise InputError(f"{path}: format {data['format']!r} is from a newer release")
    try:
        return _parse(data)
    except (AttributeError, KeyError, TypeError, ValueError, zlib.error) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: this plan file is damaged: {cause}") from None


def _parse(data: dict[str, Any]) -> Plan:
    check_size("the plan", len(data["nodes"]), len(data["links"]))
    ids = {name: node for node, name in enumerate(data["nodes"])}
    links = tuple(Link(ids[k["a"]], ids[k["b"]], float(k["weight"])) for k in data["links"])
    network = Network(tuple(map(str, data["nodes"])), links)
    tables, (tags, rows, columns, width) = data["tables"], data["tables"]["shape"]
    if rows != len(ids) or columns != len(ids) or min(tags, width) < 1:
        raise ValueError("its tables do not have the network's size")
    check_table_size(network, tags - 1, width)
    topologies = tuple(
        Topology(
            frozenset(ids[name] for name in entry["isolated_nodes"]),
            frozenset(entry["isolated_links"]),
            frozenset(entry["restricted_links"]),
        )
        for entry in data["topologies"]
    )
    link, next_tag = (
        _unpack(tables[k], t, tables["shape"]) for k, t in (("link", "<i4"), ("next_tag", "<i2"))
    )
    plan = Plan(
        network, str(data["scheme"]), link, next_tag, topologies, dict(data.get("facts", {}))
    )
    if fault := table_fault(plan):
        raise ValueError(fault)
    return plan


def _cables(network: Network) -> list[tuple[str, str, int]]:
    """Each link's ends by name, and its place among parallel links."""
    seen, cables = Counter[tuple[str, str]](), []
    for link in network.links:
        a, b = sorted((network.nodes[link.a], network.nodes[link.b]))
        cables.append((a, b, seen[a, b]))
        seen[a, b] += 1
    return cables


def fit(saved: Plan, network: Network, *, partly: bool = False) -> Plan:
    """The same plan, with its own weights, in the ids of `network`. Switches are matched by name.

    With `partly`, links and switches may be missing, and the choices that use them are left out.
    """
    ours, theirs = _cables(saved.network), _cables(network)
    old_link = {cable: link for link, cable in enumerate(ours)}
    old_node = {name: node for node, name in enumerate(saved.network.nodes)}
    faults = [f"switch {name} is not in the plan" for name in network.nodes if name not in old_node]
    faults += [f"link {c[0]}-{c[1]} is not in the plan" for c in theirs if c not in old_link]
    if not partly:
        faults += [
            f"the network has no link {a}-{b}" for a, b, _ in sorted(set(ours) - set(theirs))
        ]
    if faults:
        more = f", and {len(faults) - _DIFFERENCES_SHOWN} more" * (len(faults) > _DIFFERENCES_SHOWN)
        raise InputError(f"the plan does not fit: {'; '.join(faults[:_DIFFERENCES_SHOWN])}{more}")

    nodes, links = [old_node[name] for name in network.nodes], [old_link[c] for c in theirs]
    new_link = np.full(len(ours) + 1, NO_LINK, dtype=np.int32)
    new_link[links] = np.arange(len(links))
    weighted = (
        replace(k, weight=saved.network.links[old].weight)
        for k, old in zip(network.links, links, strict=True)
    )
    topologies = tuple(
        Topology(
            frozenset(new for new, old in enumerate(nodes) if old in topology.isolated_nodes),
            *(
                frozenset(new for new, old in enumerate(links) if old in own)
                for own in (topology.isolated_links, topology.restricted_links)
            ),
        )
        for topology in saved.topologies
    )
    same_order = nodes == list(range(len(old_node)))
    entries: Any = slice(None) if same_order else (slice(None), *np.ix_(nodes, nodes))
    return replace(
        saved,
        network=replace(network, links=tuple(weighted)),
        link=new_link[saved.link[entries]],
        next_tag=saved.next_tag[entries],
        topologies=topologies,
    )
