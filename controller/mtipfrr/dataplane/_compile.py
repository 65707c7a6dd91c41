"""Plan -> the route table and fast-failover groups of each switch."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import count

import numpy as np
from numpy.typing import NDArray

from mtipfrr.dataplane._pipeline import Pipeline, route_key
from mtipfrr.dataplane._rules import (
    IN_PORT,
    Action,
    Bucket,
    Effect,
    Entries,
    FailoverGroup,
    output,
    set_vlan,
)
from mtipfrr.dataplane._wiring import Cable, Port, Wiring
from mtipfrr.network._plan import NO_LINK, Plan, link_ends

# One switch's routes, a row each: tag, destination node, ingress port, then (port, next tag) for
# each choice. Port 0 is no port. Rows name no version, and are cheap to pass between processes.
RouteRows = NDArray[np.int64]


def route_rows(plan: Plan, cables: Sequence[Cable], dpids: Sequence[int]) -> dict[int, RouteRows]:
    """The entries that some packet can reach, for each node's datapath id.

    A switch drops a packet that is sent out of the port it came in on, unless the action says
    IN_PORT. So an entry that may turn a packet back gets a second row for that ingress port.
    """
    ends = link_ends(plan.network)
    ports = np.array([(cable.a.number, cable.b.number) for cable in cables] + [(0, 0)])
    reached = np.zeros(plan.link.shape[:3], dtype=bool)
    turns_back = np.zeros(plan.link.shape, dtype=bool)
    fresh = reached.copy()
    fresh[0] = True
    while fresh.any():
        reached |= fresh
        tag, switch, goal, choice = np.nonzero(fresh[..., None] & (plan.link != NO_LINK))
        link = plan.link[tag, switch, goal, choice]
        arrival = (plan.next_tag[tag, switch, goal, choice], ends[link].sum(axis=1) - switch, goal)
        packet, back = np.nonzero(plan.link[arrival] == link[:, None])
        turns_back[(*(axis[packet] for axis in arrival), back)] = True
        fresh = np.zeros_like(reached)
        fresh[arrival] = True
        fresh &= ~reached

    rows = {}
    for node, dpid in enumerate(dpids):
        links = plan.link[:, node]
        port = np.where(ends[links, 0] == node, ports[links, 0], ports[links, 1])
        choices = np.stack([port, plan.next_tag[:, node]], axis=-1).reshape(*links.shape[:2], -1)
        tag, goal = np.nonzero(reached[:, node] & port.any(axis=-1))
        plain = np.column_stack([tag, goal, np.zeros_like(tag), choices[tag, goal]])
        tag, goal, choice = np.nonzero(turns_back[:, node])
        turning = np.column_stack([tag, goal, port[tag, goal, choice], choices[tag, goal]])
        both = np.concatenate([plain, turning]).astype(np.int64)
        # Normal routes go first, so that a full table costs backup routes.
        rows[dpid] = both[np.argsort(both[:, 0], kind="stable")]
    return rows


def route_rules(
    pipeline: Pipeline,
    version: int,
    wiring: Wiring,
    rows: RouteRows,
    dead_ports: Collection[int] | None = None,
) -> Entries:
    """One switch's rules and groups.

    For a switch that has no fast-failover groups, pass its `dead_ports`: each rule then takes
    its first live choice.
    """
    entries: Entries = {}
    effects: dict[tuple[int, ...], Effect] = {}
    vlan_base, table, dpids = pipeline.vlan_id(version, 0), pipeline.route, wiring.dpids
    groups = 0
    for tag, goal, in_port, *choices in rows.tolist():
        signature = (tag, in_port, *choices)
        effect = effects.get(signature)
        if effect is None:
            buckets = tuple(
                Bucket(port, _forward(port, in_port, None if to == tag else vlan_base + to))
                for port, to in zip(choices[::2], choices[1::2], strict=True)
                if port and port not in (dead_ports or ())
            )
            if len(buckets) > 1 and dead_ports is None:
                group_id = pipeline.group_id(version, groups)
                groups += 1
                entries[group_id] = FailoverGroup(buckets)
                effect = Effect((Action("group", group_id),))
            else:
                effect = Effect(buckets[0].actions if buckets else ())
            effects[signature] = effect
        entries[route_key(table, vlan_base + tag, dpids[goal], in_port)] = effect
    return entries


def _forward(port: int, in_port: int, new_vlan: int | None) -> tuple[Action, ...]:
    send = output(IN_PORT if port == in_port else port)
    return (send,) if new_vlan is None else (set_vlan(new_vlan), send)


def count_route_rules(plan: Plan) -> list[int]:
    """How many the controller would install on each switch."""
    network = plan.network
    ports = [count(1) for _ in network.nodes]
    cables = (Cable(*(Port(n, next(ports[n])) for n in (link.a, link.b))) for link in network.links)
    return [len(rows) for rows in route_rows(plan, list(cables), range(len(ports))).values()]
