"""Relaxed MRC for shared-risk groups."""

from __future__ import annotations

import random

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._plan import Plan, check_table_size
from mtipfrr.schemes.shared_risk._cover import Cover, Isolation


def srg(network: Network, *, topologies: int | None = None, seed: int = 0) -> Plan:
    """Returns a plan whose backup topologies isolate each shared-risk group and each switch.

    Fill one topology after another with line cards, conduits, groups of switches, and then single
    switches. A packet that meets a further failure moves to a higher topology.

    With g groups and k topologies it costs O(k (g + n) m), and the routes. Čičić et al.,
    "Relaxed Multiple Routing Configurations", Algorithm 3 and section V.D.
    """
    cover, rng = Cover(network), random.Random(seed)
    groups = sorted(network.risks, key=lambda group: _kind(network, group))
    needs = [need for group in groups if (need := cover.need(group))]
    needs += cover.switches(sorted(range(len(network.nodes)), key=lambda _: rng.random()))
    found: list[Isolation] = []
    for need in needs:
        cover.place(found, need)
    if topologies is not None and needs:
        check_table_size(network, topologies)
        if len(found) > topologies:
            raise InputError(
                f"srg cannot isolate every group and switch with {topologies} topologies; "
                f"it finds {len(found)}"
            )
        spread: list[Isolation] = [{} for _ in range(topologies)]
        for turn, need in enumerate(needs):
            cover.place(spread, need, turn)
        spare: list[Isolation] = [{} for _ in range(topologies - len(found))]
        found = spread if len(spread) == topologies else found + spare
    return cover.to_plan("srg", found, {"groups": len(groups)})


def _kind(network: Network, group: Group) -> int:
    """0 for a line card, whose links meet at one switch; 1 for a conduit; 2 for the rest."""
    if group.nodes or not group.links:
        return 2
    ends = ({network.links[link].a, network.links[link].b} for link in group.links)
    return 0 if set.intersection(*ends) else 1
