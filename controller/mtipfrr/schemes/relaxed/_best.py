"""The fewest relaxed topologies, and then the shortest detours.

1. Relaxed topologies are valid exactly if none isolates a whole set of switches whose removal
   splits the network. From a greedy solution, the search tries one topology fewer, and learns such
   sets as it meets them, until it fails or reaches its lower bound.
2. A detour may start on any link and go on in any topology that keeps clear of the failure. Each
   switch takes the shortest. Switches then move between topologies while that lowers the stretch.
"""

from __future__ import annotations

import random
from collections import Counter

from mtipfrr._errors import InputError
from mtipfrr.network._blocks import blocks
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan
from mtipfrr.schemes.parts._bounds import check_effort, conflicts, large_clique, lower_bound
from mtipfrr.schemes.parts._detours import Detours, choose_shortest
from mtipfrr.schemes.parts._tables import Backups, Normal, assemble
from mtipfrr.schemes.relaxed import _exact
from mtipfrr.schemes.relaxed._fewest import Search
from mtipfrr.schemes.relaxed._rmrc import Homes, isolate_in_turn, relaxed_topology

# Effort is counted in steps, never in seconds, so that a seed gives the same plan everywhere.
_SEARCH_STEPS_PER_NODE, _MOST_SEARCH_STEPS = 8_000, 2_500_000
_MOVES_PER_NODE, _MOVES_TIMES_ENTRIES = 4, 400_000


def best(
    network: Network, *, topologies: int | None = None, seed: int = 0, exact: bool = False
) -> Plan:
    """Returns a plan with as few relaxed backup topologies as it can find.

    Start from a greedy solution, and search with one topology fewer until that fails or meets a
    lower bound. Then move nodes between topologies while that shortens the detours.

    With `exact`, a solver settles whether still fewer would do.
    """
    if exact:
        _exact.require_solver()
    parts, rng = blocks(network), random.Random(seed)
    check_effort(network, parts, topologies)
    searches = [_Block(part.network, rng) for part in parts]
    fewest_possible = max((search.lower_bound for search in searches), default=0)
    if topologies is not None and topologies < fewest_possible:
        raise InputError(
            f"best cannot isolate every switch with {topologies} topologies: "
            f"{fewest_possible} is a lower bound"
        )
    size = topologies or fewest_possible
    # Blocks share their tags, so none needs to do better than the hardest.
    for search in sorted(searches, key=lambda search: -search.lower_bound):
        size = max(size, search.reduce(size, exact))
        fewest_possible = max(fewest_possible, search.lower_bound)
    if topologies is not None and size > topologies:
        raise InputError(
            f"best cannot isolate every switch with {topologies} topologies; it finds {size}"
        )
    check_effort(network, (), size)
    facts = {"lower_bound": fewest_possible, "proven_minimum": size == fewest_possible or not parts}
    return assemble(
        network, "best", parts, lambda i, normal: searches[i].shorten(normal, size), facts
    )


class _Block:
    def __init__(self, network: Network, rng: random.Random) -> None:
        self._network, self._rng = network, rng
        self._pairs = conflicts(network)
        self._search = Search(network, self._pairs, rng)
        self.lower_bound = lower_bound(network, self._pairs)
        degree = [len(pairs) + rng.random() for pairs in network.adjacency]
        self._hubs_first = sorted(range(len(degree)), key=lambda node: -degree[node])
        self._homes: Homes = []

    def reduce(self, enough: int, exact: bool) -> int:
        """Find homes in as few topologies as it can, though not in fewer than `enough`."""
        size, step = enough, 1
        while (homes := isolate_in_turn(self._network, self._hubs_first, size)) is None:
            growth = step // 2 + 1 if size > 8 else step // 2  # Long rings need very many.
            size, step = size + step, step + growth
        steps = min(_SEARCH_STEPS_PER_NODE * len(homes), _MOST_SEARCH_STEPS)
        while size > enough:
            fewer = self._search.find(_smallest_last(homes, size), size - 1, steps)
            if fewer is None and exact:
                fewer = self._solve(size - 1)
            if fewer is None:
                break
            homes, size = fewer, size - 1
        self._homes = homes
        return size

    def _solve(self, size: int) -> Homes | None:
        search = self._search
        try:
            homes = _exact.solve(search.separators, search.known, large_clique(self._pairs), size)
        except _exact.Undecided:
            return None
        if homes is None:
            self.lower_bound = size + 1
        return homes

    def shorten(self, normal: Normal, size: int) -> Backups:
        network, rng, detours = self._network, self._rng, Detours(normal)
        nodes = len(network.nodes)
        size = min(size, max(nodes, max(self._homes) + 1))
        # Where there is room, spreading the nodes evenly is the better start.
        homes = isolate_in_turn(network, self._hubs_first, size) or self._homes
        offers = [detours.offer(relaxed_topology(network, homes, place)) for place in range(size)]
        moves = min(_MOVES_PER_NODE * nodes, _MOVES_TIMES_ENTRIES // nodes**2)
        stretch = detours.stretch(offers) if moves else 0
        candidates = [
            (node, shift) for node in range(nodes if moves else 0) for shift in range(1, size)
        ]
        rng.shuffle(candidates)
        for node, shift in (candidates * 2)[: moves * 8]:
            moved = homes.copy()
            moved[node] = (homes[node] + shift) % size
            if not moves or self._search.separators.violated(moved, [moved[node]]):
                continue
            moves -= 1
            trial = offers.copy()
            for place in (homes[node], moved[node]):
                trial[place] = detours.offer(relaxed_topology(network, moved, place))
            if (shorter := detours.stretch(trial)) < stretch:
                homes, offers, stretch = moved, trial, shorter
        return choose_shortest(offers)


def _smallest_last(homes: Homes, size: int) -> Homes:
    """The same sets, numbered so that the last one is the cheapest to give up."""
    members = Counter(homes)
    ranking = sorted(range(size), key=lambda place: -members[place])
    return [ranking.index(home) for home in homes]
