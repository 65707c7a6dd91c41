"""Backup paths round single links, added to a plan of loop-free alternates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from mtipfrr.network._arrays import Ids
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import NO_LINK, Plan, check_table_size
from mtipfrr.network._tree import links_along, tree_towards


class _Tunnel(NamedTuple):
    """Packets for `goals[j]` cross the first `hops[j]` of `links`, which start at `nodes`."""

    nodes: Ids
    links: Ids
    goals: Ids
    hops: Ids


class Tunnels:
    """Adds backup paths to a plan of loop-free alternates.

    A backup path is the shortest way to the link's far end. A packet carries a tag along it until
    it is at a switch whose normal route does not lead back.
    """

    def __init__(self, alternates: Plan) -> None:
        self._alternates, self._network = alternates, alternates.network
        self._distance = shortest_routes(self._network).distance
        self._costs = exact_costs(self._network)
        self._known: dict[int, list[_Tunnel]] = {}

    def protecting(self, protected: Iterable[int]) -> Plan:
        """Returns the plan of alternates, with a backup path round each of these links.

        Paths share a tag wherever they do not meet at a switch with the same destination.
        """
        normal = np.pad(self._alternates.link[0], ((0, 0), (0, 0), (0, 1)), constant_values=NO_LINK)
        entry_tag = np.zeros(normal.shape, dtype=np.int16)
        links: list[Ids] = []
        next_tags: list[Ids] = []
        for nodes, path, goals, hops in (t for link in protected for t in self._round(link)):
            for tag in count(1):
                if not len(goals):
                    break
                if tag > len(links):
                    check_table_size(self._network, tag, normal.shape[-1])
                    links.append(np.full(normal.shape[:2], NO_LINK))
                    next_tags.append(np.zeros(normal.shape[:2], dtype=np.int64))
                steps = np.arange(1, len(path))[:, None]
                taken = links[tag - 1][np.ix_(nodes[1:], goals)] != NO_LINK
                fits = ~(taken & (steps < hops)).any(axis=0)
                step, column = np.nonzero((steps < hops) & fits)
                at = (nodes[step + 1], goals[column])
                links[tag - 1][at] = path[step + 1]
                next_tags[tag - 1][at] = np.where(step + 2 < hops[column], tag, 0)
                first = (
                    nodes[0],
                    goals[fits],
                    (normal[nodes[0], goals[fits]] != NO_LINK).sum(axis=1),
                )
                normal[first], entry_tag[first] = path[0], tag
                goals, hops = goals[~fits], hops[~fits]
        link = np.full((1 + len(links), *normal.shape), NO_LINK, dtype=np.int32)
        next_tag = np.zeros(link.shape, dtype=np.int16)
        link[0], next_tag[0] = normal, entry_tag
        for tag, tables in enumerate(zip(links, next_tags, strict=True), 1):
            link[tag, ..., 0], next_tag[tag, ..., 0] = tables
        return replace(self._alternates, link=link, next_tag=next_tag)

    def _round(self, link: int) -> list[_Tunnel]:
        if link not in self._known:
            ends = self._network.links[link]
            tree = tree_towards(self._network, self._costs, ends.b, {link})
            path = links_along(tree, ends.a) or []
            self._known[link] = [
                self._along(link, ends.a, path),
                self._along(link, ends.b, path[::-1]),
            ]
        return self._known[link]

    def _along(self, link: int, start: int, path: list[int]) -> _Tunnel:
        nodes, distance = [start], self._distance
        for step in path:
            nodes.append(self._network.links[step].other(nodes[-1]))
        goals = np.flatnonzero(self._alternates.link[0, start, :, 0] == link)
        is_clear = distance[nodes][:, goals] < distance[nodes, start, None] + distance[start, goals]
        hops = is_clear.argmax(axis=0)
        # After one hop, the neighbour is an alternate already.
        return _Tunnel(np.array(nodes[:-1]), np.array(path), goals[hops > 1], hops[hops > 1])
