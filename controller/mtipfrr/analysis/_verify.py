"""Prove a plan against the failure of each link, switch and group, from its tables alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtipfrr.analysis._cuts import Cuts
from mtipfrr.analysis._proof import never_loops, prove
from mtipfrr.analysis._traces import named_trace
from mtipfrr.analysis._verdict import Miss, Verdict
from mtipfrr.analysis._verify_groups import with_groups
from mtipfrr.network._graph import check_tolerate
from mtipfrr.network._plan import NO_LINK, Plan, link_ends
from mtipfrr.network._walk import DELIVERED, DROPPED, LOOPED, NOTHING, Ids, Mask, walk, walk_past

_PACKETS_PER_BATCH = 50_000

_Fates = tuple[NDArray[np.int8], NDArray[np.float64]]  # each packet's outcome and path cost


class _Cases(NamedTuple):
    """Packets to walk. Each stands for `weight` sources whose packets share its fate."""

    source: Ids
    destination: Ids
    dead_link: Ids
    dead_switch: Ids
    weight: Ids
    normal_cost: NDArray[np.float64]  # NaN where the packet is lost even with no failure
    inverse_costs: NDArray[np.float64]  # the sum of 1 / normal cost over those sources


def verify(plan: Plan, *, exhaustive: bool = False, tolerate: int | None = None) -> Verdict:
    """Walk packets between all pairs of switches under each single failure, and under all sets of
    up to `tolerate` dead links. By default those are as many as the plan promises.

    Normal routes to one destination form a tree, and all packets from the subtree behind a
    failure reach it in the same state, so one walk settles them all: O(n^2) walks. `exhaustive`
    walks every case by itself, O(n^2 (n + m)), as happens anyway if normal routing is unsound.
    """
    tolerate = check_tolerate(plan.facts.get("tolerate", 1) if tolerate is None else tolerate)
    cuts = Cuts(plan.network)
    size = len(plan.network.nodes)
    sources, destinations = np.divmod(np.arange(size * size), max(size, 1))
    nothing = np.full(len(sources), NOTHING)
    span = range(0, len(sources) or 1, _PACKETS_PER_BATCH)  # Small arrays stay in the cache.
    batches = (slice(start, start + _PACKETS_PER_BATCH) for start in span)
    walks = (walk_past(plan, sources[own], destinations[own], None) for own in batches)
    outcome, normal = map(np.concatenate, zip(*walks, strict=True))
    joined = cuts.connected(sources, destinations, nothing, nothing)
    normal[outcome != DELIVERED] = np.nan
    normal = normal.reshape(size, size)

    first_link = plan.link[0, :, :, 0].reshape(-1)
    routed = joined & (sources != destinations)
    is_forest = (
        (outcome[joined] == DELIVERED).all()
        and ((first_link != NO_LINK) == routed).all()
        and (link_ends(plan.network)[first_link] == sources[:, None]).any(axis=1)[routed].all()
        and not plan.next_tag[0, :, :, 0].any()
        and not (outcome == LOOPED).any()
    )
    shortcut = is_forest and not exhaustive
    tally = _Tally(plan, cuts)
    for cases, fates in _subtree_cases(plan, normal) if shortcut else _all_cases(plan, normal):
        tally.add(cases, fates, all_affected=bool(shortcut))
    verdict = with_groups(plan, tally.verdict()) if plan.network.risks else tally.verdict()
    if "tolerate" in plan.facts:
        verdict = replace(verdict, never_loops=never_loops(plan))
    if tolerate == 1 or not verdict.tolerates:
        return verdict
    proved, miss = prove(plan, tolerate, is_forest=bool(shortcut))
    return replace(verdict, tolerates=proved, misses=verdict.misses + ((miss,) if miss else ()))


def _subtree_cases(plan: Plan, normal: NDArray[np.float64]) -> Iterator[tuple[_Cases, _Fates]]:
    """For each switch and destination, the failure of the first link and of the next switch."""
    size = len(normal)
    end_sums = link_ends(plan.network).sum(axis=1)
    span = max(1, _PACKETS_PER_BATCH // max(size, 1))
    for start in range(0, size, span):
        first = plan.link[0, :, start : start + span, 0].astype(np.int64)
        switch, column = np.nonzero(first != NO_LINK)
        link, destination = first[switch, column], column + start
        neighbour = end_sums[link] - switch
        place = np.full(first.shape, -1)
        place[switch, column] = np.arange(len(switch))
        parent = place[neighbour, column]

        cost = normal[switch, destination]
        weight, inverse = np.ones(len(switch), dtype=np.int64), 1 / cost
        climber = np.flatnonzero(parent >= 0)
        ancestor = parent[climber]
        while len(climber):
            weight += np.bincount(ancestor, minlength=len(switch))
            inverse += np.bincount(ancestor, 1 / cost[climber], minlength=len(switch))
            ancestor = parent[ancestor]
            climber, ancestor = climber[ancestor >= 0], ancestor[ancestor >= 0]

        nothing = np.full(len(switch), NOTHING)
        of_link, of_switch = _detours(plan, switch, destination, link, neighbour)
        yield _Cases(switch, destination, link, nothing, weight, cost, inverse), of_link
        yield _Cases(switch, destination, nothing, neighbour, weight, cost, inverse), of_switch


def _detours(plan: Plan, switch: Ids, goal: Ids, link: Ids, beyond: Ids) -> tuple[_Fates, _Fates]:
    """With `link` dead, and with the switch `beyond` it dead. A packet that tries no other way
    into that switch fares alike in both, and is walked once."""
    differs = np.zeros(len(switch), dtype=bool)

    def is_dead(packet: Ids, tried: Ids, peer: Ids) -> Mask:
        dead = tried == link[packet]
        differs[packet[(peer == beyond[packet]) & ~dead]] = True
        return np.asarray(dead)

    of_link = walk_past(plan, switch, goal, is_dead)
    outcome, cost, again = of_link[0].copy(), of_link[1].copy(), np.flatnonzero(differs)
    outcome[again], cost[again] = walk(plan, switch[again], goal[again], link[again], beyond[again])
    return of_link, (outcome, cost)


def _all_cases(plan: Plan, normal: NDArray[np.float64]) -> Iterator[tuple[_Cases, _Fates]]:
    failures = [(link, NOTHING) for link in range(len(plan.network.links))]
    failures += [(NOTHING, switch) for switch in range(len(normal))]
    for dead_link, dead_switch in failures:
        pairs = ~np.eye(len(normal), dtype=bool)
        if dead_switch != NOTHING:
            pairs[dead_switch] = False
        source, destination = np.nonzero(pairs)
        one, cost = np.ones(len(source), dtype=np.int64), normal[pairs]
        cases = _Cases(source, destination, one * dead_link, one * dead_switch, one, cost, 1 / cost)
        yield cases, walk(plan, *cases[:4])


class _Tally:
    def __init__(self, plan: Plan, cuts: Cuts) -> None:
        self._plan = plan
        self._cuts = cuts
        self._affected = np.zeros(3, dtype=np.int64)  # by outcome
        self._looped_unrecoverable = 0
        self._stretch_sum = 0.0
        self._stretch_max = 0.0
        self._stretched = 0
        self._misses: dict[tuple[int, bool], Miss] = {}

    def add(self, cases: _Cases, fates: _Fates, *, all_affected: bool) -> None:
        outcome, cost = fates
        recoverable = self._cuts.connected(*cases[:4])
        affected = recoverable.copy()
        if not all_affected:
            affected &= (outcome != DELIVERED) | self._meets_failure(cases)
        np.add.at(self._affected, outcome[affected], cases.weight[affected])
        self._looped_unrecoverable += int(cases.weight[~recoverable & (outcome == LOOPED)].sum())

        rerouted = affected & (outcome == DELIVERED) & ~np.isnan(cases.normal_cost)
        if rerouted.any():
            normal, weight = cases.normal_cost[rerouted], int(cases.weight[rerouted].sum())
            extra = cost[rerouted] - normal
            self._stretched += weight
            self._stretch_sum += weight + float((extra * cases.inverse_costs[rerouted]).sum())
            self._stretch_max = max(self._stretch_max, float((1 + extra / normal).max()))

        for kind, missed in (
            (DROPPED, recoverable & (outcome == DROPPED)),
            (LOOPED, outcome == LOOPED),
        ):
            if missed.any():
                case = [int(column[missed.argmax()]) for column in cases[:4]]
                self._misses.setdefault((kind, case[2] == NOTHING), self._miss(*case))

    def _meets_failure(self, cases: _Cases) -> NDArray[np.bool_]:
        """Whether each normal path uses a dead link: with no second choices, it is then lost."""
        plan = self._plan
        bare = Plan(plan.network, plan.scheme, plan.link[..., :1], plan.next_tag[..., :1])
        return np.asarray(walk(bare, *cases[:4])[0] != DELIVERED)

    def _miss(self, source: int, destination: int, dead_link: int, dead_switch: int) -> Miss:
        network = self._plan.network
        if dead_switch == NOTHING:
            failure, dead = f"link {network.link_name(dead_link)}", {dead_link}
        else:
            failure = f"switch {network.nodes[dead_switch]}"
            dead = {link for _, link in network.adjacency[dead_switch]}
        return named_trace(self._plan, failure, dead, source, destination)

    def verdict(self) -> Verdict:
        network = self._plan.network
        recoverable = self._cuts.recoverable_cases()
        dropped, looped = int(self._affected[DROPPED]), int(self._affected[LOOPED])
        return Verdict(
            failures=len(network.links) + len(network.nodes),
            recoverable=recoverable,
            delivered=recoverable - dropped - looped,
            dropped=dropped,
            looped=looped,
            looped_unrecoverable=self._looped_unrecoverable,
            affected=int(self._affected.sum()),
            mean_stretch=self._stretch_sum / self._stretched if self._stretched else None,
            max_stretch=self._stretch_max if self._stretched else None,
            misses=tuple(miss for _, miss in sorted(self._misses.items())),
            unprotectable=self._cuts.unprotectable(),
            tolerates=int(all(of_switch for _, of_switch in self._misses)),
        )
