"""The functions that `mtipfrr` exports."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from mtipfrr._errors import InputError
from mtipfrr.analysis import _verify
from mtipfrr.analysis._verdict import Verdict
from mtipfrr.network._graph import Network
from mtipfrr.network._plan import Plan
from mtipfrr.network._sources import from_networkx, read_network
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr.schemes._registry import default_scheme, make_plan

if TYPE_CHECKING:
    import networkx as nx


def load(
    source: str | Path | nx.Graph,
    *,
    weight: str | None = None,
    core: bool = False,
    groups: str | Path | None = None,
    underlay: str | Path | None = None,
) -> Network:
    """A Network from a NetworkX graph, or from anything that the commands take as TOPO."""
    options = ReadOptions(
        weight=weight, core=core, groups=str(groups or ""), underlay=str(underlay or "")
    )
    if isinstance(source, str | Path):
        return read_network(source, warnings.warn, options)
    return from_networkx(source, warnings.warn, options)


def plan(
    network: Network | str | Path | nx.Graph,
    scheme: str | None = None,
    *,
    topologies: int | None = None,
    seed: int = 0,
    exact: bool = False,
    availability: float | None = None,
    previous: Plan | None = None,
    tolerate: int | None = None,
) -> Plan:
    """Compute backup routes. The arguments are the flags of `mtipfrr plan`.

    The scheme layers keeps what it can of the `previous` plan.
    """
    resolved = network if isinstance(network, Network) else load(network)
    scheme = scheme or default_scheme(resolved.groups, resolved.underlay, availability, tolerate)
    if tolerate is not None and scheme != "detour":
        raise InputError("tolerate goes with the scheme detour")
    return make_plan(
        resolved,
        scheme,
        topologies=topologies,
        seed=seed,
        exact=exact,
        availability=availability,
        previous=previous,
        tolerate=tolerate,
    )


def verify(plan: Plan) -> Verdict:
    """Walk packets between all pairs of switches as each link, switch and group fails."""
    return _verify.verify(plan)
