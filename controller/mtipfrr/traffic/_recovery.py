"""How well unreserved backup paths serve, as means over single link failures. Chen, chapter 5."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from mtipfrr.network._graph import Network
from mtipfrr.traffic._backup_paths import risks_of
from mtipfrr.traffic._loads import capacities
from mtipfrr.traffic._reservations import ROUNDING, Arcs, Flow


class Recovery(NamedTuple):
    """How well flows recover on their backup paths, as shares from 0 to 1.

    Strict: a flow must reserve its whole bandwidth on its backup path, or it is lost. Relaxed:
    every flow moves, and those on an overloaded link share it in proportion to their bandwidth.
    """

    perfect_recovery_rate: float  # strict: failures after which every flow goes on
    recovery_rate: float  # strict: broken flows that go on
    recovered_bandwidth: float  # strict: the same, by bandwidth
    success_rate: float  # strict: all flows that go on
    congested_flows: float  # relaxed: flows that get less than they need
    worst_case_availability: float  # relaxed: what those get
    average_case_availability: float  # relaxed: what all flows get


def recovery(
    network: Network, flows: Sequence[Flow], backups: Sequence[Arcs], *, one_way: bool
) -> Recovery:
    """Returns the means over all failures that break a flow.

    A broken flow's reservation is released.
    """
    capacity = np.append(capacities(network) * ROUNDING, np.inf)
    bandwidth = np.array([flow.bandwidth for flow in flows])
    longest = max(map(len, (*backups, *(flow.primary for flow in flows))))
    no_arc = len(capacity) - 1  # Its capacity is infinite.

    def padded(path: Arcs) -> list[int]:
        return list(path) + [no_arc] * (longest - len(path))

    primary = np.array([padded(flow.primary) for flow in flows])
    backup = np.array([padded(path) for path in backups])
    broken_by: dict[int, list[int]] = defaultdict(list)
    for place, flow in enumerate(flows):
        for risk in risks_of(flow.primary, one_way=one_way):
            broken_by[risk].append(place)

    def load(paths: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(paths.ravel(), np.repeat(amounts, longest), len(capacity))

    cases, worst_cases, reserved = [], [], load(primary, bandwidth)
    for risk, broken in sorted(broken_by.items()):
        movable = [f for f in broken if risk not in risks_of(backups[f], one_way=one_way)]
        staying = reserved - load(primary[broken], bandwidth[broken])
        free, saved = (capacity - staying).tolist(), []
        for f in movable:
            if all(flows[f].bandwidth <= free[arc] for arc in backups[f]):
                saved.append(f)
                for arc in backups[f]:
                    free[arc] -= flows[f].bandwidth
        overload = np.maximum((staying + load(backup[movable], bandwidth[movable])) / capacity, 1)
        served = 1 / overload[primary].max(axis=1)
        served[broken] = 0
        served[movable] = 1 / overload[backup[movable]].max(axis=1)
        cases.append(
            (
                len(saved) == len(broken),
                len(saved) / len(broken),
                bandwidth[saved].sum() / bandwidth[broken].sum(),
                1 - (len(broken) - len(saved)) / len(flows),
                (served < 1).mean(),
                served.mean(),
            )
        )
        worst_cases += [served[served < 1].mean()] if (served < 1).any() else []
    perfect, rate, amount, success, congested, average = map(fmean, zip(*cases, strict=True))
    return Recovery(perfect, rate, amount, success, congested, fmean(worst_cases or [1]), average)
