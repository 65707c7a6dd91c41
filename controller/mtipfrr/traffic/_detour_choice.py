"""Give each switch and destination the detour that relieves the busiest links most.

A table can name any link and any topology as a second choice, which a weight cannot.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mtipfrr.network._arrays import Floats, Ids
from mtipfrr.traffic._load_model import LoadModel, overshoot
from mtipfrr.traffic._weight_search import Design

_ROUNDS = 6
_WORTH_RELIEVING = 0.8  # of the worst utilisation


class ChosenDetours(NamedTuple):
    """The first arc and the topology of the detour for each of `design.primary.entries`."""

    excess: float  # by how much paths are too long
    worst: float  # utilisation
    arcs: Ids
    places: Ids

    @property
    def rank(self) -> tuple[float, float]:
        """The lower, the better."""
        return self.excess, self.worst


def choose_detours(model: LoadModel, design: Design) -> ChosenDetours:
    primary, paths = design.primary, list(design.detours.T)
    arcs, places = design.detours[0].copy(), design.places.copy()
    utilization, allowed = design.utilization.copy(), primary.normal.allowance[primary.entries]
    lengths = model.length[design.detours].sum(axis=0)
    best = ChosenDetours(design.excess, float(utilization.max()), arcs.copy(), places.copy())
    order = np.argsort(-primary.normal.flow[primary.entries], kind="stable")
    known: dict[int, tuple[Ids, Ids]] = {}

    def carry(entry: int, moves: list[tuple[int, Floats]], sign: int) -> None:
        for row, share in moves:
            taken = model.taken(row, primary.entries[entry], paths[entry][:, None])
            np.add.at(utilization[row], taken, sign * share[taken])

    for _ in range(_ROUNDS):
        peaks, changed = np.append(utilization.max(axis=1), 0), False
        peak = peaks.max() or 1
        busy = (peaks[primary.rows] >= _WORTH_RELIEVING * peak) & (primary.moved > 0)
        for entry in order[(busy.any(axis=0) | (lengths > allowed))[order]].tolist():
            if entry not in known:
                known[entry] = _candidates(model, design, primary.entries[entry])
            ways, tags = known[entry]
            moves = [
                (row, amount / model.capacity)
                for row, amount in zip(primary.rows[:, entry], primary.moved[:, entry], strict=True)
                if row < len(utilization)
            ]
            carry(entry, moves, -1)
            harm = np.zeros(len(tags))
            for row, share in moves:
                rest = utilization[row] / peak
                added = _steep(rest + share / peak) - _steep(rest)
                harm += added[model.taken(row, primary.entries[entry], ways)].sum(axis=0)
            choice = int(harm.astype(np.float32).argmin())
            changed |= (arcs[entry], places[entry]) != (ways[0, choice], tags[choice])
            paths[entry], lengths[entry] = ways[:, choice], model.length[ways[:, choice]].sum()
            arcs[entry], places[entry] = ways[0, choice], tags[choice]
            carry(entry, moves, 1)
        excess = primary.normal.excess + overshoot(lengths, allowed)
        latest = ChosenDetours(excess, float(utilization.max()), arcs.copy(), places.copy())
        if latest.rank <= best.rank:
            best = latest
        if not changed:
            break
    return best


def _steep(values: Floats) -> Floats:
    """Returns about the 32nd power, so that a sum is ruled by the busiest links."""
    powers = np.minimum(values, 8)
    for _ in range(5):
        powers = powers * powers
    return np.asarray(powers + 1e-6 * values)  # The small part prefers short detours.


def _candidates(model: LoadModel, design: Design, entry: int) -> tuple[Ids, Ids]:
    """The detours that keep clear of the next switch, or on the last hop of the switch itself.

    Of those, the ones within the limit on stretch; or, if there is none, the shortest.
    """
    (switch, goal), failed = divmod(entry, model.size), design.primary.normal.routing.arc[entry]
    own = model.arcs_of[switch]
    own, count = own[(own != model.none) & (own != failed)], len(design.backups)
    arcs, places = np.repeat(own, count), np.tile(np.arange(count), len(own))
    ways = model.detours(np.full(len(arcs), entry), arcs, places, design.backups)
    avoid = switch if model.head[failed] == goal else model.head[failed]
    clear = ~(np.append(model.head, -1)[ways] == avoid).any(axis=0)
    length = model.length[ways].sum(axis=0)
    clear &= length <= max(design.primary.normal.allowance[entry], length[clear].min())
    return ways[:, clear], places[clear]
