"""The chance that a packet between two switches arrives, when links fail independently.

This is A(G) of Geng et al., "A hybrid link protection scheme", taken from the plan's own tables.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mtipfrr._errors import InputError
from mtipfrr.network._arrays import Floats, Mask
from mtipfrr.network._graph import DEFAULT_PROBABILITY, Group, Network
from mtipfrr.network._impact import FailureImpact
from mtipfrr.network._plan import Plan
from mtipfrr.network._scenarios import Scenarios

_EXACT_BY_DEFAULT, _EXACT_AT_MOST = 16, 22  # links that can fail
_FEWEST_SAMPLES, _MOST_SAMPLES, _PACKETS_TO_SAMPLE = 1000, 20_000, 2_000_000
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Availability:
    """The chance that a packet arrives. `low` and `high` are the ends of a 95% interval."""

    availability: float
    low: float
    high: float
    method: str
    scenarios: int
    unprotected: float  # the normal paths alone
    best_possible: float  # any path that remains


def failure_probabilities(network: Network) -> Floats:
    given = (link.failure_probability for link in network.links)
    return np.array([DEFAULT_PROBABILITY if chance is None else chance for chance in given])


def availability(
    plan: Plan, *, method: str = "auto", samples: int | None = None, seed: int = 0
) -> Availability:
    """Returns the chance that a packet arrives, as a mean over all ordered pairs of switches.

    It is exact for small networks, unless `samples` is given.
    """
    chances, impact = failure_probabilities(plan.network), FailureImpact(plan)
    fallible = int(np.count_nonzero(chances))
    if method == "exact" and fallible > _EXACT_AT_MOST:
        raise InputError(f"the exact method takes up to {_EXACT_AT_MOST} links that can fail")
    small = method == "auto" and fallible <= _EXACT_BY_DEFAULT and not samples
    survives = np.exp(impact.pairs_by_link[:-1].T @ np.log1p(-chances))[impact.arrives]
    if exact := method == "exact" or small or fallible < 2:
        pairs, margin, scenarios = _enumerate(plan.network, impact, chances), 0.0, 1 << fallible
    else:
        walks = max(1.0, float((1 - survives).sum() / (1 - np.prod(1 - chances))))
        scenarios = samples or min(
            max(_FEWEST_SAMPLES, int(_PACKETS_TO_SAMPLE / walks)), _MOST_SAMPLES
        )
        pairs, margin = _sample(plan.network, impact, chances, max(scenarios, 2), seed)
    total = len(plan.network.talking) * (len(plan.network.talking) - 1)

    def share(count: float) -> float:
        return min(max(float(count) / total, 0.0), 1.0)

    return Availability(
        share(pairs[0]),
        share(pairs[0] - margin),
        share(pairs[0] + margin),
        "exact" if exact else "sampled",
        scenarios,
        share(survives.sum()),
        share(pairs[1]),
    )


def _served(network: Network, impact: FailureImpact, dead: Mask) -> Floats:
    """For each scenario, the pairs that the plan serves and those that have a path."""
    counts = impact.count(Scenarios.of_links(network, dead))
    return np.column_stack([counts.delivered, counts.recoverable]).astype(np.float64)


def _enumerate(network: Network, impact: FailureImpact, chances: Floats) -> Floats:
    fallible = np.flatnonzero(chances)
    total, span = np.zeros(2), max(1, _CELLS_AT_ONCE // len(chances))
    for start in range(0, 1 << len(fallible), span):
        numbers = np.arange(start, min(start + span, 1 << len(fallible)))
        dead = np.zeros((len(numbers), len(chances)), dtype=bool)
        dead[:, fallible] = numbers[:, None] >> np.arange(len(fallible)) & 1
        total += np.where(dead, chances, 1 - chances).prod(axis=1) @ _served(network, impact, dead)
    return total


def _sample(
    network: Network, impact: FailureImpact, chances: Floats, samples: int, seed: int
) -> tuple[Floats, float]:
    """Estimates the pairs that are served and that have a path, with the first's 95% margin.

    What each link costs by itself is summed exactly. Only the rest is sampled, and only from
    scenarios with two failures or more, so that rare failures need no more samples.
    """
    singles = [[], *([Group("", frozenset([link]))] for link in range(len(chances)))]
    counts = impact.count_sets(singles)
    served = np.column_stack([counts.delivered, counts.recoverable])
    whole, alone = served[0], served[1:] - served[0]

    odds = chances / (1 - chances)
    odds_before = np.cumsum(odds) - odds
    second_at = chances * odds_before * np.cumprod(1 - chances) / (1 - chances)
    rng, rest = np.random.default_rng(abs(seed)), []
    span = max(1, _CELLS_AT_ONCE // len(chances))
    for start in range(0, samples, span):
        rows = np.arange(min(span, samples - start))
        second = rng.choice(len(chances), len(rows), p=second_at / second_at.sum())
        first = np.searchsorted(
            np.cumsum(odds), rng.random(len(rows)) * odds_before[second], "right"
        )
        dead = rng.random((len(rows), len(chances))) < chances
        dead &= np.arange(len(chances)) > second[:, None]
        dead[rows, first] = dead[rows, second] = True
        rest.append(_served(network, impact, dead) - whole - dead @ alone)
    residue = second_at.sum() * np.concatenate(rest)
    margin = 1.96 * residue[:, 0].std(ddof=1) / math.sqrt(samples)
    return whole + chances @ alone + residue.mean(axis=0), float(margin)
