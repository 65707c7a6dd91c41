"""When homes are valid: no topology isolates a whole set of nodes whose removal splits the network.

There are too many such sets to list, so searches learn them from the candidates that they reject.
"""

from __future__ import annotations

from collections.abc import Iterable

from mtipfrr.network._graph import Network
from mtipfrr.schemes.relaxed._rmrc import Homes

Separator = tuple[int, ...]


class Separators:
    def __init__(self, network: Network) -> None:
        self.peers = [tuple(dict.fromkeys(p for p, _ in pairs)) for pairs in network.adjacency]
        self.steps = 0  # nodes looked at so far

    def neighbourhoods(self) -> list[Separator]:
        """The separators that cut off one node."""
        found = (self._around([node]) for node in range(len(self.peers)))
        return list(dict.fromkeys(separator for separator in found if separator))

    def violated(self, homes: Homes, places: Iterable[int]) -> list[Separator]:
        """Separators that lie wholly in one of these topologies. None, if they are valid."""
        found = []
        for place in places:
            self.steps += len(homes)
            parts = self._backbone_parts(homes, place)
            if not parts:
                found.append(tuple(range(len(homes))))
                continue
            parts.remove(max(parts, key=len))
            parts += (
                [node]
                for node, home in enumerate(homes)
                if home == place and all(homes[peer] == place for peer in self.peers[node])
            )
            found += map(self._around, parts)
        return list(dict.fromkeys(found))

    def _backbone_parts(self, homes: Homes, place: int) -> list[list[int]]:
        done, parts = [home == place for home in homes], []
        for start in range(len(homes)):
            if not done[start]:
                done[start], part = True, [start]
                for node in part:
                    for peer in self.peers[node]:
                        if not done[peer]:
                            done[peer] = True
                            part.append(peer)
                parts.append(part)
        return parts

    def _around(self, part: list[int]) -> Separator:
        """The neighbours of `part` that lead on to the rest. It is empty if there is no rest."""
        near = {peer for node in part for peer in self.peers[node]}.union(part)
        rim = near.difference(part)
        return tuple(sorted(node for node in rim if not near.issuperset(self.peers[node])))
