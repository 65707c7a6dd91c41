"""Relaxed MRC, tuned to a network's demands."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from typing import TypeVar

import numpy as np

from mtipfrr._errors import InputError
from mtipfrr.network._blocks import Block, blocks
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import NO_LINK, Plan, check_table_size
from mtipfrr.network._walk import Ids
from mtipfrr.schemes.parts._bounds import chain_bound
from mtipfrr.schemes.parts._tables import Backups, assemble
from mtipfrr.schemes.relaxed._rmrc import can_isolate, relaxed_topology
from mtipfrr.traffic._detour_choice import choose_detours
from mtipfrr.traffic._load_model import Floats, LoadModel
from mtipfrr.traffic._weight_search import Design, WeightSearch

_MOST_STEPS, _STEPS_PER_LINK, _STEPS_TIMES_ENTRIES = 80_000, 1300, 130_000_000
_SPARE_TOPOLOGIES, _STARTS = 2, 4

# Is given the stage, the share of all steps that is done, and the worst utilisation so far. If it
# returns False the search ends, with the best plan so far.
Progress = Callable[[str, float, float | None], bool]
T = TypeVar("T")


def default_steps(network: Network) -> int:
    by_size = _STEPS_TIMES_ENTRIES // len(network.nodes) ** 2
    return max(200, min(_MOST_STEPS, _STEPS_PER_LINK * len(network.links), by_size))


def optimize(
    network: Network,
    kind: str = "links",
    *,
    topologies: int | None = None,
    seed: int = 0,
    steps: int | None = None,
    progress: Progress = lambda *_: True,
) -> Plan:
    """Lower the worst utilisation under the failure of `kind` links, nodes or all.

    The first three stages are those of Čičić et al., "Relaxed Multiple Routing Configurations",
    section IV.B, for single paths. Blocks do not affect each other's loads, so each is tuned alone.
    """
    parts, rng = blocks(network), random.Random(seed)
    effort = _Effort(steps or default_steps(network), progress)
    models = list(load_models(network, parts, kind))
    links, tables, total = list(network.links), {}, sum(len(part.links) ** 2 for part in parts)
    for place in sorted(range(len(parts)), key=lambda place: -len(parts[place].links)):
        share = len(parts[place].links) ** 2 / total
        design = _tune(models[place], WeightSearch(models[place], rng), topologies, effort, share)
        tables[place] = _backups(models[place], design)
        for link, weight in zip(parts[place].links, design.weights.tolist(), strict=True):
            links[link] = replace(links[link], weight=float(weight))
    tuned = replace(network, links=tuple(links))
    facts = {"steps": effort.done, "interrupted": not effort.wanted}
    return assemble(tuned, "optimized", blocks(tuned), lambda place, _: tables[place], facts)


class _Effort:
    def __init__(self, steps: int, progress: Progress) -> None:
        self.steps, self._progress = steps, progress
        self.done, self.wanted = 0, True

    def spend(self, stage: str, share: float, search: Callable[[int], Iterator[T]]) -> T:
        states = search(round(share * self.steps) if self.wanted else 0)
        best = next(states)
        for best in states:
            self.done += 1
            worst = float(best.utilization.max()) if isinstance(best, Design) else None
            self.wanted = self._progress(stage, self.done / self.steps, worst)
            if not self.wanted:
                break
        return best


def _tune(
    model: LoadModel, search: WeightSearch, topologies: int | None, effort: _Effort, share: float
) -> Design:
    """Half of the steps go to a few starts, and the other half to the best of them."""
    designs: list[Design] = []
    part = share / 2 / _STARTS
    while len(designs) < _STARTS and (effort.wanted or not designs):
        stage = f"start {len(designs) + 1} of {_STARTS}"
        weights = effort.spend(f"{stage}, normal weights", part / 5, search.normal_weights)
        design = search.start(weights, *choose_topologies(model, weights, topologies))
        design = effort.spend(
            f"{stage}, backup weights", part / 5, partial(search.backup_weights, design)
        )
        designs.append(
            effort.spend(f"{stage}, all weights", part * 3 / 5, partial(search.everything, design))
        )

    def finished_worst(design: Design) -> float:
        return choose_detours(model, design)[2]

    best = min(designs, key=finished_worst)
    refined = effort.spend("refining the best start", share / 2, partial(search.everything, best))
    return min(refined, best, key=finished_worst)


def choose_topologies(model: LoadModel, weights: Ids, wanted: int | None) -> tuple[Ids, int]:
    """By default a few more than are needed: each is a further way round a busy link."""
    fewest = None
    for size in [wanted] if wanted else count(chain_bound(model.block)):
        check_table_size(model.block, size)
        if (homes := _traffic_aware_homes(model, weights, size)) is not None:
            fewest = fewest or size
            if wanted or size >= fewest + _SPARE_TOPOLOGIES:
                return homes, size
    raise InputError(f"--optimize cannot isolate every switch with {wanted} topologies; allow more")


def load_models(network: Network, parts: list[Block], kind: str) -> Iterator[LoadModel]:
    """A demand enters and leaves each block on its way at fixed switches."""
    distance, table = shortest_routes(network).distance, np.array(network.demands).reshape(-1, 3)
    (sources, goals), rates = table[:, :2].T.astype(np.int64), table[:, 2]
    for part in parts:
        near = distance[list(part.nodes)]
        gate, inside = near.argmin(axis=0), np.isfinite(near[0, sources] + near[0, goals])
        demand: Floats = np.zeros((len(part.nodes),) * 2)
        np.add.at(demand, (gate[sources[inside]], gate[goals[inside]]), rates[inside])
        np.fill_diagonal(demand, 0)
        members = Counter(gate[np.isfinite(near[0])].tolist())
        is_no_cut = np.array([members[node] == 1 for node in range(len(part.nodes))])
        # A block of cut nodes alone still needs something to be tuned for.
        links_fail = kind != "nodes" or not is_no_cut.any()
        yield LoadModel(part.network, demand, links_fail, is_no_cut & (kind != "links"))


def _traffic_aware_homes(model: LoadModel, weights: Ids, size: int) -> Ids | None:
    """The busiest switch first, each into the topology that isolates the least traffic so far."""
    load = model.normal_load(model.routing(weights[model.link]))[0][:-1]
    traffic = np.bincount(model.head, load, model.size) + 1e-9 * (1 + load.max())
    isolated: list[set[int]] = [set() for _ in range(size)]
    homes = np.zeros(model.size, dtype=np.int64)
    for node in np.argsort(-traffic, kind="stable").tolist():
        lightest = sorted(range(size), key=lambda place: sum(traffic[sorted(isolated[place])]))
        home = next((p for p in lightest if can_isolate(model.block, isolated[p], node)), None)
        if home is None:
            return None
        homes[node] = home
        isolated[home].add(node)
    return homes


def _backups(model: LoadModel, design: Design) -> Backups:
    normal, shape = design.primary.routing, (model.size, model.size)
    entries = np.flatnonzero(normal.arc != model.none)
    arc, tag = np.full(model.size**2, model.none), np.zeros(model.size**2, dtype=np.int32)
    arc[entries], tag[entries] = model.second_choices(normal, entries, design.homes, design.backups)
    arc[design.primary.entries], tag[design.primary.entries], _ = choose_detours(model, design)
    link_of, homes = np.append(model.link, NO_LINK).astype(np.int32), design.homes.tolist()
    return Backups(
        [link_of[backup.arc].reshape(shape) for backup in design.backups],
        link_of[arc].reshape(shape),
        tag.reshape(shape) + 1,
        [relaxed_topology(model.block, homes, place) for place in range(len(design.backups))],
    )
