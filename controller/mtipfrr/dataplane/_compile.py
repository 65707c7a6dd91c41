"""Turns a Plan into routes, and routes into each switch's table; and both back again."""

from __future__ import annotations

from collections.abc import Collection, Container, Mapping, Sequence
from functools import lru_cache, reduce
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtipfrr.dataplane._codes import (
    GOAL_SHIFT,
    PORT_BITS,
    STAMP,
    UNSURE,
    VLAN_BITS,
    VLAN_SHIFT,
    Codes,
)
from mtipfrr.dataplane._groups import actions_for, branches_in, first_live, has_splits
from mtipfrr.dataplane._interpreter import possible_outputs
from mtipfrr.dataplane._rules import (
    IN_PORT,
    Actions,
    Bucket,
    Effect,
    output,
    set_vlan,
)
from mtipfrr.dataplane._table import Table
from mtipfrr.dataplane._wiring import Cable, Port, Wiring
from mtipfrr.network._plan import NO_LINK, Plan, link_ends
from mtipfrr.network._splits import Branch, SplitsBuilder, branches_of, ranked_hops

SAME_TAG = -1
DEAD_LINK = -2  # in the tables of `plan_of`: the rule names a port that has no link now
_ENTRIES_PER_BATCH = 30_000  # Small arrays stay in the cache.


class RouteKind(NamedTuple):
    """What a route does: its (port, next tag) choices, and the ingress port that it is for.

    One that splits has those choices in `branches` too, and is for the switch `dpid` alone.
    """

    choices: tuple[tuple[int, int], ...]
    in_port: int = 0
    branches: tuple[Branch, ...] = ()
    dpid: int = 0


class Routes(NamedTuple):
    """A plan in the switches' own port numbers.

    `rows` has, for each datapath id, the codes of its keys with a tag in place of the VLAN id,
    and their places in `kinds`. Routes name no version, and are cheap to pass between processes.
    """

    rows: Mapping[int, tuple[NDArray[np.int64], NDArray[np.int32]]]
    kinds: Sequence[RouteKind]


def routes_of(
    plan: Plan,
    cables: Sequence[Cable],
    dpids: Sequence[int],
    goals: Sequence[int],
    senders: Collection[int] = (),
) -> Routes:
    """Returns the entries that some packet can reach: from a host, or from any entry of the nodes
    in `senders`. `goals` has each node's number as a destination.

    A switch drops a packet that is sent out of the port it came in on, unless the action says
    IN_PORT. So an entry that may turn a packet back gets a second rule for that ingress port.
    """
    size = plan.link.shape[1]
    reached, (turning, turning_link) = _reach(plan, senders)
    ports = _PortRanks(plan, cables)

    # One rule for each entry, in the order of the codes: by switch, destination and tag.
    by_number = np.argsort(goals)
    in_order = np.ascontiguousarray(reached.take(by_number, axis=2).transpose(1, 2, 0))
    plain = np.flatnonzero(in_order)

    # A rule for an ingress port comes right after its entry's.
    tag, node, goal = np.unravel_index(turning, reached.shape)
    place = np.ravel_multi_index((node, np.argsort(by_number)[goal], tag), in_order.shape)
    turning_port = ports.of(turning_link, node)
    order = np.lexsort((turning_port, place))
    after = np.searchsorted(plain, place[order], side="right")
    in_rank = np.insert(np.zeros(len(plain), dtype=np.int32), after, turning_port[order])
    pair, tag = _divmod(np.insert(plain, after, place[order]), plan.tags)
    node, column = _divmod(pair, size)

    entry = (tag * size + node) * size + by_number[column]
    kind, kinds = _kinds(plan, ports, dpids, entry, tag, node, in_rank)
    goal_codes = np.sort(np.array(goals, dtype=np.int64)) << GOAL_SHIFT
    keys = goal_codes[column] | tag << VLAN_SHIFT | ports.numbers[in_rank]
    starts = np.searchsorted(node, np.arange(size + 1)).tolist()
    spans = map(slice, starts, starts[1:])
    rows = {dpid: (keys[span], kind[span]) for dpid, span in zip(dpids, spans, strict=True)}
    return Routes(rows, kinds)


class _PortRanks:
    """Stands for each port number by its place among all that are in use. Rank 0 is no port."""

    def __init__(self, plan: Plan, cables: Sequence[Cable]) -> None:
        at_ends = [(cable.a.number, cable.b.number) for cable in cables]
        self.numbers, ranks = np.unique(np.array([*at_ends, (0, 0)]), return_inverse=True)
        self._at_a, self._at_b = ranks.reshape(-1, 2).T.astype(np.int32)
        self._end_a = link_ends(plan.network)[:, 0].astype(np.int32)

    def of(self, link: NDArray[Any], node: NDArray[Any]) -> NDArray[np.int32]:
        """Returns the rank of each node's port on its link."""
        link = link.astype(np.intp)
        is_end_a = self._end_a[link] == node
        return np.asarray(np.where(is_end_a, self._at_a[link], self._at_b[link]))


def _kinds(
    plan: Plan,
    ports: _PortRanks,
    dpids: Sequence[int],
    entry: NDArray[Any],
    tag: NDArray[Any],
    node: NDArray[Any],
    in_rank: NDArray[Any],
) -> tuple[NDArray[np.int32], list[RouteKind]]:
    """Returns each rule's place among the distinct kinds, and those kinds."""
    width = plan.link.shape[-1]
    link, next_tag = (table.reshape(-1, width) for table in (plan.link, plan.next_tag))
    link, next_tag = link.take(entry, axis=0), next_tag.take(entry, axis=0)
    span = len(ports.numbers) * (plan.tags + 1)  # how many forms one choice can take
    columns, kind, kinds = [], in_rank, len(ports.numbers)
    for choice in range(width):
        out, to = ports.of(link[:, choice], node), next_tag[:, choice]
        to = np.where((to == tag) | (out == 0), SAME_TAG, to)
        columns.append((out, to))
        form = out * (plan.tags + 1) + to + 1
        kind, kinds = _ranks(np.multiply(kind, span, dtype=np.int64) + form, kinds * span)
    if plan.splits:
        split = plan.splits.of_entry.reshape(-1)[entry]
        for form, span in ((split, len(plan.splits.distinct)), (node * (split > 0), len(dpids))):
            kind, kinds = _ranks(np.multiply(kind, span, dtype=np.int64) + form, kinds * span)
    example = np.zeros(kinds, dtype=np.int64)
    example[kind] = np.arange(len(kind))
    each_choice = (
        zip(ports.numbers[out[example]].tolist(), to[example].tolist(), strict=True)
        for out, to in columns
    )
    in_ports = ports.numbers[in_rank[example]].tolist()
    described = []
    for rule, in_port, *hops in zip(example.tolist(), in_ports, *each_choice, strict=True):
        own = RouteKind(tuple((port, to) for port, to in hops if port), in_port)
        if plan.splits and split[rule]:
            branches = branches_of(plan.splits.distinct[split[rule]], hops, gap=0)
            own = own._replace(branches=branches, dpid=dpids[node[rule]])
        described.append(own)
    return kind.astype(np.int32, copy=False), described


def _reach(
    plan: Plan, senders: Collection[int]
) -> tuple[NDArray[np.bool_], tuple[NDArray[np.int64], NDArray[np.int64]]]:
    """Returns the entries that are reached, and each (entry, link) that may turn a packet back."""
    size, width = plan.link.shape[2:]
    link, next_tag = plan.link.reshape(-1, width), plan.next_tag.reshape(-1, width)
    end_sums, links = link_ends(plan.network).sum(axis=1), len(plan.network.links)
    reached = np.zeros(plan.link.shape[:3], dtype=bool)
    reached[0] = reached[:, list(senders)] = True
    flat, turning = reached.reshape(-1), [np.zeros(0, dtype=np.int64)]

    def follow(entries: NDArray[np.int64]) -> None:
        for choice in range(width):
            entry = entries[link[:, choice][entries] != NO_LINK]
            row, goal = _divmod(entry, size)
            _, node = _divmod(row, size)
            by, tag = link[:, choice][entry], next_tag[:, choice][entry].astype(np.int64)
            arrival = (tag * size + end_sums.take(by) - node) * size + goal
            flat[arrival] = True
            for onward in link.take(arrival, axis=0).T:
                back = np.flatnonzero(onward == by)
                turning.append(arrival[back] * links + by[back])

    fresh = np.flatnonzero(flat)
    while len(fresh):
        before = flat.copy()
        for start in range(0, len(fresh), _ENTRIES_PER_BATCH):
            follow(fresh[start : start + _ENTRIES_PER_BATCH])
        fresh = np.flatnonzero(flat ^ before)
    flat &= reduce(np.logical_or, (link[:, choice] != NO_LINK for choice in range(width)))
    turns = np.sort(np.concatenate(turning))  # np.unique hashes, which takes ten times as long.
    return reached, np.divmod(turns[np.diff(turns, prepend=-1) > 0], max(links, 1))


def _divmod(values: NDArray[Any], divisor: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """As np.divmod, but faster: NumPy vectorises only the quotient."""
    quotient = values // divisor
    return quotient, values - quotient * divisor


def _ranks(values: NDArray[Any], limit: int) -> tuple[NDArray[Any], int]:
    """Each value's place among the distinct ones, and their number. All are below `limit`."""
    if limit > 8 * len(values):
        distinct, ranks = np.unique(values, return_inverse=True)
        return ranks, len(distinct)
    present = np.zeros(limit, dtype=bool)
    present[values] = True
    return (np.cumsum(present, dtype=np.int32) - 1)[values], int(present.sum())


def plan_of(routes: Routes, wiring: Wiring, goals: Sequence[int]) -> Plan:
    """The tables that some switches' routes amount to."""
    size, kinds = len(wiring.dpids), routes.kinds
    width = max([1, *(len(kind.choices) for kind in kinds)])
    padded = [[*kind.choices, *[(0, SAME_TAG)] * (width - len(kind.choices))] for kind in kinds]
    choices = np.array(padded, dtype=np.int64).reshape(-1, width, 2)
    ports, rank = np.unique(choices[..., 0], return_inverse=True)
    rank = rank.reshape(-1, width)
    link_at = {end: link for link, cable in enumerate(wiring.cables) for end in cable}
    node_of = np.full(1 << 16, -1)
    node_of[list(goals)] = np.arange(size)

    own_tags = (int((keys & VLAN_BITS).max(initial=0)) for keys, _ in routes.rows.values())
    tags = 1 + max(int(choices[..., 1].max(initial=0)), max(own_tags, default=0) >> VLAN_SHIFT)
    link = np.full((tags, size, size, width), NO_LINK, dtype=np.int32)
    next_tag = np.zeros(link.shape, dtype=np.int16)
    splits = SplitsBuilder(tags, size)
    ranks = (tuple(rank for rank, _, _ in ranked_hops(kind.branches)) for kind in kinds)
    split_of_kind = np.array(list(map(splits.place_of, ranks)), dtype=np.int32)
    for dpid, (keys, kind) in routes.rows.items():
        if dpid in wiring.node_of:
            known = node_of[keys >> GOAL_SHIFT] >= 0
            keys, kind = keys[known], kind[known]
            tag = (keys & VLAN_BITS) >> VLAN_SHIFT
            entry = (tag, wiring.node_of[dpid], node_of[keys >> GOAL_SHIFT])
            links = [
                link_at.get(Port(dpid, p), DEAD_LINK) if p else NO_LINK for p in ports.tolist()
            ]
            to = choices[kind, :, 1]
            link[entry] = np.array(links, dtype=np.int32)[rank[kind]]
            next_tag[entry] = np.where(to == SAME_TAG, tag[:, None], to)
            splits.of_entry[entry] = split_of_kind[kind]
    return Plan(wiring.network, "found", link, next_tag, splits=splits.result())


def first_ports(routes: Routes, tag: int, goal: int) -> list[Port]:
    """Where each switch that has a route for this tag and destination sends first."""
    key = goal << GOAL_SHIFT | tag << VLAN_SHIFT
    return [
        Port(dpid, port)
        for dpid, (keys, kinds) in routes.rows.items()
        for kind in kinds[keys == key].tolist()
        for port, _ in routes.kinds[kind].choices[:1]
    ]


class Version:
    """Turns routes into tables under one version's VLAN ids, and back."""

    def __init__(self, codes: Codes, number: int) -> None:
        self._codes = codes
        self._first_vlan = codes.pipeline.vlan_id(number, 0)
        self.stamp = codes.of_value(codes.pipeline.stamping(number))

    def values(self, routes: Routes) -> NDArray[np.int32]:
        effects = (effect_of(kind, self._first_vlan) for kind in routes.kinds)
        return np.fromiter(map(self._codes.of_value, effects), np.int32)

    def table(self, routes: Routes, values: NDArray[np.int32], dpid: int) -> Table:
        table = Table()
        if dpid in routes.rows:
            keys, kinds = routes.rows[dpid]
            table = Table.of(keys + (self._first_vlan << VLAN_SHIFT), values[kinds])
        table.set(STAMP, self.stamp)
        return table

    def routes(self, tables: Mapping[int, Table], splitting: Container[int] = ()) -> Routes:
        """The confirmed routes of this version, less those for one ingress port. Except on the
        switches in `splitting`, one that splits is read as all of its hops in turn."""
        first, room = self._first_vlan, self._codes.pipeline.tags_per_version
        rows = {}
        for dpid, table in tables.items():
            keys, values = table.arrays()
            tag = ((keys & VLAN_BITS) >> VLAN_SHIFT) - first
            ours = (tag >= 0) & (tag < room) & (keys & PORT_BITS == 0) & (values != UNSURE)
            rows[dpid] = keys[ours] - (first << VLAN_SHIFT), values[ours]
        # A value's code serves as its place.
        uses = np.bincount(np.concatenate([[0], *(values for _, values in rows.values())]))
        kinds, split_values = [RouteKind(())] * len(uses), []
        for value in np.flatnonzero(uses)[1:].tolist():
            hops = self._codes.hops(value)
            if all(not vlan or 0 <= vlan - first < room for _, vlan in hops):
                kinds[value] = RouteKind(tuple(_as_choice(hop, first) for hop in hops))
                if splitting and has_splits(self._codes.effect(value)):
                    split_values.append(value)
        for dpid, (_, values) in rows.items():
            if split_values and dpid in splitting:
                for value in np.intersect1d(values, split_values).tolist():
                    values[values == value] = len(kinds)
                    kinds.append(_kind_with_splits(self._codes.effect(value), dpid, first))
        return Routes(rows, kinds)


def _as_choice(hop: tuple[int, int], first_vlan: int) -> tuple[int, int]:
    port, vlan_id = hop
    return port, vlan_id - first_vlan if vlan_id else SAME_TAG


@lru_cache(maxsize=1 << 16)
def _kind_with_splits(effect: Effect, dpid: int, first_vlan: int) -> RouteKind:
    def hop_of(actions: Actions) -> tuple[int, int]:
        hops = possible_outputs(Effect(actions))
        return _as_choice(hops[0], first_vlan) if hops else (0, SAME_TAG)

    branches = branches_in(effect.actions, dpid, hop_of)
    choices = tuple((port, tag) for _, port, tag in ranked_hops(branches))
    return RouteKind(choices, branches=branches, dpid=dpid)


@lru_cache(maxsize=1 << 16)
def effect_of(kind: RouteKind, first_vlan: int) -> Effect:
    """What a route's rule does, where tag 0 has the VLAN id `first_vlan`."""

    def bucket_of(port: int, tag: int) -> Bucket:
        send = output(IN_PORT if port == kind.in_port else port)
        return Bucket(port, (send,) if tag == SAME_TAG else (set_vlan(first_vlan + tag), send))

    if kind.branches:
        return Effect(actions_for(kind.branches, kind.dpid, bucket_of))
    return Effect(first_live([bucket_of(*choice) for choice in kind.choices]))


def example_routes(plan: Plan) -> Routes:
    """The plan's routes, for switches and ports that are numbered in the network's order."""
    network, nodes = plan.network, range(len(plan.network.nodes))
    ports = [count(1) for _ in nodes]
    cables = (Cable(*(Port(n, next(ports[n])) for n in (link.a, link.b))) for link in network.links)
    return routes_of(plan, list(cables), nodes, nodes)


def count_route_rules(plan: Plan) -> list[int]:
    """How many rules the controller would install on each switch for the plan's routes."""
    return [len(keys) for keys, _ in example_routes(plan).rows.values()]
