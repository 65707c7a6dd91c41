"""Search for valid homes in a given number of topologies."""

from __future__ import annotations

import random

from mtipfrr.network._graph import Network
from mtipfrr.schemes.parts._bounds import Conflicts
from mtipfrr.schemes.relaxed._rmrc import Homes
from mtipfrr.schemes.relaxed._separators import Separator, Separators

_RANDOM_MOVES = 0.01


class Search:
    """Local search with weights, as for satisfiability: move one node out of a separator that is
    wholly isolated, and count a separator for more each time that it has to be mended."""

    def __init__(self, network: Network, pairs: Conflicts, rng: random.Random) -> None:
        self._rng = rng
        self.separators = Separators(network)
        self.known: dict[Separator, int] = {}  # with their weights
        # For each node, its separators and their other members.
        self._holding: list[list[tuple[Separator, int, Separator]]] = [[] for _ in network.nodes]
        for separator in self.separators.neighbourhoods():
            self._learn(separator)
        for a, peers in enumerate(pairs):
            for b in sorted(peers):
                self._learn((min(a, b), max(a, b)))

    def _learn(self, separator: Separator) -> None:
        if separator not in self.known:
            self.known[separator] = 1
            for node in separator:
                first, *rest = (other for other in separator if other != node)
                self._holding[node].append((separator, first, tuple(rest)))

    def find(self, start: Homes, size: int, steps: int) -> Homes | None:
        """Returns valid homes in `size` topologies, or None if `steps` run out.

        It searches from `start`, in which nodes may have homes beyond `size`.
        """
        rng, known, counter = self._rng, self.known, self.separators
        homes = [home if home < size else rng.randrange(size) for home in start]
        known.update(dict.fromkeys(known, 1))
        broken = {s: None for s in known if all(homes[node] == homes[s[0]] for node in s)}
        unchecked, limit = set(range(size)), counter.steps + steps
        while counter.steps < limit:
            if not broken:
                broken = dict.fromkeys(counter.violated(homes, sorted(unchecked)))
                unchecked = {homes[separator[0]] for separator in broken}
                if not broken:
                    return homes
                for separator in broken:
                    self._learn(separator)
            separator = rng.choice(list(broken))
            known[separator] += 1
            node, home, trouble = self._best_move(separator, homes, size)
            for mended in trouble[homes[node]]:
                broken.pop(mended, None)
            broken.update(dict.fromkeys(trouble[home]))
            unchecked.update((home, homes[node]))
            homes[node] = home
        return None

    def _best_move(
        self, separator: Separator, homes: Homes, size: int
    ) -> tuple[int, int, list[list[Separator]]]:
        """A node, its new home, and for each home the separators that the node completes there."""
        rng, weight_of = self._rng, self.known.__getitem__
        blind = rng.random() < _RANDOM_MOVES
        moves: list[tuple[float, float, int, int, list[list[Separator]]]] = []
        for node in separator:
            trouble: list[list[Separator]] = [[] for _ in range(size)]
            self.separators.steps += len(self._holding[node]) + size
            for other, first, rest in self._holding[node]:
                home = homes[first]
                for member in rest:
                    if homes[member] != home:
                        break
                else:
                    trouble[home].append(other)
            costs = [sum(map(weight_of, completed)) for completed in trouble]
            moves += (
                (0 if blind else cost - costs[homes[node]], rng.random(), node, home, trouble)
                for home, cost in enumerate(costs)
                if home != homes[node]
            )
        return min(moves)[2:]
