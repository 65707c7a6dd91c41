"""A slow and obvious walker and verifier, which share no code with the real ones."""

from collections import Counter
from itertools import chain, combinations, permutations

import networkx as nx


def as_graph(network, without_links=()):
    graph = nx.empty_graph(len(network.nodes), nx.MultiGraph)
    for link_id, link in enumerate(network.links):
        if link_id not in without_links:
            graph.add_edge(link.a, link.b, weight=link.weight)
    return graph


def follow(plan, table, switch, goal, dead):
    tag, links, seen = 0, [], set()
    while switch != goal:
        if (tag, switch) in seen:
            return "looped", links
        seen.add((tag, switch))
        live = [choice for choice in table.get((tag, switch, goal), ()) if choice[0] not in dead]
        if not live:
            return "dropped", links
        links.append(live[0][0])
        switch, tag = plan.network.links[live[0][0]].other(switch), live[0][1]
    return "delivered", links


def table_of(plan):
    table = {}
    for tag, switch, goal, _, link, next_tag in plan.rows():
        table.setdefault((tag, switch, goal), []).append((link, next_tag))
    return table


def cost_of(network, links):
    return sum(network.links[link].weight for link in links)


def count_outcomes(plan, failures=None):
    """`failures` holds (dead links, dead switches). By default each fails by itself."""
    network, table = plan.network, table_of(plan)
    nodes = range(len(network.nodes))
    if failures is None:
        failures = [({link}, ()) for link in range(len(network.links))]
        failures += [((), {node}) for node in nodes]
    counts = Counter()
    normal = {pair: follow(plan, table, *pair, ())[1] for pair in permutations(nodes, 2)}
    for dead_links, dead_nodes in failures:
        dead = {*dead_links, *(link for node in dead_nodes for _, link in network.adjacency[node])}
        parts = nx.connected_components(as_graph(network, dead))
        reachable = {node: part for part in parts for node in part}
        for (source, goal), usual_links in normal.items():
            if source in dead_nodes:
                continue
            outcome, links = follow(plan, table, source, goal, dead)
            if goal not in reachable[source]:
                counts["looped_unrecoverable"] += outcome == "looped"
                continue
            counts["recoverable"] += 1
            counts[outcome] += 1
            if outcome == "delivered" and links != usual_links:
                counts["rerouted"] += 1
                counts["stretch"] += cost_of(network, links) / cost_of(network, usual_links)
    return counts


def misses(plan, failures):
    counts = count_outcomes(plan, failures)
    return counts["dropped"] + counts["looped"] + counts["looped_unrecoverable"]


def all_ways(plan, switch, goal, dead, tag=0, seen=()):
    """Yields (outcome, links, share) for every way that some hash takes."""
    if switch == goal or (tag, switch) in seen:
        yield "delivered" if switch == goal else "looped", [], 1
        return
    branches = plan.branches(tag, switch, goal)
    for branch in branches:
        part = branch.share / sum(own.share for own in branches)
        live = [[hop for hop in hops if hop[0] not in dead] for hops in branch.choices]
        hops = next((hops for hops in live if hops), [])
        if not hops:
            yield "dropped", [], part
        for link, next_tag, share in hops:
            peer, share = plan.network.links[link].other(switch), share / sum(h[2] for h in hops)
            onward = all_ways(plan, peer, goal, dead, next_tag, (*seen, (tag, switch)))
            yield from ((end, [link, *links], part * share * rest) for end, links, rest in onward)


def defeats(plan, failures):
    """Those sets of dead links under which some hash loops, or is lost though a path is left."""
    found = []
    for dead in failures:
        parts = nx.connected_components(as_graph(plan.network, dead))
        reachable = {node: part for part in parts for node in part}
        for source, goal in permutations(reachable, 2):
            allowed = {"delivered"} if goal in reachable[source] else {"dropped"}
            if {outcome for outcome, _, _ in all_ways(plan, source, goal, dead)} != allowed:
                found.append(dead)
                break
    return found


def failures_of(network, links_at_once=1):
    """The dead links for each switch, and each set of up to so many."""
    sets = (combinations(range(len(network.links)), n) for n in range(links_at_once + 1))
    return [*chain(*sets), *([link for _, link in pairs] for pairs in network.adjacency)]
