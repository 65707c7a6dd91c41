"""Draft -> Network: names, weights, capacities, positions, directions and demands."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mtipfrr.network._graph import Link, Network, check_size
from mtipfrr.network.formats._draft import Draft, Edge, Node
from mtipfrr.network.formats._numbers import (
    decimal_mark,
    looks_numeric,
    milliseconds,
    number,
    probability,
    rate,
)

WEIGHT_NAMES = ("weight", "metric", "cost")
CAPACITY_NAMES = ("capacity", "bw", "bandwidth", "linkspeedraw")
PROBABILITY_NAMES = ("probability", "failure_probability", "failure probability", "prob")
_DELAY_NAMES = {"delay": 1, "latency": 1} | dict.fromkeys(
    ("km", "dist", "distance", "length"), 1 / 200
)
_POSITION_NAMES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("x", "y"))


def assemble(draft: Draft) -> Network:
    check_size(draft.source, len(draft.nodes), len(draft.edges) // 2)
    draft.nodes = [node._replace(attributes=_lower(node.attributes)) for node in draft.nodes]
    draft.edges = [edge._replace(attributes=_lower(edge.attributes)) for edge in draft.edges]
    nodes = _switches(draft)
    check_size(draft.source, len(nodes))
    ids = {node.id: place for place, node in enumerate(nodes)}
    edges = [edge for edge in draft.edges if edge.a in ids and edge.b in ids]
    if loops := [edge for edge in edges if edge.a == edge.b]:
        more = f", and {len(loops) - 1} more such" if loops[1:] else ""
        draft.note(loops[0].line, f"left out a link from {loops[0].a!r} to itself{more}")
    edges = [edge for edge in edges if edge.a != edge.b]
    if not edges:
        raise draft.error(0, "the file holds no links")
    capacities = _capacities(draft, edges)
    links = [
        Link(ids[edge.a], ids[edge.b], weight, capacity, _probability(draft, edge), _delay(edge))
        for edge, weight, capacity in zip(edges, _weights(draft, edges), capacities, strict=True)
    ]
    links = _merge_directions(draft, edges, links)
    check_size(draft.source, len(nodes), len(links))
    positions = tuple(_position(node.attributes) for node in nodes)
    names = _names(draft, nodes)
    return Network(
        names, tuple(links), positions if any(positions) else (), resolve_demands(draft, ids)
    )


def _lower(attributes: Mapping[str, object]) -> dict[str, object]:
    return {str(name).strip().lower(): value for name, value in attributes.items()}


def _switches(draft: Draft) -> list[Node]:
    if not draft.nodes:
        names = list(dict.fromkeys(name for edge in draft.edges for name in (edge.a, edge.b)))
        if all(re.fullmatch("[0-9]{1,20}", name) for name in names):
            names.sort(key=int)
        _warn_of_near_twins(draft, names)
        return [Node(0, name, {}) for name in names]
    known: set[str] = set()
    for node in draft.nodes:
        if node.id in known:
            raise draft.error(node.line, f"two nodes have the id {node.id!r}")
        known.add(node.id)
    for edge in draft.edges:
        if unknown := {edge.a, edge.b} - known:
            raise draft.error(edge.line, f"a link names {min(unknown)!r}, which is not a node")
    switches = [node for node in draft.nodes if node.attributes.get("type") != "host"]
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
    labels = [
        unicodedata.normalize("NFC", " ".join(str(label).split())) or node.id
        for node in nodes
        for label in [node.attributes.get("label") or node.attributes.get("name") or node.id]
    ]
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


def _weight_attribute(draft: Draft, edges: Sequence[Edge]) -> str | None:
    present = list(dict.fromkeys(name for edge in edges for name in edge.attributes))
    usable = [
        name
        for name in present
        if all((rate(edge.attributes.get(name)) or 0) > 0 for edge in edges)
        and name not in ("id", "key", "src_port", "dst_port", *PROBABILITY_NAMES)
    ]
    wanted = (draft.options.weight or "").lower()
    if wanted in present:
        return wanted
    if wanted and wanted != "hops":
        choices = ", ".join([*usable, "hops"])
        raise draft.error(0, f"--weight {wanted}: links have no such attribute; try {choices}")
    for name in () if wanted else (draft.default_weight, *WEIGHT_NAMES):
        # Some tools write a cost of 0 on every link, to mean that there is none.
        if name in present and (
            name != "cost" or any(number(e.attributes.get(name)) for e in edges)
        ):
            return name
    if usable and not wanted:
        draft.note(0, f"every link weighs 1; --weight can pick {', '.join(usable)}")
    return None


def column_mark(draft: Draft, edges: Sequence[Edge], name: str) -> str:
    mark, doubtful = decimal_mark((edge.attributes.get(name) for edge in edges), draft.decimal_mark)
    if doubtful and not draft.options.decimal:
        line = next(e.line for e in edges if str(e.attributes.get(name)).strip() == doubtful)
        cause = f"{doubtful!r} may hold decimals or thousands; say --decimal . or --decimal ,"
        raise draft.error(line, cause)
    return draft.options.decimal or mark


def _weights(draft: Draft, edges: Sequence[Edge]) -> list[float]:
    if (name := _weight_attribute(draft, edges)) is None:
        return [1.0] * len(edges)
    mark, weights, blank = column_mark(draft, edges, name), [], []
    for edge in edges:
        value, link = edge.attributes.get(name), f"{edge.a}-{edge.b}"
        if value is None or value == "":
            if draft.options.weight:
                raise draft.error(edge.line, f"{link} has no {name}")
            blank.append(edge)
            value = 1
        if (weight := rate(value, mark)) is None:
            raise draft.error(edge.line, f"the {name} of {link}, {value!r}, is not a number")
        if not 0 < weight < math.inf:
            cause = f"the {name} of {link}, {value!r}, must be positive and finite"
            raise draft.error(edge.line, f"{cause}; --weight hops makes every link weigh 1")
        weights.append(weight)
    if blank:
        draft.note(blank[0].line, f"{len(blank)} links have no {name}, and weigh 1")
    return weights


def _capacities(draft: Draft, edges: Sequence[Edge]) -> list[float | None]:
    present = {
        name for e in edges for name, v in e.attributes.items() if looks_numeric(v) or rate(v)
    }
    if (name := next((name for name in CAPACITY_NAMES if name in present), None)) is None:
        return [None] * len(edges)
    mark = column_mark(draft, edges, name)
    amounts = (rate(edge.attributes.get(name), mark) for edge in edges)
    return [amount if amount and 0 < amount < math.inf else None for amount in amounts]


def _delay(edge: Edge) -> float | None:
    for name, factor in _DELAY_NAMES.items():
        if (amount := milliseconds(edge.attributes.get(name))) and 0 < amount < math.inf:
            return amount * factor
    return None


def _probability(draft: Draft, edge: Edge) -> float | None:
    for value in map(edge.attributes.get, PROBABILITY_NAMES):
        if value is not None and value != "":
            if (chance := probability(value)) is None:
                cause = f"the probability that {edge.a}-{edge.b} is down, {value!r},"
                raise draft.error(edge.line, f"{cause} must be from 0 to below 1, or end in %")
            return chance
    return None


def _merge_directions(draft: Draft, edges: Sequence[Edge], links: list[Link]) -> list[Link]:
    """A link that is listed once each way is one link."""
    arcs = Counter((link.a, link.b) for link in links)
    mirrored = all(arcs[b, a] == count for (a, b), count in arcs.items())
    if not (mirrored if draft.directed is None else draft.directed):
        return links
    merged: list[Link] = []
    unpaired: dict[tuple[int, int], list[int]] = defaultdict(list)  # places in `merged`
    uneven, lopsided = [], []
    for edge, link in zip(edges, links, strict=True):
        waiting = unpaired[link.b, link.a]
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
            unpaired[link.a, link.b].append(len(merged))
            merged.append(link)
        else:
            waiting.remove(place)
            if len(rates := {merged[place].capacity or 0, link.capacity or 0} - {0}) > 1:
                lopsided.append(edge)
            merged[place] = replace(merged[place], capacity=min(rates, default=None))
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
    for line, a, b, attributes in draft.demands:
        if unknown := {a, b} - ids.keys():
            raise draft.error(line, f"a demand names {min(unknown)!r}, which is not a switch")
        amount = number(attributes["rate"])
        if amount is None or not 0 <= amount < math.inf:
            raise draft.error(line, f"the demand {attributes['rate']!r} is not a rate of 0 or more")
        demands.append((ids[a], ids[b], amount))
    return tuple(demands)
