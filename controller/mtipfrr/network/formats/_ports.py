"""The end of a link that is written as a switch and a port, such as s1-eth2, is that switch.

A switch may be called pop-2, so the spelling alone cannot tell. But a port has one neighbour.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Container

from mtipfrr.network.formats._columns import is_port
from mtipfrr.network.formats._draft import Draft, Node

INTERFACE = r"(?i:eth|[a-z]*ethernet|port|swp|en[ops]|intf|[gx]e|et|gi|te|fa)-?\d[\w/.:-]*"
_WITH_INTERFACE = re.compile(rf"(.+?)(?:[-:._/ ]|(?<=\d)){INTERFACE}")
_FORMS = (
    re.compile(r"(?!(?:(?:\w\w:){5}|(?:\w\w:){7})\w\w$)(.+):\S+"),  # but no MAC address
    _WITH_INTERFACE,
    re.compile(r"(.+)[-._/#@ ][pe]?\d+"),
    re.compile(r"[(\[]'?(.+?)'?, *[^,]+[)\]]"),
    re.compile(r"(.+?) ?[(\[][^,]*\d[)\]]"),
)


def switch_among(end: str, switches: Container[str]) -> str | None:
    """The one of these that `end` is, or is a port of."""
    prefixes = (found[1] for form in _FORMS if (found := form.fullmatch(end)))
    return next((name for name in (end, *prefixes) if name in switches), None)


def join_ports(draft: Draft) -> None:
    """Leaves switches at the ends of all edges, and in `ports` what tells their cables apart."""
    nodes = {node.id: node for node in draft.nodes}
    ends = dict.fromkeys(end for edge in draft.edges for end in (edge.a, edge.b))
    if nodes and ends.keys() - nodes.keys():
        switch = {e: found for e in ends if e not in nodes and (found := switch_among(e, nodes))}
    else:
        labels = {end: nodes[end].label if nodes else end for end in ends}
        if switch := _by_neighbours(draft, labels):
            end, name = next(iter(switch.items()))
            draft.note(0, f"took ends such as {labels[end]!r} for ports, here of {name!r}")
        if switch and nodes:
            switch = _replace_nodes(draft, switch)
    headings = {name for edge in draft.edges for name in edge.attributes}
    columns = list(filter(is_port, headings))
    if not switch and len(columns) != 2:
        return
    for place, edge in enumerate(draft.edges):
        a, b = switch.get(edge.a, edge.a), switch.get(edge.b, edge.b)
        ports = [str(edge.attributes[name]) for name in columns if name in edge.attributes]
        ports = [edge.a, edge.b] if (a, b) != (edge.a, edge.b) else ports
        draft.edges[place] = edge._replace(a=a, b=b, ports=edge.ports or frozenset(ports))


def _by_neighbours(draft: Draft, labels: dict[str, str]) -> dict[str, str]:
    """The switch of each end that is a port."""
    peers = defaultdict(set)
    for edge in draft.edges:
        peers[edge.a].add(edge.b)
        peers[edge.b].add(edge.a)
    # Read as they stand, the links would hardly touch each other.
    scattered = 3 * sum(map(len, peers.values())) < 4 * len(peers)
    for form in _FORMS if scattered else (_WITH_INTERFACE,):
        switch = {end: found[1] for end, text in labels.items() if (found := form.fullmatch(text))}
        names = labels | switch
        if (
            (scattered or all(len(peers[end]) == 1 for end in switch))
            and len(set(names.values())) < len(set(labels.values()))
            and not any(names[e.a] == names[e.b] for e in draft.edges if e.a != e.b)
        ):
            return switch
    if len(peers) > 4 and all(len(own) == 1 for own in peers.values()):
        draft.note(0, "no switch has two neighbours; if these are ports, write them as s1:2")
    return {}


def _replace_nodes(draft: Draft, switch: dict[str, str]) -> dict[str, str]:
    """One node for all the ports of a switch. Returns that node's id for each."""
    ids = {node.label: node.id for node in draft.nodes if node.id not in switch}
    kept = []
    for node in draft.nodes:
        if node.id not in switch:
            kept.append(node)
        elif ids.setdefault(switch[node.id], node.id) == node.id:
            kept.append(Node(node.line, node.id, {**node.attributes, "label": switch[node.id]}))
    draft.nodes = kept
    return {end: ids[name] for end, name in switch.items()}
