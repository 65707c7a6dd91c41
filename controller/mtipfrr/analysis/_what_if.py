"""What happens when several things fail at once."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from mtipfrr.analysis._failure_sets import FailureSet, FailureSets
from mtipfrr.analysis._traces import traces
from mtipfrr.analysis._verdict import Miss, Verdict
from mtipfrr.network._graph import Group
from mtipfrr.network._impact import Counts, FailureImpact
from mtipfrr.network._names import union
from mtipfrr.network._plan import Plan, Topology, plain_routing
from mtipfrr.network._scenarios import Scenarios
from mtipfrr.network._walk import links_down, walk

_MOST_SETS, _FEWEST_SETS, _PACKETS_TO_WALK = 50_000, 100, 10_000_000


@dataclass(frozen=True)
class Totals:
    """Cases of (scenario, live source, live destination). The counts are those of a Verdict."""

    pairs: int
    recoverable: int
    affected: int
    delivered: int
    dropped: int
    looped: int
    looped_unrecoverable: int
    reachability: float
    best_possible: float
    without_recovery: float
    coverage: float
    mean_stretch: float | None
    max_stretch: float | None

    @staticmethod
    def of(counts: Counts) -> Totals:
        pairs, recoverable = int(counts.pairs.sum()), int(counts.recoverable.sum())
        affected, stretched = int(counts.affected.sum()), int(counts.stretched.sum())
        dropped, looped = int(counts.dropped.sum()), int(counts.looped.sum())
        delivered = recoverable - dropped - looped
        return Totals(
            pairs=pairs,
            recoverable=recoverable,
            affected=affected,
            delivered=delivered,
            dropped=dropped,
            looped=looped,
            looped_unrecoverable=int(counts.looped_unrecoverable.sum()),
            reachability=delivered / pairs if pairs else 1.0,
            best_possible=recoverable / pairs if pairs else 1.0,
            without_recovery=(recoverable - affected) / pairs if pairs else 1.0,
            coverage=1 - (dropped + looped) / affected if affected else 1.0,
            mean_stretch=float(counts.stretch_sum.sum()) / stretched if stretched else None,
            max_stretch=float(counts.max_stretch.max()) if stretched else None,
        )

    @property
    def ok(self) -> bool:
        return self.dropped == self.looped == self.looped_unrecoverable == 0

    def verdict(self, scenarios: int, misses: Iterable[Miss]) -> Verdict:
        shared = {f.name: vars(self)[f.name] for f in fields(Verdict) if f.name in vars(self)}
        return Verdict(scenarios, misses=tuple(misses), unprotectable=(), **shared)


@dataclass(frozen=True)
class Defeat:
    """Failures that lose a recoverable packet or loop one. If `proven`, no fewer do."""

    failures: tuple[str, ...]
    proven: bool
    miss: Miss


@dataclass(frozen=True)
class Sweep:
    sets: int
    exhaustive: bool
    sets_survived: int
    totals: Totals
    smallest_defeat: Defeat | None
    static_reachability: float | None


def sweep(
    plan: Plan,
    size: int,
    kind: str = "links",
    *,
    limit: int | None = None,
    seed: int = 0,
    adjacent: bool = False,
    static: bool = False,
) -> Sweep:
    """Try every set of `size` failures, or `limit` of them if there are more."""
    impact, sets = FailureImpact(plan), FailureSets(plan.network, kind)

    def most(size: int) -> int:
        everyone = len(plan.network.nodes) ** 2
        hit = size * impact.pairs_by_link.nnz // len(sets.elements)
        walks = everyone if static else min(everyone, hit)
        return limit or min(max(_PACKETS_TO_WALK // max(walks, 1), _FEWEST_SETS), _MOST_SETS)

    def count(choices: Sequence[FailureSet]) -> Counts:
        return impact.count_sets([sets.elements[place] for place in choice] for choice in choices)

    def worst(choices: Sequence[FailureSet]) -> FailureSet | None:
        missed = count(choices).missed
        return choices[int(missed.argmax())] if missed.any() else None

    chosen, exhaustive = sets.choose(size, most(size), seed, adjacent=adjacent)
    counts = count(chosen)
    culprit, cleared = None, 0  # No set of up to `cleared` failures defeats the plan.
    while cleared + 1 < size and math.comb(len(sets.elements), cleared + 1) <= _MOST_SETS:
        smaller, complete = sets.choose(cleared + 1, most(cleared + 1), seed, adjacent=False)
        if (culprit := worst(smaller)) or not complete:
            break
        cleared += 1
    if culprit is None and counts.missed.any():
        culprit = chosen[int(counts.missed.argmax())]
    while culprit and len(culprit) > cleared + 1:
        fewer = worst([culprit[:i] + culprit[i + 1 :] for i in range(len(culprit))])
        if fewer is None:
            break
        culprit = fewer

    defeat = None
    if culprit:
        names = tuple(sets.elements[place].name for place in culprit)
        failure = union(", ".join(names), (sets.elements[place] for place in culprit))
        defeat = Defeat(names, len(names) == cleared + 1, traces(plan, impact, failure, 1)[0])
    totals = Totals.of(counts)
    failures = ([sets.elements[place] for place in choice] for choice in chosen)
    by_source = sum(delivered_by_static_selection(plan, f) for f in failures) if static else None
    return Sweep(
        len(chosen),
        exhaustive,
        int((counts.missed == 0).sum()),
        totals,
        defeat,
        None if by_source is None else by_source / max(totals.pairs, 1),
    )


def delivered_by_static_selection(plan: Plan, failures: Sequence[Group]) -> int:
    """Returns how many pairs are served if sources choose a topology, and no switch reroutes.

    Each source knows all failures, and takes the topology that isolates the most of them; among
    those, the one that isolates least. Horie (2010), Algorithm 3.
    """
    (dead,), (gone,) = Scenarios.of(plan.network, [failures])
    links = set(np.flatnonzero(dead).tolist())
    cut_off = {
        n for n, pairs in enumerate(plan.network.adjacency) if all(dead[k] for _, k in pairs)
    }

    def rank(tag: int) -> tuple[int, int]:
        layer = plan.topologies[tag - 1] if tag else Topology()
        avoided = Group("", layer.isolated_links, layer.isolated_nodes & cut_off)
        size = len(layer.isolated_links) + len(layer.restricted_links)
        return len(links - plan.network.links_lost(avoided)), size

    tag = min(range(1 + len(plan.topologies)), key=rank)
    routing = plain_routing(plan.network, plan.link[tag, :, :, 0])
    sources, goals = np.nonzero(np.outer(~gone, ~gone) & ~np.eye(len(gone), dtype=bool))
    return int(walk(routing, sources, goals, links_down(dead)).delivered.sum())
