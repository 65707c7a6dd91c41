"""Detours round any K failures: the tag stands for those that a packet has met."""

from __future__ import annotations

import random
from bisect import bisect_right
from itertools import accumulate, chain

import numpy as np
from numpy.typing import NDArray

from mtipfrr._errors import InputError
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import NO_LINK, Plan, most_topologies, promise
from mtipfrr.schemes._registry import DEFAULT_TOLERATE
from mtipfrr.schemes.multiple._entries import DetourEntries, EntriesRoundSwitches, causes_by_link
from mtipfrr.schemes.multiple._ways import Basis, Ways

# Effort is counted in steps, never in seconds, so that every machine refuses alike.
_MOST_STEPS = 150_000_000
_STEPS_TO_BEGIN_A_SEARCH = 5
_WORK_FOR_SWITCHES = 2  # times as much, for each failure that may be a switch
_GOALS_PROBED, _PROBES_PER_GOAL = 8, 24


class TooDeep(InputError):
    """The tables would be too large. `fitting` is the highest K expected to fit, or 0."""

    def __init__(self, message: str, fitting: int = 0) -> None:
        super().__init__(message)
        self.fitting = fitting


def detour(
    network: Network,
    *,
    topologies: int | None = None,
    seed: int = 0,
    tolerate: int = DEFAULT_TOLERATE,
    or_switches: bool = False,
) -> Plan:
    """Returns a plan that survives any K dead links, where K is `tolerate`; or with
    `or_switches`, any K links and switches.

    An entry's first choice is the shortest path without the links that its packets have found dead.
    Its next choice is the shortest without that link too, and so on until K are known. Knowledge
    only grows, so no packet loops. Entries that act alike share a tag.

    With paths of L hops it takes O(n^2 L^(K-1)) short searches. `topologies` limits the tags.
    The idea is that of failure-carrying packets (Lakshminarayanan et al.) and of Plinko (Stephens
    et al.), with the labels of van Adrichem et al. and the paths of TI-LFA.
    """
    if (affordable := deepest_within(network, tolerate, _MOST_STEPS, or_switches)) < tolerate:
        raise _refusal(network, tolerate, "would take too long", affordable)
    costs, size = exact_costs(network), len(network.nodes)
    causes = causes_by_link(network, switches_too=not or_switches)

    def rows_for(ways: Ways, depth: int) -> NDArray[np.int32]:
        if or_switches:
            entries: DetourEntries = EntriesRoundSwitches(ways, causes, depth, network)
        else:
            entries = DetourEntries(ways, causes, depth)
        rows = chain.from_iterable(entries.rows())
        return np.fromiter(rows, np.int32).reshape(-1, 5)

    def room(width: int) -> int:
        return min(most_topologies(network, width), topologies or 2**15)

    columns, tags, width = [], 1, 1
    for goal in range(size):
        ways = Ways(network, costs, goal)
        columns.append(rows_for(ways, tolerate))
        tags, width = map(max, (tags, width), _extent(columns[-1]))
        if tags - 1 > room(width):
            extents = ((k, *_extent(rows_for(ways, k))) for k in range(tolerate - 1, 0, -1))
            fitting = next((k for k, t, w in extents if t - 1 <= room(w)), 0)
            cause = f"needs more than the {room(width)} backup tags that there is room for"
            raise _refusal(network, tolerate, cause, fitting)

    link = np.full((tags, size, size, max(width, 2)), NO_LINK, dtype=np.int32)
    next_tag = np.zeros(link.shape, dtype=np.int16)
    for goal, rows in enumerate(columns):
        tag, switch, rank, by, to = rows.T
        link[tag, switch, goal, rank], next_tag[tag, switch, goal, rank] = by, to
    return Plan(network, "detour", link, next_tag, facts=promise(tolerate, or_switches))


def _extent(rows: NDArray[np.int32]) -> tuple[int, int]:
    """The number of tags, and of choices in the widest entry."""
    return int(rows[:, 4].max(initial=0)) + 1, int(rows[:, 2].max(initial=0)) + 1


def _refusal(network: Network, tolerate: int, cause: str, fitting: int) -> TooDeep:
    instead = f"tolerate {fitting} would fit" if fitting else "the scheme mrt would fit"
    return TooDeep(
        f"detour with tolerate {tolerate} on {len(network.nodes)} switches {cause}; {instead}",
        fitting,
    )


def deepest_within(
    network: Network, tolerate: int, most_steps: int, or_switches: bool = False
) -> int:
    """The highest K, up to `tolerate`, that is planned in so many steps of about a microsecond.

    It uses Knuth's estimate of a search tree's size: follow one branch at random, and multiply the
    numbers of branches on the way.
    """
    rng, costs, size = random.Random(0), exact_costs(network), len(network.nodes)
    goals, steps = rng.sample(range(size), min(size, _GOALS_PROBED)), [0.0] * tolerate
    for ways in (Ways(network, costs, goal) for goal in goals):
        for start in rng.choices(list(ways.tree), k=_PROBES_PER_GOAL):
            cases = size * len(ways.tree) / len(goals) / _PROBES_PER_GOAL
            path, avoided = ways.normal_steps(start)[:1], 0
            broken: Basis = ()
            for depth in range(tolerate):
                steps[depth] += cases * len(path)
                branches = [(*s, b) for s in path if (b := ways.without(broken, s[1]))]
                if not branches:
                    break
                node, link, broken = rng.choice(branches)
                cases, avoided = cases * len(branches), avoided | 1 << link
                ways.searched = 0
                way, end = ways.round(node, avoided) or ([], node)
                steps[depth] += cases * (_STEPS_TO_BEGIN_A_SEARCH + ways.searched + len(way))
                path = way + ways.normal_steps(end)
    if or_switches:
        steps = [own * _WORK_FOR_SWITCHES ** (depth + 1) for depth, own in enumerate(steps)]
    return bisect_right(list(accumulate(steps)), most_steps)
