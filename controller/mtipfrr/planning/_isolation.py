"""What each backup topology leaves out, worked out from tables that came with no description."""

from __future__ import annotations

import numpy as np

from mtipfrr.network._plan import NO_LINK, Plan, Topology, link_ends


def topologies_of(plan: Plan) -> tuple[Topology, ...]:
    """Returns, for each backup tag, those of the links and switches that it detours round which
    it never uses. The plan must hold only the entries that packets reach, as switches do."""
    if plan.link.shape[-1] < 2:
        return ()
    ends = link_ends(plan.network)
    node, goal = np.nonzero(plan.link[0, :, :, 1] != NO_LINK)
    avoided, detour_tag = plan.link[0, node, goal, 0], plan.next_tag[0, node, goal, 1]
    topologies = []
    for tag in range(1, plan.tags):
        first_links = plan.link[tag, :, :, 0]
        used_links = set(np.unique(first_links).tolist())
        passed_nodes = set(np.flatnonzero((first_links != NO_LINK).any(axis=1)).tolist())
        own = detour_tag == tag
        links = set(avoided[own].tolist())
        next_nodes = ends[avoided[own]].sum(axis=1) - node[own]
        nodes = set(next_nodes[next_nodes != goal[own]].tolist()) - passed_nodes
        restricted = {link for link in used_links if not nodes.isdisjoint(ends[link].tolist())}
        topologies.append(Topology(*map(frozenset, (nodes, links - used_links, restricted))))
    return tuple(topologies)
