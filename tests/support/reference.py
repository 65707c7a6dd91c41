"""A slow and obvious verifier, to hold the real one against."""

from collections import Counter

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


def count_outcomes(plan, failures=None):
    """`failures` holds (dead links, dead switches). By default each fails by itself."""
    network, table = plan.network, table_of(plan)
    nodes = range(len(network.nodes))
    if failures is None:
        failures = [({link}, ()) for link in range(len(network.links))]
        failures += [((), {node}) for node in nodes]
    counts = Counter()
    for dead_links, dead_nodes in failures:
        dead = {*dead_links, *(link for node in dead_nodes for _, link in network.adjacency[node])}
        graph = as_graph(network, dead)
        for source in set(nodes) - set(dead_nodes):
            reachable = nx.node_connected_component(graph, source)
            for goal in set(nodes) - {source}:
                outcome, links = follow(plan, table, source, goal, dead)
                if goal not in reachable:
                    counts["looped_unrecoverable"] += outcome == "looped"
                    continue
                counts.update(["recoverable", outcome])
                normal = follow(plan, table, source, goal, ())[1]
                if outcome == "delivered" and links != normal:
                    cost, usual = (sum(network.links[i].weight for i in p) for p in (links, normal))
                    counts.update(rerouted=1, stretch=cost / usual)
    return counts
