"""The figures by which schemes are compared, in `compare`, `study` and the library."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from statistics import fmean
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr.analysis._failure_sets import FailureSets
from mtipfrr.analysis._metrics import relative_path_length
from mtipfrr.analysis._verify import verify
from mtipfrr.analysis._what_if import Totals
from mtipfrr.dataplane._compile import count_route_rules
from mtipfrr.network._graph import Network
from mtipfrr.network._impact import FailureImpact
from mtipfrr.network._plan import Plan

Row = dict[str, Any]

KINDS = {"links": ("link", "links"), "nodes": ("switch", "switches"), "groups": ("group", "groups")}
_OF_THE_PLAN = ("topologies", "rules", "most_rules", "seconds")
_MOST_SETS, _FEWEST_SETS, _PACKETS_TO_WALK, _USUAL_HOPS = 5000, 100, 4_000_000, 4


def measure(
    make: Callable[[], Plan], sizes: Sequence[int], samples: int | None = None, seed: int = 0
) -> Row:
    """Figures over all single failures; and in `cases`, for each kind and number of failures."""
    began = time.perf_counter()
    plan = make()
    seconds = time.perf_counter() - began
    verdict, rules = verify(plan, tolerate=1), count_route_rules(plan)
    return {
        "topologies": plan.tags - 1,
        "coverage": verdict.coverage,
        "looped": verdict.looped + verdict.looped_unrecoverable,
        "mean_stretch": verdict.mean_stretch,
        "max_stretch": verdict.max_stretch,
        "relative_path_length": relative_path_length(plan),
        "rules": sum(rules),
        "most_rules": max(rules),
        "seconds": seconds,
        **plan.facts,
        "cases": list(_cases(plan, sizes, samples, seed)) if sizes else [],
    }


def measure_or_explain(
    make: Callable[[], Plan], sizes: Sequence[int], samples: int | None = None, seed: int = 0
) -> Row:
    """As `measure`, but a refusal becomes a row with an `error`, so that a long run goes on."""
    try:
        return measure(make, sizes, samples, seed)
    except InputError as error:
        return {"error": str(error), "cases": []}


def _cases(plan: Plan, sizes: Sequence[int], samples: int | None, seed: int) -> Iterator[Row]:
    network, impact = plan.network, FailureImpact(plan)
    present = {"links": network.links, "nodes": network.nodes, "groups": network.groups}
    for kind, size in product(KINDS, sorted(sizes)):
        if size <= len(present[kind]):
            sets = FailureSets(network, kind)
            most = samples or _affordable(network, size / len(sets.elements))
            chosen, exhaustive = sets.choose(size, most, seed, adjacent=False)
            totals = Totals.of(impact.count_sets([sets.elements[i] for i in c] for c in chosen))
            yield {
                "kind": kind,
                "failures": size,
                "sets": len(chosen),
                "exhaustive": exhaustive,
                "affected": totals.affected,
                "coverage": totals.coverage if totals.affected else None,
                "looped": totals.looped + totals.looped_unrecoverable,
                "mean_stretch": totals.mean_stretch,
                "max_stretch": totals.max_stretch,
            }


def _affordable(network: Network, share_dead: float) -> int:
    """The sets to try. The plan has no say, so that every scheme meets the same ones."""
    packets_hit = len(network.nodes) ** 2 * min(1, _USUAL_HOPS * share_dead)
    return min(max(int(_PACKETS_TO_WALK / packets_hit), _FEWEST_SETS), _MOST_SETS)


def case_rows(runs: Iterable[Row]) -> list[Row]:
    """One row for each network, scheme, and kind and number of failures."""
    rows = []
    for run in runs:
        names = {key: run[key] for key in ("network", "scheme")}
        if "error" in run:
            rows.append({**names, "error": run["error"]})
        rows += ({**names, **case, **{k: run[k] for k in _OF_THE_PLAN}} for case in run["cases"])
    return rows


def pooled(runs: Sequence[Row], name: str) -> list[Row]:
    """As `case_rows`, over several networks: counts are summed, the worst stretch is the worst of
    all, and the rest are means. A network counts only if every scheme that planned any planned it.
    """
    working = {run["scheme"] for run in runs if "error" not in run}
    unfair = {run["network"] for run in runs if "error" in run and run["scheme"] in working}
    alike = defaultdict(list)
    for row in case_rows(r for r in runs if r["scheme"] in working and r["network"] not in unfair):
        alike[row["scheme"], row["kind"], row["failures"]].append(row)
    ways: dict[str, Callable[[list[Any]], object]] = {
        "sets": sum,
        "exhaustive": all,
        "affected": sum,
        "coverage": fmean,
        "looped": sum,
        "mean_stretch": fmean,
        "max_stretch": max,
        **dict.fromkeys(_OF_THE_PLAN, fmean),
    }
    pools = []
    for rows in alike.values():
        values = {key: [row[key] for row in rows if row[key] is not None] for key in ways}
        figures = {key: ways[key](own) if own else None for key, own in values.items()}
        pools.append({**rows[0], "network": name, **figures})
    return pools


def percent(share: float | None) -> str | None:
    """A share as text, which reads 100.0% only if nothing at all is missing."""
    return None if share is None else f"{share if share == 1 else min(share, 0.999):.1%}"
