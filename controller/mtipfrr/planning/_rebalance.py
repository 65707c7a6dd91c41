"""A balanced plan for the traffic that a running network carries."""

from __future__ import annotations

from dataclasses import replace

from mtipfrr._errors import InputError
from mtipfrr.analysis._verify import verify
from mtipfrr.network._plan import Plan
from mtipfrr.planning._questions import Balance, Balanced
from mtipfrr.traffic._balance import balance, can_balance
from mtipfrr.traffic._loads import loads, survivable


def rebalanced(question: Balance) -> Balanced:
    snapshot, wiring = question
    recipe = snapshot.job.recipe
    network = snapshot.with_traffic(recipe.network_of(wiring), wiring)
    network = replace(network, endpoints=frozenset())  # A host may appear anywhere.
    in_force = replace(snapshot.plan_in_force(), network=network)
    if not network.demands:
        return Balanced(in_force, 0.0, 0.0)
    if not can_balance(network):
        raise InputError("this network is too large for a balanced plan; see load --optimize")
    tolerate = recipe.tolerate if recipe.scheme == "detour" else None
    plan = balance(network, seed=recipe.seed, tolerate=tolerate, or_switches=recipe.or_switches)
    if recipe.tags and plan.tags > recipe.tags:
        raise InputError(f"vlan_ids has room for {recipe.tags} tags; the plan needs {plan.tags}")
    if not verify(plan).ok:
        raise InputError("the balanced plan does not pass the proof")
    failures = survivable(network, "links")

    def worst(own: Plan) -> float:
        return float(loads(own, failures).utilization.max())

    return Balanced(
        replace(plan, network=replace(network, demands=())), worst(in_force), worst(plan)
    )
