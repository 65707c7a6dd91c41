"""Draft -> Network: names, positions, directions and demands."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mtipfrr.network._graph import Link, Network, check_size
from mtipfrr.network.formats._attributes import capacities, delays, probabilities, weights
from mtipfrr.network.formats._draft import Draft, Edge, Node
from mtipfrr.network.formats._numbers import number
from mtipfrr.network.formats._ports import join_ports

_POSITION_NAMES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("x", "y"))


def assemble(draft: Draft) -> Network:
    check_size(draft.source, len(draft.nodes), len(draft.edges) // 2)
    draft.nodes = [node._replace(attributes=_lower(node.attributes)) for node in draft.nodes]
    draft.edges = [edge._replace(attributes=_lower(edge.attributes)) for edge in draft.edges]
    join_ports(draft)
    nodes = _switches(draft)
    check_size(draft.source, len(nodes))
    ids = {node.id: place for place, node in enumerate(nodes)}
    edges = [edge for edge in draft.edges if edge.a in ids and edge.b in ids]
    if loops := [edge for edge in edges if edge.a == edge.b]:
        more = f", and {len(loops) - 1} more such" if len(loops) > 1 else ""
        draft.note(loops[0].line, f"left out a link from {loops[0].a!r} to itself{more}")
    edges = [edge for edge in edges if edge.a != edge.b]
    if not edges:
        raise draft.error(0, "the file holds no links")
    values = (read(draft, edges) for read in (weights, capacities, probabilities, delays))
    links = [Link(ids[e.a], ids[e.b], *own) for e, *own in zip(edges, *values, strict=True)]
    links = _merge_directions(draft, edges, links)
    check_size(draft.source, len(nodes), len(links))
    positions = tuple(_position(node.attributes) for node in nodes)
    names = _names(draft, nodes)
    to_hosts = (edge for edge in draft.edges if (edge.a in ids) != (edge.b in ids))
    return Network(
        names,
        tuple(links),
        positions if any(positions) else (),
        resolve_demands(draft, ids),
        endpoints=frozenset(
            ids[end] for edge in to_hosts for end in (edge.a, edge.b) if end in ids
        ),
    )


def _lower(attributes: Mapping[str, object]) -> dict[str, object]:
    return {str(name).strip().lower(): value for name, value in attributes.items()}


def _switches(draft: Draft) -> list[Node]:
    if not draft.nodes:
        names = list(dict.fromkeys(name for edge in draft.edges for name in (edge.a, edge.b)))
        if all(re.fullmatch("[0-9]{1,20}", name) for name in names):
            names.sort(key=int)
        _warn_of_near_twins(draft, names)
        draft.nodes = [Node(0, name, {}) for name in names]
    known: set[str] = set()
    for node in draft.nodes:
        if node.id in known:
            raise draft.error(node.line, f"two nodes have the id {node.id!r}")
        known.add(node.id)
    for edge in draft.edges:
        if unknown := {edge.a, edge.b} - known:
            raise draft.error(edge.line, f"a link names {min(unknown)!r}, which is not a node")
    switches = [
        node
        for node in draft.nodes
        if node.attributes.get("type") != "host" and node.id not in draft.hosts
    ]
    if hosts := len(draft.nodes) - len(switches):
        draft.note(0, f"left out {hosts} nodes of type host")
    return switches


def _warn_of_near_twins(draft: Draft, names: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        likeness = name.casefold().lstrip("0")
        if (twin := seen.setdefault(likeness, name)) != name:
            draft.note(0, f"{twin!r} and {name!r} are taken for two different switches")


def _names(draft: Draft, nodes: Sequence[Node]) -> tuple[str, ...]:
    """Labels where there are any. A repeated label gets its node's id added."""
    labels = [unicodedata.normalize("NFC", " ".join(n.label.split())) or n.id for n in nodes]
    counts, names = Counter(labels), list[str]()
    taken = {label for label, count in counts.items() if count == 1}
    for node, name in zip(nodes, labels, strict=True):
        if counts[name] > 1:
            while (name := f"{name}#{node.id}") in taken:
                pass
            taken.add(name)
        names.append(name)
    if example := next((new for new, old in zip(names, labels, strict=True) if new != old), None):
        draft.note(0, f"nodes that share a label have their ids added, as in {example!r}")
    return tuple(names)


def _position(attributes: Mapping[str, object]) -> tuple[float, float] | None:
    pos = attributes.get("pos")
    pairs = [pos.rstrip("!").split(",") if isinstance(pos, str) else pos]
    pairs += [(attributes.get(x), attributes.get(y)) for x, y in _POSITION_NAMES]
    for pair in pairs:
        if isinstance(pair, list | tuple) and len(pair) >= 2:
            x, y = number(pair[0]), number(pair[1])
            if x is not None and y is not None and math.isfinite(x + y):
                return x, y
    return None


def _merge_directions(draft: Draft, edges: Sequence[Edge], links: list[Link]) -> list[Link]:
    """Returns the links, with the two directions of each as one.

    A link that is listed once each way is one link, unless its ports say otherwise.
    """
    arcs = Counter((link.a, link.b) for link in links)
    mirrored = all(arcs[b, a] == count for (a, b), count in arcs.items())
    evident = mirrored or all(edge.ports for edge in edges)
    if not (evident if draft.directed is None else draft.directed):
        return links
    merged: list[Link] = []
    unpaired: dict[tuple[int, int, object], list[int]] = defaultdict(list)  # places in `merged`
    uneven, lopsided = [], []
    for edge, link in zip(edges, links, strict=True):
        waiting = unpaired[link.b, link.a, edge.ports]
        place = next((p for p in waiting if merged[p].weight == link.weight), None)
        if place is None and waiting and draft.options.asymmetric != "parallel":
            place = waiting[0]
            low, high = sorted((merged[place].weight, link.weight))
            uneven.append((edge, low, high))
            weight = {"min": low, "mean": (low + high) / 2}.get(
                draft.options.asymmetric or "", high
            )
            merged[place] = replace(merged[place], weight=weight)
        if place is None:
            unpaired[link.a, link.b, edge.ports].append(len(merged))
            merged.append(link)
        else:
            waiting.remove(place)
            if len(rates := {merged[place].capacity or 0, link.capacity or 0} - {0}) > 1:
                lopsided.append(edge)
            merged[place] = replace(merged[place], capacity=min(rates, default=None))
    if mirrored and len(merged) == len(links) and edges[0].ports:
        draft.note(0, "each link is listed both ways on other ports, and so counts as two")
    if lopsided:
        example = f"{lopsided[0].a}-{lopsided[0].b}"
        draft.note(
            lopsided[0].line,
            f"{len(lopsided)} links carry more one way, as {example}; the lower capacity counts",
        )
    if uneven and not draft.options.asymmetric:
        edge, low, high = uneven[0]
        draft.note(
            edge.line,
            f"{len(uneven)} links weigh more one way, as {edge.a}-{edge.b} with {low:g} and "
            f"{high:g}; the higher counts, unless --asymmetric says min, mean or parallel",
        )
    return merged


def resolve_demands(draft: Draft, ids: Mapping[str, int]) -> tuple[tuple[int, int, float], ...]:
    demands = []
    for line, a, b, attributes, _ in draft.demands:
        if unknown := {a, b} - ids.keys():
            raise draft.error(line, f"a demand names {min(unknown)!r}, which is not a switch")
        amount = number(attributes["rate"])
        if amount is None or not 0 <= amount < math.inf:
            raise draft.error(line, f"the demand {attributes['rate']!r} is not a rate of 0 or more")
        demands.append((ids[a], ids[b], amount))
    return tuple(demands)
