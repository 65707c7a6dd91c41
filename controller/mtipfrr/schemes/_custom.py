"""A researcher's own scheme: running it, and the public helpers that build its Plan."""

from __future__ import annotations

import inspect
import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mtipfrr._errors import InputError, blame
from mtipfrr.network._graph import Network
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import (
    NO_LINK,
    Plan,
    Topology,
    check_table_size,
    plan_of_entries,
    table_fault,
)
from mtipfrr.network._splits import Branch, ranked_hops, split_fault
from mtipfrr.schemes._registry import import_function
from mtipfrr.schemes.parts._alternates import choose_by_walking
from mtipfrr.schemes.parts._tables import Normal, Table


def run_custom(network: Network, name: str, topologies: int | None, seed: int) -> Plan:
    """The function gets `topologies` and `seed` if it has parameters of those names."""
    function, path = import_function(name), name.rpartition(":")[0]
    parameters = inspect.signature(function).parameters
    if topologies is not None and "topologies" not in parameters:
        raise InputError(f"{name} has no parameter named topologies")
    offered = {"seed": seed} | ({} if topologies is None else {"topologies": topologies})
    try:
        plan = function(network, **{k: v for k, v in offered.items() if k in parameters})
    except Exception as error:
        raise blame(path, error) from error
    if not isinstance(plan, Plan) or plan.network != network:
        raise InputError(f"{name} must return a Plan for the network that it is given")
    if fault := table_fault(plan):
        raise InputError(f"{name}: {fault}")
    return replace(plan, scheme=name) if plan.scheme == "custom" else plan


def plan_from_weights(
    network: Network, weights: Sequence[Sequence[float]], scheme: str = "custom"
) -> Plan:
    """A plan whose backup topology t routes on shortest paths under `weights[t][link]`.

    `math.inf` leaves a link out. Each switch's second choice is the topology with the shortest
    route that avoids the next switch, or failing that the link to it.
    """
    check_table_size(network, len(weights))
    routes, topologies = [], []
    for place, row in enumerate(weights):
        if len(row) != len(network.links) or not all(weight > 0 for weight in row):
            raise InputError(f"weights[{place}] must hold {len(network.links)} positive weights")
        left_out = frozenset(link for link, weight in enumerate(row) if weight == math.inf)
        links = (
            replace(link, weight=1.0 if link_id in left_out else float(row[link_id]))
            for link_id, link in enumerate(network.links)
        )
        topologies.append(Topology(isolated_links=left_out))
        routes.append(shortest_routes(replace(network, links=tuple(links)), topologies[-1]).link)
    return _plan(network, scheme, routes, topologies)


def plan_from_next_hops(
    network: Network, next_hops: Sequence[Sequence[Sequence[int | None]]], scheme: str = "custom"
) -> Plan:
    """A plan whose backup topology t forwards to the node `next_hops[t][switch][destination]`.

    None is no route. Of parallel links the lightest is taken. Second choices are as in
    `plan_from_weights`.
    """
    size = len(network.nodes)
    check_table_size(network, len(next_hops))
    link_to = [
        dict(sorted(pairs, key=lambda pair: (network.links[pair[1]].weight, pair[1]), reverse=True))
        for pairs in network.adjacency
    ]
    routes = []
    for place, rows in enumerate(next_hops):
        if len(rows) != size or any(len(row) != size for row in rows):
            raise InputError(f"next_hops[{place}] must be {size} by {size}")
        table = np.full((size, size), NO_LINK, dtype=np.int32)
        for switch, goal in np.ndindex(size, size):
            if (peer := rows[switch][goal]) is not None and switch != goal:
                if peer not in link_to[switch]:
                    where = f"next_hops[{place}][{switch}][{goal}]"
                    raise InputError(f"{where} is {peer!r}, which is not a neighbour of {switch}")
                table[switch, goal] = link_to[switch][peer]
        routes.append(table)
    return _plan(network, scheme, routes, [Topology()] * len(routes))


def plan_from_choices(
    network: Network, choices: Mapping[tuple[int, int, int], Sequence[Any]], scheme: str = "custom"
) -> Plan:
    """A plan in which `choices[tag, switch, destination]` lists (link, next tag) in the order that
    they are tried. Packets start under tag 0, and one that finds no entry is dropped.

    To split traffic, give a choice as a list of hops, each (link, next tag) or (link, next tag,
    share). Or give the entry as a list of `Branch`, each with a share and such choices.
    """
    nodes, entries = range(len(network.nodes)), {}
    for key, own in choices.items():
        try:
            tag, switch, goal = map(operator.index, key)
            branches = _branches(list(own))
        except (TypeError, ValueError):
            form = "(tag, switch, destination) to (link, next tag) pairs, all whole numbers"
            others = "or to lists of such hops, or to branches"
            raise InputError(f"choices[{key!r}]: choices must map {form}; {others}") from None
        ranks, links, next_tags = list(zip(*ranked_hops(branches), strict=True)) or ((), (), ())
        if switch not in nodes or goal not in nodes:
            raise InputError(f"choices[{key}]: switches are numbered from 0 to {len(nodes) - 1}")
        if min([tag, *next_tags]) < 0:
            raise InputError(f"choices[{key}]: a tag cannot be negative")
        if strays := set(links) - {link for _, link in network.adjacency[switch]}:
            raise InputError(f"choices[{key}]: link {min(strays)} is not one of switch {switch}")
        if fault := split_fault(ranks):
            raise InputError(f"choices[{key}]: {fault}")
        if switch != goal:
            entries[tag, switch, goal] = branches
    return plan_of_entries(network, scheme, entries)


def _branches(entry: list[Any]) -> list[Branch]:
    """Returns an entry in full, whichever of its levels the caller has left out."""
    if not any(isinstance(own, Branch) for own in entry):
        return [Branch(1, list(map(_hops, entry)))]
    if not all(isinstance(own, Branch) and own.choices for own in entry):
        raise ValueError
    return [Branch(float(share), list(map(_hops, choices))) for share, choices in entry]


def _hops(choice: Iterable[Any]) -> list[tuple[int, int, float]]:
    first, *others = choice
    if not isinstance(first, Iterable):
        (next_tag,) = others
        return [(operator.index(first), operator.index(next_tag), 1)]
    hops = ((*hop, 1) if len(hop) == 2 else hop for hop in map(tuple, (first, *others)))
    return [(operator.index(link), operator.index(to), float(share)) for link, to, share in hops]


def _plan(
    network: Network, scheme: str, routes: Sequence[Table], topologies: Sequence[Topology]
) -> Plan:
    normal = Normal.of(network, shortest_routes(network).link)
    backups = choose_by_walking(normal, routes)
    first = np.stack([normal.link, *routes])
    link = np.stack([first, np.full_like(first, NO_LINK)], axis=-1)
    next_tag = np.zeros(link.shape, dtype=np.int16)
    next_tag[..., 0] = np.arange(len(first))[:, None, None]
    link[0, :, :, 1], next_tag[0, :, :, 1] = backups.link, backups.tag
    return Plan(network, scheme, link, next_tag, tuple(topologies))
