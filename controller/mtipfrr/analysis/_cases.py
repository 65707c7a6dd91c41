"""A plan's figures for one kind and number of failures, with the margins of those from samples."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mtipfrr.analysis._shortest import Shortest
from mtipfrr.analysis._what_if import Totals
from mtipfrr.network._arrays import Floats, Ids
from mtipfrr.network._graph import Group
from mtipfrr.network._impact import Counts, FailureImpact, HitPackets, joined
from mtipfrr.network._plan import Plan
from mtipfrr.network._scenarios import in_batches
from mtipfrr.network._walk import DELIVERED

Row = dict[str, Any]
CDF_STRETCHES = 2 ** np.linspace(0, 4, 97)  # at which the share of packets is noted


class Measured(NamedTuple):
    """The hit packets of some sets of failures. The lengths are those of the shortest paths."""

    failures: Sequence[Group]
    packets: HitPackets
    intact: Floats
    left: Floats


class Cases:
    def __init__(self, plan: Plan) -> None:
        self.plan, self._impact, self._shortest = plan, FailureImpact(plan), Shortest(plan.network)

    def no_failure_stretch(self) -> float | None:
        """Returns the mean, over all pairs that arrive, of the normal path over the shortest."""
        arrives = self._impact.arrives
        stretch = self._impact.normal_cost[arrives] / self._shortest.intact.ravel()[arrives]
        return round(float(stretch.mean()), 12) if len(stretch) else None

    def walk(self, failures: Sequence[Group]) -> Iterator[tuple[Counts, Measured]]:
        done = 0
        for many in in_batches(self.plan.network, ([failure] for failure in failures)):
            for scenarios in self._impact.batches(many):
                counts, hit = self._impact.examine(scenarios)
                intact = self._shortest.intact[hit.source, hit.destination]
                left = self._shortest.left(
                    scenarios.links, hit.scenario, hit.source, hit.destination
                )
                own = failures[done : done + len(scenarios.links)]
                yield counts, Measured(own, hit, intact, left)
                done += len(own)


class Tally:
    """Adds up the figures of one case."""

    def __init__(self) -> None:
        self._counts: list[Counts] = []
        self._arrived: list[Ids] = []  # by set
        self._sums: dict[str, list[Floats]] = {"shortest": [], "left": []}  # of stretches, by set
        self._worst = dict.fromkeys(self._sums, 0.0)
        self._within = np.zeros(len(CDF_STRETCHES))

    def add(self, counts: Counts, measured: Measured) -> None:
        hit, sets = measured.packets, len(measured.failures)
        arrives = hit.outcome == DELIVERED
        self._counts.append(counts)
        self._arrived.append(np.bincount(hit.scenario[arrives], minlength=sets))
        for name, lengths in (("shortest", measured.intact), ("left", measured.left)):
            stretch, worst = (
                own[arrives] / lengths[arrives] for own in (hit.cost, hit.highest_cost)
            )
            self._sums[name].append(np.bincount(hit.scenario[arrives], stretch, sets).astype(float))
            self._worst[name] = worst.max(initial=self._worst[name])
        stretch = np.sort(hit.cost[arrives] / measured.intact[arrives])
        self._within += np.searchsorted(stretch, CDF_STRETCHES * (1 + 1e-9))

    def figures(self, share_tried: float) -> Row:
        """`share_tried`: of all the sets that there are."""
        counts, arrived = joined(self._counts), np.concatenate(self._arrived)
        totals, missed = Totals.of(counts), counts.dropped + counts.looped
        coverage_margin = margin_of_ratio(missed, counts.affected, share_tried)
        if coverage_margin == 0:  # No set has missed, and yet up to three in so many may.
            coverage_margin = min(1, 3 / len(missed))
        row = {
            "affected": totals.affected,
            "coverage": totals.coverage if totals.affected else None,
            "looped": totals.looped + totals.looped_unrecoverable,
            "mean_stretch": totals.mean_stretch,
            "max_stretch": totals.max_stretch,
            "coverage_ci95": coverage_margin,
            "mean_stretch_ci95": margin_of_ratio(counts.stretch_sum, counts.stretched, share_tried),
        }
        for name, parts in self._sums.items():
            sums, key = np.concatenate(parts), f"stretch_over_{name}"
            row[key] = float(sums.sum() / arrived.sum()) if arrived.any() else None
            row[f"{key}_ci95"] = margin_of_ratio(sums, arrived, share_tried)
            row[f"max_{key}"] = float(self._worst[name]) or None
        return row

    def cdf(self) -> list[float] | None:
        """Returns the share of the packets that arrive within each of CDF_STRETCHES."""
        arrived = np.concatenate(self._arrived).sum()
        return (self._within / arrived).round(5).tolist() if arrived else None


def margin_of_ratio(tops: Floats | Ids, bottoms: Floats | Ids, share_tried: float) -> float | None:
    """Returns half the width of the 95% interval of sum(tops) / sum(bottoms); None if all sets were
    tried. There is one of each for a set, since the packets of a set do not fare independently."""
    from scipy.special import stdtrit

    sets = len(tops)
    if share_tried == 1 or sets < 2 or not bottoms.any():
        return None
    residues = tops - bottoms * tops.sum() / bottoms.sum()
    error = residues.std(ddof=1) * math.sqrt((1 - share_tried) / sets) / bottoms.mean()
    return float(stdtrit(sets - 1, 0.975) * error)
