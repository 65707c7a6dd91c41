"""How much longer than the shortest path a plan's paths are, and must be."""

from __future__ import annotations

import math
from dataclasses import replace

from mtipfrr._errors import InputError
from mtipfrr.analysis._failure_sets import FailureSets
from mtipfrr.network._costs import exact_costs
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan
from mtipfrr.network._tree import links_between
from mtipfrr.traffic._loads import loads


def worst_stretch(plan: Plan) -> float:
    """The most that any pair's path exceeds the shortest, as a factor, with up to one failure."""
    nodes = range(len(plan.network.nodes))
    network = replace(plan.network, demands=tuple((a, b, 1.0) for a in nodes for b in nodes))
    failures = FailureSets(network, "all").elements
    return round(float(loads(replace(plan, network=network), failures).stretch.max()), 9)


def check_max_stretch(network: Network, limit: float) -> None:
    """Refuses a limit that the shortest way round some link exceeds."""
    costs, least, cause = exact_costs(network), 1.0, "no path is shorter than the shortest"
    for link_id, link in enumerate(network.links):
        around = links_between(network, costs, link.a, link.b, {link_id}) or ()
        if (stretch := sum(costs[k] for k in around) / costs[link_id]) > least:
            least, cause = stretch, f"the way round {network.link_name(link_id)} is longer"
    if limit < round(least, 9):
        fits = math.ceil(round(100 * least, 7)) / 100
        raise InputError(f"--max-stretch {limit:g}: {cause}; no plan stays below {fits:g}")
