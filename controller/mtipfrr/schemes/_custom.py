"""A researcher's own scheme: run it, and check what it returns."""

from __future__ import annotations

import inspect
from dataclasses import replace

from mtipfrr._errors import InputError, blame
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan, table_fault
from mtipfrr.schemes._registry import load_function


def run_custom(network: Network, name: str, topologies: int | None, seed: int) -> Plan:
    """The function gets `topologies` and `seed` if it has parameters of those names."""
    function, path = load_function(name), name.rpartition(":")[0]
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
