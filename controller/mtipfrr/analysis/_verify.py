"""Prove a plan against the failure of each link, switch and group, from its tables alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtipfrr.analysis._cuts import Cuts
from mtipfrr.analysis._proof import prove
from mtipfrr.analysis._traces import named_trace
from mtipfrr.analysis._verdict import Miss, Verdict
from mtipfrr.analysis._verify_groups import with_groups
from mtipfrr.network._arrays import Floats, Ids, Mask
from mtipfrr.network._graph import Group, check_tolerate
from mtipfrr.network._impact import FailureImpact
from mtipfrr.network._plan import NO_LINK, Plan, link_ends, normal_hops
from mtipfrr.network._scenarios import in_batches, intact_components
from mtipfrr.network._walk import (
    DELIVERED,
    DROPPED,
    LOOPED,
    NOTHING,
    Walks,
    all_pairs,
    can_loop,
    one_switch_down,
    walk,
)

_PACKETS_PER_BATCH = 50_000  # Small arrays stay in the cache.


class _Cases(NamedTuple):
    """Packets that have met one failure. Each stands for `weight` sources that fare alike."""

    source: Ids
    destination: Ids
    dead_link: Ids
    dead_switch: Ids
    weight: Ids
    normal_cost: Floats  # NaN where the packet is lost even with no failure
    inverse_costs: Floats  # the sum of 1 / normal cost over those sources
    walks: Walks


def verify(
    plan: Plan, *, exhaustive: bool = False, tolerate: int | None = None, or_switches: bool = False
) -> Verdict:
    """Returns what becomes of the packets between all pairs of switches under each single failure,
    and under all sets of up to `tolerate` dead links: by default, as many as the plan promises.
    With `or_switches`, or if the plan promises that, those may be switches too.

    Normal routes to one destination form a tree, and all packets from the subtree behind a
    failure reach it in the same state, so one walk settles them all: O(n^2) walks. `exhaustive`
    walks each source's packet by itself, as happens anyway if normal routes form no trees.
    Where entries split, a packet counts as delivered only if it is for every hash.
    """
    or_switches = or_switches or (tolerate is None and "or_switches" in plan.facts)
    tolerate = check_tolerate(plan.facts.get("tolerate", 1) if tolerate is None else tolerate)
    tally = _Tally(plan)
    exhaustive = exhaustive or bool(plan.network.endpoints)
    tree_costs = None if exhaustive or plan.splits else _costs_along_trees(plan)
    for cases in _cases_by_pair(plan) if tree_costs is None else _cases_by_tree(plan, tree_costs):
        tally.add(cases)
    verdict = tally.verdict()
    if plan.network.risks:
        verdict = with_groups(plan, verdict)
    if "tolerate" in plan.facts:
        verdict = replace(verdict, never_loops=not can_loop(plan))
    if or_switches and not verdict.misses:
        verdict = replace(verdict, tolerates_any=1)
    if tolerate == 1 or not verdict.tolerates:
        return verdict
    keeps_tag_0 = tree_costs is not None
    if plan.splits and not exhaustive:
        keeps_tag_0 = not plan.next_tag[0][normal_hops(plan)].any()
    if or_switches:
        proved, miss = prove(plan, tolerate, keeps_tag_0=keeps_tag_0, or_switches=True)
        if not miss:
            return replace(verdict, tolerates=proved, tolerates_any=proved)
        verdict = replace(verdict, tolerates_any=proved, misses=(*verdict.misses, miss))
    proved, miss = prove(plan, tolerate, keeps_tag_0=keeps_tag_0)
    misses = (*verdict.misses, miss) if miss else verdict.misses
    return replace(verdict, tolerates=proved, misses=misses)


def _costs_along_trees(plan: Plan) -> Floats | None:
    """The cost of each normal path, by [source, destination].

    None unless the first choices of tag 0 form a tree to each destination, from all that can
    reach it, and keep that tag.
    """
    sources, destinations = all_pairs(plan)
    label, first_link = intact_components(plan.network), plan.link[0, :, :, 0].reshape(-1)
    joined = label[sources] == label[destinations]
    needs_route = joined & (sources != destinations)
    is_own_link = (link_ends(plan.network)[first_link] == sources[:, None]).any(axis=1)
    if (
        ((first_link != NO_LINK) != needs_route).any()
        or not is_own_link[needs_route].all()
        or plan.next_tag[0, :, :, 0].any()
    ):
        return None
    size = len(label)
    next_switch = link_ends(plan.network).sum(axis=1)[first_link] - sources
    parent = np.where(needs_route, next_switch * size + destinations, np.arange(size * size))
    weights = np.array([*(link.weight for link in plan.network.links), 0.0])
    costs = _sums_to_roots(parent, weights[first_link])
    if costs is None or needs_route[parent].any():
        return None
    return costs.reshape(size, size)


def _sums_to_roots(parent: Ids, values: Floats) -> Floats | None:
    """Each member's value plus those of all above it. A root is its own parent, and has value 0.

    Each round doubles the distance to `parent`, which is changed in place and ends as the root.
    """
    for _ in range(len(parent).bit_length()):
        grandparent = parent[parent]
        if np.array_equal(grandparent, parent):
            return values
        values = values + values[parent]
        parent[:] = grandparent
    return None


def _cases_by_tree(plan: Plan, normal_costs: Floats) -> Iterator[_Cases]:
    """For each switch and destination, the failure of the first link and of the next switch."""
    size = len(normal_costs)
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

        cost = normal_costs[switch, destination]
        weight = _subtree_sums(parent, np.ones(len(switch))).astype(np.int64)
        inverse = _subtree_sums(parent, 1 / cost)
        nothing = np.full(len(switch), NOTHING)
        past_link, past_switch = _detours(plan, switch, destination, link, neighbour)
        yield _Cases(switch, destination, link, nothing, weight, cost, inverse, past_link)
        yield _Cases(switch, destination, nothing, neighbour, weight, cost, inverse, past_switch)


def _subtree_sums(parent: Ids, values: Floats) -> Floats:
    """Each member's value plus those of all below it, in a forest whose roots have the parent -1.

    Each round doubles the depth that is summed, and the distance to `ancestor`.
    """
    sums, ancestor = values.copy(), parent.copy()
    below = np.flatnonzero(ancestor >= 0)
    while len(below):
        sums += np.bincount(ancestor[below], sums[below], minlength=len(sums))
        ancestor[below] = ancestor[ancestor[below]]
        below = below[ancestor[below] >= 0]
    return sums


def _detours(plan: Plan, switch: Ids, goal: Ids, link: Ids, beyond: Ids) -> tuple[Walks, Walks]:
    """Returns the walks with `link` dead, and those with the switch `beyond` it dead.

    A packet that tries no other way into that switch fares alike in both, and is walked once.
    """
    tries_another_way = np.zeros(len(switch), dtype=bool)

    def is_dead(packet: Ids, tried: Ids, peer: Ids) -> Mask:
        dead = tried == link[packet]
        tries_another_way[packet[(peer == beyond[packet]) & ~dead]] = True
        return np.asarray(dead)

    past_link = walk(plan, switch, goal, is_dead)
    again = np.flatnonzero(tries_another_way)
    outcome, cost = past_link.outcome.copy(), past_link.cost.copy()
    outcome[again], cost[again], *_ = walk(
        plan, switch[again], goal[again], one_switch_down(beyond[again])
    )
    return past_link, Walks(outcome, cost, cost, outcome == DELIVERED)


def _cases_by_pair(plan: Plan) -> Iterator[_Cases]:
    """For each link and switch, every pair whose packet its failure hits."""
    network, impact = plan.network, FailureImpact(plan)
    links = range(len(network.links))
    failures = [[Group("", links=frozenset([link]))] for link in links]
    failures += [[Group("", nodes=frozenset([node]))] for node in range(len(network.nodes))]
    done = 0
    for scenarios in in_batches(network, failures):
        for batch in impact.batches(scenarios):
            _, hit = impact.examine(batch)
            order = np.lexsort((hit.destination, hit.source, hit.scenario))
            failure, normal_cost = done + hit.scenario[order], hit.normal_cost[order]
            is_link, outcome = failure < len(links), hit.outcome[order]
            yield _Cases(
                hit.source[order],
                hit.destination[order],
                dead_link=np.where(is_link, failure, NOTHING),
                dead_switch=np.where(is_link, NOTHING, failure - len(links)),
                weight=np.ones(len(order), dtype=np.int64),
                normal_cost=normal_cost,
                inverse_costs=1 / normal_cost,
                walks=Walks(
                    outcome, hit.cost[order], hit.highest_cost[order], outcome == DELIVERED
                ),
            )
            done += len(batch.links)


class _Tally:
    """Adds cases up to a Verdict. It keeps the first miss of each outcome and kind of failure."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._cuts = Cuts(plan.network)
        self._affected = np.zeros(3, dtype=np.int64)  # by outcome
        self._looped_unrecoverable = 0
        self._stretch_sum = 0.0
        self._stretch_max = 0.0
        self._stretched = 0
        self._misses: dict[tuple[int, str], Miss] = {}

    def add(self, cases: _Cases) -> None:
        outcome, cost, highest_cost, _ = cases.walks
        recoverable = self._cuts.connected(
            cases.source, cases.destination, cases.dead_link, cases.dead_switch
        )
        np.add.at(self._affected, outcome[recoverable], cases.weight[recoverable])
        self._looped_unrecoverable += int(cases.weight[~recoverable & (outcome == LOOPED)].sum())

        rerouted = recoverable & cases.walks.delivered & ~np.isnan(cases.normal_cost)
        if rerouted.any():
            normal, weight = cases.normal_cost[rerouted], int(cases.weight[rerouted].sum())
            extra = cost[rerouted] - normal
            self._stretched += weight
            self._stretch_sum += weight + float((extra * cases.inverse_costs[rerouted]).sum())
            most_extra = highest_cost[rerouted] - normal
            self._stretch_max = max(self._stretch_max, float((1 + most_extra / normal).max()))

        missed = {DROPPED: recoverable & (outcome == DROPPED), LOOPED: outcome == LOOPED}
        of_link = cases.dead_switch == NOTHING
        for how, is_missed in missed.items():
            for kind, chosen in (("link", is_missed & of_link), ("switch", is_missed & ~of_link)):
                if (how, kind) not in self._misses and chosen.any():
                    self._misses[how, kind] = self._miss(cases, int(chosen.argmax()))

    def _miss(self, cases: _Cases, case: int) -> Miss:
        network = self._plan.network
        dead_link, dead_switch = int(cases.dead_link[case]), int(cases.dead_switch[case])
        if dead_switch == NOTHING:
            failure, dead = f"link {network.link_name(dead_link)}", {dead_link}
        else:
            failure = f"switch {network.nodes[dead_switch]}"
            dead = {link for _, link in network.adjacency[dead_switch]}
        source, destination = int(cases.source[case]), int(cases.destination[case])
        return named_trace(self._plan, failure, dead, source, destination)

    def verdict(self) -> Verdict:
        network = self._plan.network
        recoverable = self._cuts.recoverable_cases()
        dropped, looped = int(self._affected[DROPPED]), int(self._affected[LOOPED])
        a_link_defeats_it = any(kind == "link" for _, kind in self._misses)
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
            tolerates=0 if a_link_defeats_it else 1,
        )
