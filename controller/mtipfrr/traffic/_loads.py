"""The load on each link, with no failure and under each one, by walking the demands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from mtipfrr._errors import InputError
from mtipfrr.analysis._failure_sets import FailureSets
from mtipfrr.network._arrays import Floats, Ids
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import Plan, Topology, link_ends, plain_routing
from mtipfrr.network._scenarios import Scenarios, in_batches, intact_components
from mtipfrr.network._walk import Hops, IsDead, links_down_in, walk

_CELLS_PER_BATCH = 500_000


class Loads(NamedTuple):
    """The traffic on each direction of each link, with no failure and under each one.

    Row 0 is the network with no failure, and row i + 1 has `failures[i]`. Link j is column 2j from
    a to b, and 2j + 1 back. A link may be offered more than it can carry.
    """

    failures: Sequence[Group]
    utilization: Floats
    lost: Floats  # the rate that does not arrive
    stretch: Floats  # the most that a demand's path is longer than the intact network's shortest

    @property
    def worst_row(self) -> int:
        return 1 + int(self.utilization[1:].max(axis=1).argmax()) if self.failures else 0

    @property
    def worst(self) -> float:
        return float(self.utilization[self.worst_row].max())


def capacities(network: Network) -> Floats:
    """The capacity of each direction of each link, in the order of `Loads`."""
    if missing := [i for i, link in enumerate(network.links) if link.capacity is None]:
        raise InputError(
            f"{len(missing)} links have no capacity, such as {network.link_name(missing[0])}; "
            "--capacity N gives them one"
        )
    return np.repeat(np.array([link.capacity for link in network.links], dtype=np.float64), 2)


def direction_name(network: Network, column: int) -> str:
    link = network.links[column // 2]
    a, b = (link.b, link.a) if column % 2 else (link.a, link.b)
    return f"{network.nodes[a]} > {network.nodes[b]}"


def survivable(network: Network, kind: str) -> list[Group]:
    """The failures of this kind that leave connected what was."""
    if kind == "groups" and not network.risks:
        raise InputError("--failures groups needs --groups or --underlay")
    failures = list(network.risks) if kind == "groups" else FailureSets(network, kind).elements
    return not_splitting(network, failures)


def not_splitting(network: Network, failures: Sequence[Group]) -> list[Group]:
    parts = len(np.unique(intact_components(network)))
    whole = [
        len(np.unique(labels[~dead])) <= parts
        for scenarios in in_batches(network, ([failure] for failure in failures))
        for labels, dead in zip(scenarios.components(network), scenarios.nodes, strict=True)
    ]
    return [failure for failure, keeps in zip(failures, whole, strict=True) if keeps]


def distances(network: Network) -> Floats:
    """The length of the shortest path by [source, destination], in the links' weights."""
    unit = max(link.weight for link in network.links) / max(exact_costs(network))
    return shortest_routes(network).distance * unit


def shortest_paths(
    network: Network, dead_links: frozenset[int] = frozenset(), weights: tuple[float, ...] = ()
) -> Plan:
    """Plain routing on what is left, with the planner's tie-break."""
    routes = shortest_routes(network.with_weights(weights), Topology(isolated_links=dead_links))
    return replace(plain_routing(network, routes.link), scheme="reconverged", tuned_weights=weights)


def loads(plan: Plan, failures: Sequence[Group], *, reconverge: bool = False) -> Loads:
    """Returns the loads that the network's demands cause, with no failure and under each one.

    Demands from and to a dead switch are gone. With `reconverge`, `plan` must be from
    `shortest_paths`, and is made anew for each failure.
    """
    network, capacity = plan.network, capacities(plan.network)
    table = np.array(network.demands, dtype=np.float64).reshape(-1, 3)
    (sources, goals), rates = table[:, :2].T.astype(np.int64), table[:, 2]
    is_real = (rates > 0) & (sources != goals)
    shortest = np.where(is_real, distances(network)[sources, goals], np.inf)
    missing, cost, crossing = _route(plan, sources, goals, None)
    normal, usual = crossing.T @ rates, cost / shortest
    rows, lost, stretch = [normal[None]], [[rates @ missing]], [[usual.max(initial=1)]]
    span, by_arc = 1 if reconverge else 1 + _CELLS_PER_BATCH // (1 + len(rates)), crossing.T.tocsr()
    for batch in (failures[start : start + span] for start in range(0, len(failures), span)):
        dead, gone = Scenarios.of(network, [[failure] for failure in batch])
        hit = (csr_matrix(np.repeat(dead, 2, axis=1)) @ by_arc).tocoo()
        moves = ~gone[hit.row, sources[hit.col]] & ~gone[hit.row, goals[hit.col]]
        row, moved = hit.row[moves], hit.col[moves]
        if reconverge and len(moved):
            links_lost = frozenset(network.links_lost(batch[0]))
            plan = shortest_paths(network, links_lost, plan.tuned_weights)
        dropped, cost, detours = _route(
            plan, sources[moved], goals[moved], links_down_in(dead, row)
        )
        # By failure: the rates that leave their normal paths, and those that take new ones.
        leaving = csr_matrix((rates[hit.col], (hit.row, hit.col)), shape=hit.shape)
        taking = csr_matrix((rates[moved], (row, np.arange(len(row)))), (len(batch), len(row)))
        load = normal - (leaving @ crossing).toarray() + (taking @ detours).toarray()
        rows.append(np.where(load > 1e-9 * normal, load, 0))
        lost.append(lost[0][0] - leaving @ missing + taking @ dropped)
        stretches = np.tile(usual, (len(batch), 1))
        stretches[hit.row, hit.col] = 0
        stretches[row, moved] = cost / shortest[moved]
        stretch.append(stretches.max(axis=1, initial=1))
    return Loads(failures, np.vstack(rows) / capacity, np.hstack(lost), np.hstack(stretch))


def peaks(plan: Plan, failures: Sequence[Group]) -> Floats:
    """The busiest link's utilisation under each failure."""
    return np.asarray(loads(plan, failures).utilization[1:].max(axis=1))


def reconverged_loads(
    network: Network, failures: Sequence[Group], weights: tuple[float, ...] = ()
) -> Loads:
    return loads(shortest_paths(network, weights=weights), failures, reconverge=True)


def scaled_to_capacity(network: Network) -> Network:
    """The network with its demands scaled so that shortest paths just fill the busiest link."""
    peak = reconverged_loads(network, []).worst
    return replace(network, demands=tuple((a, b, r / peak) for a, b, r in network.demands))


def _route(
    plan: Plan, sources: Ids, goals: Ids, is_dead: IsDead | None
) -> tuple[Floats, Floats, csr_matrix]:
    """For each demand: the share that is lost, the cost of its longest path, and the share that
    crosses each direction of each link."""
    first_end, none = link_ends(plan.network)[:, 0], np.zeros(0, dtype=np.int64)
    crossings = [(none, none, np.zeros(0))]

    def note(hops: Hops) -> None:
        backwards = hops.peer == first_end[hops.link]
        crossings.append((2 * hops.link + backwards, hops.packet, hops.share))

    walks = walk(plan, sources, goals, is_dead, on_hops=note)
    columns, packets, shares = map(np.concatenate, zip(*crossings, strict=True))
    shape = (len(sources), 2 * len(plan.network.links))
    crossing = csr_matrix((shares, (packets, columns)), shape=shape)
    return 1.0 - walks.share_delivered, np.where(walks.delivered, walks.highest_cost, 0), crossing
