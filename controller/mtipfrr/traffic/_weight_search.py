"""Search for the link weights and topologies that keep the worst utilisation of a block low."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from mtipfrr.network._arrays import Floats, Ids
from mtipfrr.schemes.relaxed._separators import Separators
from mtipfrr.traffic._load_model import MAX_WEIGHT, LoadModel, Primary, Routing

_FIRST_TOLERANCE = 0.015  # how much worse a step may be at first; it falls to nothing
_PENALTY = 0.03  # the share of utilisation that it is worth to shorten a path that is too long


class Design(NamedTuple):
    weights: Ids  # of links
    primary: Primary
    homes: Ids
    backup_weights: list[Ids]  # of arcs, in each topology
    backups: list[Routing]
    places: Ids  # the topology of each entry that carries traffic
    detours: Ids
    utilization: Floats
    too_long: Ids  # places in `primary.entries`
    excess: float  # over the limit on stretch


class _Plain(NamedTuple):
    weights: Ids
    utilization: Floats
    excess: float


_State = TypeVar("_State", Design, _Plain)


def smooth_peak(utilization: Floats) -> float:
    """The figure that the search lowers.

    It rises with each link's worst case, and also rewards relief under any one failure. The
    maximum alone is flat almost everywhere, and gives a search nothing to follow.
    """
    return _norm(np.atleast_2d(utilization).max(axis=0), 4) + _norm(utilization, 3)


def _score(state: Design | _Plain) -> float:
    # A block that carries nothing must keep to the limit too.
    return (smooth_peak(state.utilization) or float(state.excess > 0)) * (
        1 + _PENALTY * state.excess
    )


def _norm(values: Floats, squarings: int) -> float:
    """The power mean of the values, with the exponent 2 ** `squarings`.

    It uses squares and roots, which round alike on every machine, as powers need not.
    """
    peak = float(values.max())
    powers = values / (peak or 1)
    for _ in range(squarings):
        powers *= powers
    mean = float(np.float32(powers.mean()))
    for _ in range(squarings):
        mean = math.sqrt(mean)
    return peak * mean


class WeightSearch:
    """Simulated annealing over the weights and topologies of one block.

    Each stage yields the best state so far after every step, so it can be stopped anywhere.
    """

    def __init__(self, model: LoadModel, rng: random.Random) -> None:
        self._model, self._rng = model, rng
        self._separators = Separators(model.block)

    def normal_weights(self, steps: int) -> Iterator[Ids]:
        """Tunes the normal weights for no failure, from the best of three usual choices."""
        model, links = self._model, self._model.block.links

        def judge(weights: Ids) -> _Plain:
            normal = model.normal(weights)
            return _Plain(weights, normal.load / model.capacity, normal.excess)

        def move(state: _Plain) -> _Plain:
            hot = self._hot(state.utilization) if self._rng.random() < 0.3 else None
            return judge(
                self._changed(state.weights, None if hot is None else model.link[hot], model.pair)
            )

        usual = (
            [k.weight for k in links],
            [1 / (k.capacity or 1) for k in links],
            [1.0] * len(links),
        )
        scaled = (np.clip(np.rint(np.array(w) * 16 / np.median(w)), 1, MAX_WEIGHT) for w in usual)
        start = min((judge(w.astype(np.int64)) for w in scaled), key=_score)
        return (state.weights for state in self._anneal(start, move, steps))

    def start(self, weights: Ids, homes: Ids, size: int) -> Design:
        model = self._model
        own = [weights[model.link]] * size
        backups = [model.routing(own[place], homes == place) for place in range(size)]
        return self._judge(weights, model.primary(weights), homes, own, backups)

    def backup_weights(self, design: Design, steps: int) -> Iterator[Design]:
        return self._anneal(design, self.change_backup, steps)

    def everything(self, design: Design, steps: int) -> Iterator[Design]:
        """Tunes normal weights, backup weights and topologies together, for the failures."""
        moves = [self.change_normal] * 9 + [self.change_backup] * 10 + [self._change_home]
        return self._anneal(design, lambda state: self._rng.choice(moves)(state), steps)

    def _anneal(
        self, state: _State, move: Callable[[_State], _State], steps: int
    ) -> Iterator[_State]:
        best, score = state, _score(state)
        best_score = score
        yield best
        for step in range(steps):
            if not _score(state):  # No traffic crosses this block.
                return
            trial = move(state)
            tolerance = _FIRST_TOLERANCE * (1 - step / steps) ** 2 * self._rng.random()
            if (trial_score := _score(trial)) <= score * (1 + tolerance):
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
        weights = self._changed(design.weights, link, model.pair)
        return self._judge(weights, model.primary(weights), *design[2:5])

    def change_backup(self, design: Design) -> Design:
        """The design with one backup weight changed.

        Mostly that is on a detour that is too long, or that crosses a busy link.
        """
        rng, arc = self._rng, None
        place = rng.randrange(len(design.backups))
        if len(design.too_long) and rng.random() < 0.5:
            entry = rng.choice(design.too_long.tolist())
            path, place = design.detours[:, entry], int(design.places[entry])
            arc = rng.choice(path[path < self._model.none].tolist())
        elif rng.random() < 0.7:
            row, hot = divmod(self._hot(design.utilization), self._model.none + 1)
            amounts = (design.primary.moved * (design.primary.rows == row)).sum(axis=0)
            moved = np.flatnonzero(amounts)
            if len(guilty := moved[(design.detours[:, moved] == hot).any(axis=0)]):
                entry = rng.choices(guilty.tolist(), amounts[guilty].tolist())[0]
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
        arcs, places = model.second_choices(primary.normal.routing, primary.entries, homes, backups)
        detours = model.detours(primary.entries, arcs, places, backups)
        utilization = model.loads(primary, detours) / model.capacity
        return Design(
            weights,
            primary,
            homes,
            own,
            backups,
            places,
            detours,
            utilization,
            *model.too_long(primary, detours),
        )

    def _hot(self, utilization: Floats) -> int:
        """The flat index of one of the busiest."""
        flat = utilization.ravel()
        return int(self._rng.choice(np.flatnonzero(flat >= 0.92 * flat.max()).tolist()))

    def _changed(self, weights: Ids, heavier: int | None, pair: Ids | None = None) -> Ids:
        """The weights with one raised; or, if none is named, with any one raised or lowered.

        Links of one `pair` move together, since they share their traffic only at one weight.
        """
        rng, changed = self._rng, weights.copy()
        place = rng.randrange(len(weights)) if heavier is None else heavier
        step = rng.randint(1, rng.choice((4, 12, 32))) * (
            rng.choice((-1, 1)) if heavier is None else 1
        )
        changed[place if pair is None else pair == pair[place]] = min(
            max(weights[place] + step, 1), MAX_WEIGHT
        )
        return changed
