"""The functions that `mtipfrr` exports."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mtipfrr._errors import InputError
from mtipfrr.analysis import _verify
from mtipfrr.analysis._comparison import Extras, case_rows, measure_or_explain
from mtipfrr.analysis._traces import named_trace, traces
from mtipfrr.analysis._verdict import Miss, Verdict
from mtipfrr.analysis._what_if import Totals, sweep
from mtipfrr.dataplane._compile import count_route_rules
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._impact import FailureImpact
from mtipfrr.network._names import Names
from mtipfrr.network._plan import Plan
from mtipfrr.network._sources import from_networkx, read_network, read_networks
from mtipfrr.network.formats._draft import WITH_HOSTS, ReadOptions
from mtipfrr.schemes._registry import DEFAULT_TOLERATE, check_scheme, default_scheme, make_plan
from mtipfrr.traffic._demands import with_traffic
from mtipfrr.traffic._loads import loads, peaks
from mtipfrr.traffic._multipath import with_multipath

if TYPE_CHECKING:
    import networkx as nx


def load(
    source: str | Path | nx.Graph,
    *,
    weight: str | None = None,
    core: bool = False,
    groups: str | Path | None = None,
    underlay: str | Path | None = None,
    demands: str | Path | None = None,
    capacity: float | None = None,
    endpoints: bool | str = False,
    ends: str | None = None,
) -> Network:
    """A Network from a NetworkX graph, or from anything that the commands take as TOPO."""
    options = ReadOptions(
        weight=weight,
        core=core,
        groups=str(groups or ""),
        underlay=str(underlay or ""),
        demands=str(demands or ""),
        capacity=capacity,
        endpoints=WITH_HOSTS if endpoints is True else endpoints or None,
        ends=ends,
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
    multipath: bool = False,
    or_switches: bool = False,
) -> Plan:
    """Compute backup routes. The arguments are the flags of `mtipfrr plan`.

    The scheme layers keeps what it can of the `previous` plan.
    """
    resolved = network if isinstance(network, Network) else load(network)
    deep = tolerate or or_switches
    scheme = scheme or default_scheme(resolved.groups, resolved.underlay, availability, deep)
    if (tolerate is not None or or_switches) and scheme != "detour":
        raise InputError(
            f"{'or_switches' if or_switches else 'tolerate'} goes with the scheme detour"
        )
    made = make_plan(
        resolved,
        scheme,
        topologies=topologies,
        seed=seed,
        exact=exact,
        availability=availability,
        previous=previous,
        tolerate=tolerate,
        or_switches=or_switches,
    )
    return with_multipath(made) if multipath else made


def verify(
    plan: Plan,
    *,
    tolerate: int | None = None,
    fail: str | Iterable[str] | None = None,
    failures: int | None = None,
    kind: str = "links",
    samples: int | None = None,
    seed: int = 0,
    or_switches: bool = False,
) -> Verdict:
    """Walk packets between all pairs of switches. The arguments are the flags of `mtipfrr verify`.

    By default each link, switch and group fails, and any dead links that the plan promises.
    """
    if or_switches and tolerate is None:
        tolerate = DEFAULT_TOLERATE
    if sum(option is not None for option in (tolerate, fail, failures)) > 1:
        raise InputError("give one of tolerate, fail and failures")
    if fail is not None:
        impact, failure = FailureImpact(plan), _failure(plan, fail)
        totals = Totals.of(impact.count_sets([[failure]]))
        return totals.verdict(1, traces(plan, impact, failure, int(not totals.ok)))
    if failures is not None:
        _check_counts(failures, samples)
        found = sweep(plan, failures, kind, limit=samples, seed=seed)
        defeats = [found.smallest_defeat.miss] if found.smallest_defeat else []
        misses = [] if found.totals.ok else defeats
        return replace(found.totals.verdict(found.sets, misses), exhaustive=found.exhaustive)
    return _verify.verify(plan, tolerate=tolerate, or_switches=or_switches)


def trace(plan: Plan, source: str, destination: str, fail: str | Iterable[str] = ()) -> Miss:
    """One packet's `outcome`, `path` and `tags`, with the things in `fail` down.

    If the plan splits, `paths` has every way, each with those fields and its `share`.
    """
    network, failure = plan.network, _failure(plan, fail)
    ends = (network.node_id(str(name)) for name in (source, destination))
    return named_trace(plan, failure.name, network.links_lost(failure), *ends)


def count_rules(plan: Plan) -> dict[str, int]:
    """The route rules that the controller installs on each switch, in the mode protect."""
    return dict(zip(plan.network.nodes, count_route_rules(plan), strict=True))


def utilization(plan: Plan, fail: str | Iterable[str] = ()) -> list[tuple[float, float]]:
    """For each link, the share of its capacity that the demands take from a to b, and back."""
    network = with_traffic(plan.network, warnings.warn, demands=None, total=None, seed=0)
    shares = loads(replace(plan, network=network), [_failure(plan, fail)]).utilization[1].tolist()
    return list(zip(shares[::2], shares[1::2], strict=True))


def compare(
    networks: str | Iterable[str] | Mapping[str, Network | str | Path | nx.Graph],
    schemes: Iterable[str | Callable[[Network], Plan]],
    *,
    failures: Iterable[int] = (1,),
    tolerate: int | None = None,
    samples: int | None = None,
    seed: int = 0,
    multipath: bool = False,
    or_switches: bool = False,
) -> list[dict[str, Any]]:
    """The rows of `mtipfrr compare --csv`. A scheme may be a function too."""
    sizes, chosen = list(failures), [s if callable(s) else check_scheme(s) for s in schemes]
    _check_counts(*sizes, samples)
    if not isinstance(networks, Mapping):
        networks = read_networks([networks] if isinstance(networks, str) else map(str, networks))

    def make(network: Network, scheme: str | Callable[[Network], Plan]) -> Plan:
        if callable(scheme):
            made = scheme(network)
        else:
            made = make_plan(network, scheme, seed=seed, tolerate=tolerate, or_switches=or_switches)
        return with_multipath(made) if multipath else made

    runs = []
    for name, source in networks.items():
        network = source if isinstance(source, Network) else load(source)
        for scheme in chosen:
            label = getattr(scheme, "__name__", repr(scheme)) if callable(scheme) else scheme
            run = measure_or_explain(
                partial(make, network, scheme), sizes, samples, seed, Extras(peaks)
            )
            runs.append({"network": name, "scheme": label, **run})
    return case_rows(runs)


def _failure(plan: Plan, fail: str | Iterable[str]) -> Group:
    names = [fail] if isinstance(fail, str) else list(map(str, fail))
    return Names(plan.network).scenario(names) if names else Group("")


def _check_counts(*counts: int | None) -> None:
    if any(count is not None and count < 1 for count in counts):
        raise InputError("failures and samples must be at least 1")
