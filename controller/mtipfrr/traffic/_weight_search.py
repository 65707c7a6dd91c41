"""Search for the link weights and topologies that keep the worst utilisation of a block low."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from mtipfrr.network._walk import Ids
from mtipfrr.schemes.relaxed._separators import Separators
from mtipfrr.traffic._load_model import MAX_WEIGHT, Floats, LoadModel, Primary, Routing

_FIRST_TOLERANCE = 0.015  # how much worse a step may be at first; it falls to nothing


class Design(NamedTuple):
    weights: Ids  # of links
    primary: Primary
    homes: Ids
    backup_weights: list[Ids]  # of arcs, in each topology
    backups: list[Routing]
    places: Ids  # the topology of each entry that carries traffic
    detours: Ids
    utilization: Floats


class _Plain(NamedTuple):
    weights: Ids
    utilization: Floats


_State = TypeVar("_State", Design, _Plain)


def smooth_peak(utilization: Floats) -> float:
    """Rises with each link's worst case, and also rewards relief under any one failure.

    The maximum alone is flat almost everywhere, and gives a search nothing to follow.
    """
    return _norm(np.atleast_2d(utilization).max(axis=0), 4) + _norm(utilization, 3)


def _norm(values: Floats, squarings: int) -> float:
    """By squares and roots, which round alike on every machine, as powers need not."""
    peak = float(values.max())
    powers = values / (peak or 1)
    for _ in range(squarings):
        powers *= powers
    mean = float(np.float32(powers.mean()))
    for _ in range(squarings):
        mean = math.sqrt(mean)
    return peak * mean


class WeightSearch:
    """Each stage yields the best state so far after every step, so it can be stopped anywhere."""

    def __init__(self, model: LoadModel, rng: random.Random) -> None:
        self._model, self._rng = model, rng
        self._separators = Separators(model.block)

    def normal_weights(self, steps: int) -> Iterator[Ids]:
        """With no failure in mind. It starts from the best of three usual choices."""
        model, links = self._model, self._model.block.links

        def judge(weights: Ids) -> _Plain:
            return _Plain(
                weights, model.normal_load(model.routing(weights[model.link]))[0] / model.capacity
            )

        def move(state: _Plain) -> _Plain:
            hot = self._hot(state.utilization) if self._rng.random() < 0.3 else None
            return judge(self._changed(state.weights, None if hot is None else model.link[hot]))

        usual = (
            [k.weight for k in links],
            [1 / (k.capacity or 1) for k in links],
            [1.0] * len(links),
        )
        scaled = (np.clip(np.rint(np.array(w) * 16 / np.median(w)), 1, MAX_WEIGHT) for w in usual)
        start = min(
            (judge(w.astype(np.int64)) for w in scaled), key=lambda s: smooth_peak(s.utilization)
        )
        return (state.weights for state in self._anneal(start, move, steps))

    def start(self, weights: Ids, homes: Ids, size: int) -> Design:
        model = self._model
        own = [weights[model.link]] * size
        backups = [model.routing(own[place], homes == place) for place in range(size)]
        return self._judge(weights, model.primary(weights), homes, own, backups)

    def backup_weights(self, design: Design, steps: int) -> Iterator[Design]:
        return self._anneal(design, self.change_backup, steps)

    def everything(self, design: Design, steps: int) -> Iterator[Design]:
        """Normal weights and topologies move too, now that their cost under failure is known."""
        moves = [self.change_normal] * 9 + [self.change_backup] * 10 + [self._change_home]
        return self._anneal(design, lambda state: self._rng.choice(moves)(state), steps)

    def _anneal(
        self, state: _State, move: Callable[[_State], _State], steps: int
    ) -> Iterator[_State]:
        best, score = state, smooth_peak(state.utilization)
        best_score = score
        yield best
        for step in range(steps):
            if state.utilization.max() <= 0:  # No traffic crosses this block.
                return
            trial = move(state)
            tolerance = _FIRST_TOLERANCE * (1 - step / steps) ** 2 * self._rng.random()
            if (trial_score := smooth_peak(trial.utilization)) <= score * (1 + tolerance):
                state, score = trial, trial_score
                if score < best_score:
                    best, best_score = state, score
            yield best

    def change_normal(self, design: Design) -> Design:
        model, link = self._model, None
        if (lot := self._rng.random()) < 0.4:
            row, arc = divmod(self._hot(design.utilization), model.none + 1)
            failed = model.scenarios[row]
            link = failed if lot < 0.2 and failed < len(design.weights) else model.link[arc]
        weights = self._changed(design.weights, link)
        return self._judge(weights, model.primary(weights), *design[2:5])

    def change_backup(self, design: Design) -> Design:
        """Mostly, a weight on a detour that crosses a busy link."""
        rng, arc = self._rng, None
        place = rng.randrange(len(design.backups))
        if rng.random() < 0.7:
            row, hot = divmod(self._hot(design.utilization), self._model.none + 1)
            moved = np.flatnonzero((design.primary.rows == row).any(axis=0))
            if len(guilty := moved[(design.detours[:, moved] == hot).any(axis=0)]):
                entry = rng.choices(guilty.tolist(), design.primary.flow[guilty].tolist())[0]
                path = design.detours[:, entry]
                arc = (
                    hot
                    if rng.random() < 0.5
                    else rng.choice(path[path < self._model.none].tolist())
                )
                place = int(design.places[entry])
        weights = design.backup_weights.copy()
        weights[place] = self._changed(weights[place], arc)
        return self._rerouted(design, design.homes, weights, [place])

    def _change_home(self, design: Design) -> Design:
        homes, node = design.homes.copy(), self._rng.randrange(len(design.homes))
        homes[node] = self._rng.randrange(len(design.backups))
        if self._separators.violated(homes.tolist(), [homes[node]]):
            return design
        return self._rerouted(
            design, homes, design.backup_weights, [design.homes[node], homes[node]]
        )

    def _rerouted(
        self, design: Design, homes: Ids, weights: list[Ids], places: list[int]
    ) -> Design:
        backups = design.backups.copy()
        for place in places:
            backups[place] = self._model.routing(weights[place], homes == place)
        return self._judge(design.weights, design.primary, homes, weights, backups)

    def _judge(
        self, weights: Ids, primary: Primary, homes: Ids, own: list[Ids], backups: list[Routing]
    ) -> Design:
        model = self._model
        arcs, places = model.second_choices(primary.routing, primary.entries, homes, backups)
        detours = model.detours(primary.entries, arcs, places, backups)
        utilization = model.loads(primary, detours) / model.capacity
        return Design(weights, primary, homes, own, backups, places, detours, utilization)

    def _hot(self, utilization: Floats) -> int:
        """The flat index of one of the busiest."""
        flat = utilization.ravel()
        return int(self._rng.choice(np.flatnonzero(flat >= 0.92 * flat.max()).tolist()))

    def _changed(self, weights: Ids, heavier: int | None) -> Ids:
        """With one weight raised; or, if none is named, with any one raised or lowered."""
        rng, changed = self._rng, weights.copy()
        place = rng.randrange(len(weights)) if heavier is None else heavier
        step = rng.randint(1, rng.choice((4, 12, 32))) * (
            rng.choice((-1, 1)) if heavier is None else 1
        )
        changed[place] = min(max(weights[place] + step, 1), MAX_WEIGHT)
        return changed
