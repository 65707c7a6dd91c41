"""Give each switch and destination the detour that relieves the busiest links most.

A table can name any link and any topology as a second choice, which a weight cannot.
"""

from __future__ import annotations

import numpy as np

from mtipfrr.network._walk import Ids
from mtipfrr.traffic._load_model import Floats, LoadModel
from mtipfrr.traffic._weight_search import Design

_ROUNDS = 6
_WORTH_RELIEVING = 0.8  # of the worst utilisation


def choose_detours(model: LoadModel, design: Design) -> tuple[Ids, Ids, float]:
    """The first arc and the topology for each of `design.primary.entries`; and the new worst."""
    primary, paths = design.primary, list(design.detours.T)
    arcs, places = design.detours[0].copy(), design.places.copy()
    utilization = np.vstack([design.utilization, np.zeros(model.none + 1)])
    best = (arcs.copy(), places.copy(), float(utilization.max()))
    known: dict[int, tuple[Ids, Ids]] = {}
    for _ in range(_ROUNDS if best[2] > 0 else 0):
        peaks, moved = utilization.max(axis=1), False
        busy = (peaks[primary.rows] >= _WORTH_RELIEVING * peaks.max()).any(axis=0)
        order = np.argsort(-primary.flow, kind="stable")
        for entry in order[busy[order]].tolist():
            if entry not in known:
                known[entry] = _candidates(model, design, primary.entries[entry])
            ways, tags = known[entry]
            rows = [row for row in primary.rows[:, entry] if row < len(model.scenarios)]
            share = primary.flow[entry] / model.capacity
            for row in rows:
                np.subtract.at(utilization[row], paths[entry], share[paths[entry]])
            rest = utilization[rows] / peaks.max()
            harm = (_steep(rest + share / peaks.max()) - _steep(rest)).sum(axis=0)
            choice = int(harm[ways].sum(axis=0).astype(np.float32).argmin())
            moved |= (arcs[entry], places[entry]) != (ways[0, choice], tags[choice])
            paths[entry], arcs[entry], places[entry] = (
                ways[:, choice],
                ways[0, choice],
                tags[choice],
            )
            for row in rows:
                np.add.at(utilization[row], paths[entry], share[paths[entry]])
        if utilization.max() <= best[2]:
            best = (arcs.copy(), places.copy(), float(utilization.max()))
        if not moved:
            break
    return best


def _steep(values: Floats) -> Floats:
    powers = np.minimum(values, 8)
    for _ in range(5):
        powers = powers * powers
    return np.asarray(powers + 1e-6 * values)  # The small part prefers short detours.


def _candidates(model: LoadModel, design: Design, entry: int) -> tuple[Ids, Ids]:
    """The detours that keep clear of the next switch, or on the last hop of the switch itself."""
    (switch, goal), failed = divmod(entry, model.size), design.primary.routing.arc[entry]
    own = model.arcs_of[switch]
    own, count = own[(own != model.none) & (own != failed)], len(design.backups)
    arcs, places = np.repeat(own, count), np.tile(np.arange(count), len(own))
    ways = model.detours(np.full(len(arcs), entry), arcs, places, design.backups)
    avoid = switch if model.head[failed] == goal else model.head[failed]
    clear = ~(np.append(model.head, -1)[ways] == avoid).any(axis=0)
    return ways[:, clear], places[clear]
