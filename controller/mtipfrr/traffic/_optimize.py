"""Relaxed MRC, tuned to a network's demands.

The first three steps are those of Čičić et al. It makes four starts, and refines the best.

1. Normal weights, from 1 to 63, for no failure. Parallel links share the destinations by traffic.
2. Topologies that each isolate about as much traffic: by default two more than are needed.
3. Backup weights, for each topology and direction.
4. All three together, since weights tuned for no failure are a poor start for a detour.
5. For each switch and destination, the first link and topology that relieve the busiest links most.

The search has a load model of its own. A test holds it equal to a walk of the finished tables.
"""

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
from mtipfrr.network._arrays import Floats, Ids
from mtipfrr.network._blocks import Block, blocks
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import NO_LINK, Plan, check_table_size, link_ends, promise
from mtipfrr.schemes._registry import default_scheme, make_plan
from mtipfrr.schemes.parts._bounds import chain_bound
from mtipfrr.schemes.parts._tables import Backups, assemble
from mtipfrr.schemes.relaxed._rmrc import can_isolate, relaxed_topology
from mtipfrr.traffic._detour_choice import choose_detours
from mtipfrr.traffic._group_model import GroupModel
from mtipfrr.traffic._load_model import LoadModel
from mtipfrr.traffic._loads import survivable
from mtipfrr.traffic._safety_net import with_safety_net
from mtipfrr.traffic._weight_search import Design, WeightSearch

_MOST_STEPS, _STEPS_PER_LINK, _STEPS_TIMES_ENTRIES = 80_000, 1300, 130_000_000
_SPARE_TOPOLOGIES, _STARTS = 2, 4
_MOST_GROUP_ENTRIES = 2_000_000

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
    max_stretch: float | None = None,
    tolerate: int | None = None,
    or_switches: bool = False,
    progress: Progress = lambda *_: True,
) -> Plan:
    """Lower the worst utilisation under the failure of `kind` links, nodes, all or groups.

    The first three stages are those of Čičić et al., "Relaxed Multiple Routing Configurations",
    section IV.B, for single paths. Blocks do not affect each other's loads, so each is tuned alone.
    The plan survives the network's groups and `tolerate` dead links, but may miss `max_stretch`.
    """
    parts, rng, safety_net = blocks(network), random.Random(seed), None
    if network.risks or tolerate:
        scheme = default_scheme(network.groups, network.underlay, None, tolerate)
        safety_net = make_plan(
            network, scheme, seed=seed, tolerate=tolerate, or_switches=or_switches
        )
    effort = _Effort(steps or default_steps(network), progress)
    models = list(load_models(network, parts, kind, max_stretch, safety_net))
    weights, tables = [link.weight for link in network.links], {}
    total = sum(len(part.links) ** 2 for part in parts)
    for place in sorted(range(len(parts)), key=lambda place: -len(parts[place].links)):
        share = len(parts[place].links) ** 2 / total
        design = _tune(models[place], WeightSearch(models[place], rng), topologies, effort, share)
        tables[place] = _backups(models[place], design)
        for link, weight in zip(parts[place].links, design.weights.tolist(), strict=True):
            weights[link] = float(weight)
    facts = {
        "steps": effort.done,
        "interrupted": not effort.wanted,
        **promise(tolerate, or_switches),
    }
    plan = assemble(network, "optimized", parts, lambda place, _: tables[place], facts)
    plan = replace(_untagged_between(parts, plan), tuned_weights=tuple(weights))
    return with_safety_net(plan, safety_net) if safety_net else plan


def _untagged_between(parts: list[Block], plan: Plan) -> Plan:
    """Returns the plan with tag 0 for packets that leave a block: they have passed its failure."""
    block_of = -1 - np.arange(len(plan.network.links) + 1)
    for place, part in enumerate(parts):
        block_of[list(part.links)] = place
    nodes, far_end = np.arange(len(plan.network.nodes)), link_ends(plan.network).sum(axis=1)
    ahead, next_tag = block_of[plan.link[0, ..., 0]], plan.next_tag.copy()
    for tag, link in enumerate(plan.link):
        peer = np.where(link == NO_LINK, 0, far_end[link] - nodes[:, None, None])
        passing = (link != NO_LINK) & (peer != nodes[:, None])
        next_tag[tag][passing & (ahead[peer, nodes[:, None]] != block_of[link])] = 0
    return replace(plan, next_tag=next_tag)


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
    """Returns one block's best design. Half the steps go to a few starts, half to their best."""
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

    def finished_worst(design: Design) -> tuple[float, float]:
        return choose_detours(model, design).rank

    best = min(designs, key=finished_worst)
    refined = effort.spend("refining the best start", share / 2, partial(search.everything, best))
    return min(refined, best, key=finished_worst)


def choose_topologies(model: LoadModel, weights: Ids, wanted: int | None) -> tuple[Ids, int]:
    """Returns the topology that isolates each node, and the number of topologies.

    By default those are a few more than are needed: each is a further way round a busy link.
    """
    fewest = None
    for size in [wanted] if wanted else count(chain_bound(model.block)):
        check_table_size(model.block, size)
        if (homes := _traffic_aware_homes(model, weights, size)) is not None:
            fewest = fewest or size
            if wanted or size >= fewest + _SPARE_TOPOLOGIES:
                return homes, size
    raise InputError(f"--optimize cannot isolate every switch with {wanted} topologies; allow more")


def load_models(
    network: Network,
    parts: list[Block],
    kind: str,
    max_stretch: float | None = None,
    safety_net: Plan | None = None,
) -> Iterator[LoadModel]:
    """Yields a model of each block. A demand enters and leaves a block at fixed switches."""
    groups = survivable(network, kind) if kind == "groups" else []
    if len(groups) * sum(len(part.nodes) ** 2 for part in parts) > _MOST_GROUP_ENTRIES:
        cause = f"groups times switches squared may be {_MOST_GROUP_ENTRIES:,}"
        raise InputError(f"--optimize --failures groups: {cause}; --failures all keeps them too")
    distance, table = shortest_routes(network).distance, np.array(network.demands).reshape(-1, 3)
    (sources, goals), rates = table[:, :2].T.astype(np.int64), table[:, 2]
    for part in parts:
        near = distance[list(part.nodes)]
        gate, inside = near.argmin(axis=0), np.isfinite(near[0, sources] + near[0, goals])
        demand: Floats = np.zeros((len(part.nodes),) * 2)
        np.add.at(demand, (gate[sources[inside]], gate[goals[inside]]), rates[inside])
        np.fill_diagonal(demand, 0)
        if groups and safety_net:
            yield GroupModel(part, demand, max_stretch, groups, safety_net)
            continue
        members = Counter(gate[np.isfinite(near[0])].tolist())
        is_no_cut = np.array([members[node] == 1 for node in range(len(part.nodes))])
        # A block of cut nodes alone still needs something to be tuned for.
        links_fail = kind != "nodes" or not is_no_cut.any()
        yield LoadModel(
            part.network, demand, max_stretch, links_fail, is_no_cut & (kind != "links")
        )


def _traffic_aware_homes(model: LoadModel, weights: Ids, size: int) -> Ids | None:
    """Returns the topology that isolates each node, or None if `size` of them are too few.

    The busiest switch goes first, each into the topology that isolates the least traffic so far.
    """
    load = model.normal(weights).load[:-1]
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
    normal, shape = design.primary.normal.routing, (model.size, model.size)
    entries = np.flatnonzero(normal.arc != model.none)
    arc, tag = np.full(model.size**2, model.none), np.zeros(model.size**2, dtype=np.int32)
    arc[entries], tag[entries] = model.second_choices(normal, entries, design.homes, design.backups)
    chosen = choose_detours(model, design)
    arc[design.primary.entries], tag[design.primary.entries] = chosen.arcs, chosen.places
    link_of, homes = np.append(model.link, NO_LINK).astype(np.int32), design.homes.tolist()
    return Backups(
        [link_of[backup.arc].reshape(shape) for backup in design.backups],
        link_of[arc].reshape(shape),
        tag.reshape(shape) + 1,
        [relaxed_topology(model.block, homes, place) for place in range(len(design.backups))],
        link_of[normal.arc].reshape(shape),
    )
