"""Plans as JSON. A plan file is what `plan --json` prints, with the tables, demands and groups."""

from __future__ import annotations

import base64
import json
import math
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from operator import index
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtipfrr._errors import InputError
from mtipfrr._text import MAX_FILE_BYTES, read_text, write_atomically
from mtipfrr.network._graph import Group, Link, Network, check_size
from mtipfrr.network._names import with_groups
from mtipfrr.network._plan import NO_LINK, Plan, Topology, check_table_size, table_fault
from mtipfrr.network._splits import Rank, Splits

PLAN_FORMAT = 3
_FORMAT_WITHOUT_SPLITS = 2  # which earlier releases can read
_SUMMARY_FORMAT = 1
_DIFFERENCES_SHOWN = 4


def plan_summary(plan: Plan) -> dict[str, Any]:
    """The network and the topologies without the tables, as `mtipfrr plan --json` prints them."""
    names = plan.network.nodes
    return {
        "format": _SUMMARY_FORMAT,
        "scheme": plan.scheme,
        "nodes": names,
        "links": [
            {"a": names[k.a], "b": names[k.b], "weight": k.weight}
            | ({"tuned_weight": tuned} if tuned else {})
            for k, tuned in zip_longest(plan.network.links, plan.tuned_weights)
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
    data, network = plan_summary(plan), plan.network
    for entry, link in zip(data["links"], network.links, strict=True):
        known = {
            "capacity": link.capacity,
            "probability": link.failure_probability,
            "delay": link.delay,
        }
        entry |= {name: value for name, value in known.items() if value is not None}
    data["groups"] = [
        {
            "name": g.name,
            "links": sorted(g.links),
            "nodes": [network.nodes[n] for n in sorted(g.nodes)],
        }
        for g in network.risks
    ]
    data["format"] = PLAN_FORMAT if plan.splits else _FORMAT_WITHOUT_SPLITS
    data |= {
        "facts": dict(plan.facts),
        "graph": {"demands": demands_by_source(network, network.nodes)},
    }
    data["tables"] = {
        "shape": plan.link.shape,
        "link": _pack(plan.link.astype("<i4")),
        "next_tag": _pack(plan.next_tag.astype("<i2")),
    }
    if plan.splits:
        data["tables"]["split"] = _pack(plan.splits.of_entry.astype("<i4"))
        data["tables"]["splits"] = plan.splits.distinct
    text = json.dumps(data, indent=1) + "\n"
    if len(text) > MAX_FILE_BYTES:
        raise InputError(f"{path}: the limit is {MAX_FILE_BYTES >> 20} MB for a file")
    write_atomically(path, text.encode())


def demands_by_source(network: Network, ids: Sequence[object]) -> dict[object, dict[object, float]]:
    """The demands as node-link JSON holds them."""
    demands: dict[object, dict[object, float]] = defaultdict(lambda: defaultdict(float))
    for a, b, rate in network.demands:
        demands[ids[a]][ids[b]] += rate
    return demands


def _pack(table: NDArray[Any]) -> str:
    return base64.b64encode(zlib.compress(table.tobytes())).decode()


def _unpack(text: str, kind: str, shape: list[int]) -> NDArray[Any]:
    size, reader = math.prod(shape) * np.dtype(kind).itemsize, zlib.decompressobj()
    data = reader.decompress(base64.b64decode(text), size + 1)
    if not reader.eof:
        raise ValueError("a table is cut short, or too long")
    return np.frombuffer(data, kind).reshape(shape).copy()


def read_plan(path: str | Path) -> Plan:
    """Reads a plan file. Its network has names, links, weights and groups only."""
    try:
        data = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: this is not a plan file: {error.msg}") from None
    except RecursionError:
        data = None
    if not isinstance(data, dict) or "format" not in data or "tables" not in data:
        raise InputError(f"{path}: this is not a plan file; plan -o and load -o write those")
    if data["format"] not in range(1, PLAN_FORMAT + 1):
        raise InputError(f"{path}: format {data['format']!r} is from a newer release")
    try:
        return _parse(data)
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError, zlib.error) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: this plan file is damaged: {cause}") from None


def _parse(data: dict[str, Any]) -> Plan:
    check_size("the plan", len(data["nodes"]), len(data["links"]))
    ids = {name: node for node, name in enumerate(data["nodes"])}
    links = tuple(Link(ids[k["a"]], ids[k["b"]], float(k["weight"])) for k in data["links"])

    def nodes_of(entry: dict[str, Any], key: str) -> frozenset[int]:
        if unknown := [name for name in _list(entry, key) if name not in ids]:
            raise ValueError(f"{key} names the switch {unknown[0]!r}, which does not exist")
        return frozenset(ids[name] for name in entry[key])

    def links_of(entry: dict[str, Any], key: str) -> frozenset[int]:
        for link in _list(entry, key):
            if type(link) is not int or not 0 <= link < len(links):
                raise ValueError(f"{key} names the link {link!r}, which does not exist")
        return frozenset(entry[key])

    groups = tuple(
        Group(str(entry["name"]), links_of(entry, "links"), nodes_of(entry, "nodes"))
        for entry in (_list(data, "groups") if data["format"] > 1 else ())
    )
    network = Network(tuple(map(str, data["nodes"])), links, groups=groups)
    tables, (tags, rows, columns, width) = data["tables"], data["tables"]["shape"]
    if rows != len(ids) or columns != len(ids) or min(tags, width) < 1:
        raise ValueError("its tables do not have the network's size")
    check_table_size(network, tags - 1, width)
    topologies = tuple(
        Topology(
            nodes_of(entry, "isolated_nodes"),
            links_of(entry, "isolated_links"),
            links_of(entry, "restricted_links"),
        )
        for entry in _list(data, "topologies")
    )
    if len(topologies) >= tags:
        raise ValueError(f"it has {len(topologies)} topologies, and tables for {tags - 1}")
    facts = dict(data.get("facts", {}))
    if odd := [name for name, value in facts.items() if not isinstance(value, int | float)]:
        raise ValueError(f"the fact {odd[0]!r} is not a number")
    link, next_tag = (
        _unpack(tables[k], t, tables["shape"]) for k, t in (("link", "<i4"), ("next_tag", "<i2"))
    )
    splits = _splits_in(tables) if data["format"] > _FORMAT_WITHOUT_SPLITS else None
    plan = Plan(network, str(data["scheme"]), link, next_tag, topologies, facts, splits=splits)
    if fault := table_fault(plan):
        raise ValueError(fault)
    # Format 1 has an optimised plan's weights in place of the network's.
    key = "weight" if (data["format"], plan.scheme) == (1, "optimized") else "tuned_weight"
    if any(key in entry for entry in data["links"]):
        return replace(plan, tuned_weights=tuple(float(entry[key]) for entry in data["links"]))
    return plan


def _splits_in(tables: dict[str, Any]) -> Splits:
    distinct = tuple(
        tuple(
            Rank(index(branch), index(choice), float(a), float(b)) for branch, choice, a, b in own
        )
        for own in _list(tables, "splits")
    )
    return Splits(_unpack(tables["split"], "<i4", tables["shape"][:3]), distinct)


def _list(entry: dict[str, Any], key: str) -> list[Any]:
    if not isinstance(found := entry[key], list):
        raise ValueError(f"{key} is not a list")
    return found


def _cables(network: Network) -> list[tuple[str, str, int]]:
    """Each link's ends by name, and its place among parallel links."""
    seen, cables = Counter[tuple[str, str]](), []
    for link in network.links:
        a, b = sorted((network.nodes[link.a], network.nodes[link.b]))
        cables.append((a, b, seen[a, b]))
        seen[a, b] += 1
    return cables


def fit(saved: Plan, network: Network, *, partly: bool = False) -> Plan:
    """The same plan in the ids of `network`. Switches are matched by name. It keeps the weights
    that its routes follow, and its groups, unless `network` has others of the same names.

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
        hidden = len(faults) - _DIFFERENCES_SHOWN
        more = f", and {hidden} more" if hidden > 0 else ""
        raise InputError(f"the plan does not fit: {'; '.join(faults[:_DIFFERENCES_SHOWN])}{more}")

    nodes, links = [old_node[name] for name in network.nodes], [old_link[c] for c in theirs]
    new_link = np.full(len(ours) + 1, NO_LINK, dtype=np.int32)
    new_link[links] = np.arange(len(links))
    weighted = tuple(
        k if saved.tuned_weights else replace(k, weight=saved.network.links[old].weight)
        for k, old in zip(network.links, links, strict=True)
    )

    def renumbered(members: frozenset[int], order: list[int]) -> frozenset[int]:
        return frozenset(new for new, old in enumerate(order) if old in members)

    topologies = tuple(
        Topology(
            renumbered(topology.isolated_nodes, nodes),
            renumbered(topology.isolated_links, links),
            renumbered(topology.restricted_links, links),
        )
        for topology in saved.topologies
    )
    groups = (
        Group(group.name, renumbered(group.links, links), renumbered(group.nodes, nodes))
        for group in saved.network.groups
    )
    same_order = nodes == list(range(len(old_node)))
    entries: Any = slice(None) if same_order else (slice(None), *np.ix_(nodes, nodes))
    return replace(
        saved,
        network=with_groups(replace(network, links=weighted), groups),
        link=new_link[saved.link[entries]],
        next_tag=saved.next_tag[entries],
        splits=saved.splits and saved.splits._replace(of_entry=saved.splits.of_entry[entries]),
        topologies=topologies,
        tuned_weights=saved.tuned_weights and tuple(saved.tuned_weights[old] for old in links),
    )
