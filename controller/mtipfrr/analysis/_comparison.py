"""The figures by which schemes are compared, in `compare`, `study` and the library."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from statistics import fmean
from typing import NamedTuple

import numpy as np

from mtipfrr._errors import InputError
from mtipfrr.analysis._cases import Cases, Measured, Row, Tally, margin_of_ratio
from mtipfrr.analysis._failure_sets import FailureSets
from mtipfrr.analysis._metrics import relative_path_length
from mtipfrr.analysis._verify import verify
from mtipfrr.dataplane._compile import count_route_rules
from mtipfrr.network._arrays import Floats
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._plan import Plan

KINDS = {
    "links": ("link", "links"),
    "nodes": ("switch", "switches"),
    "all": ("link or switch", "links or switches"),
    "groups": ("group", "groups"),
}
_OF_THE_PLAN = ("topologies", "rules", "most_rules", "seconds", "no_failure_stretch")
_NAMING = ("network", "scheme", "kind", "failures")
_FIRST_COLUMNS = {*_NAMING, "sets", "exhaustive", "affected", "coverage", "looped"}
_FIRST_COLUMNS |= {"mean_stretch", "max_stretch", "topologies", "rules", "most_rules", "seconds"}
_MOST_SETS, _FEWEST_SETS, _PACKETS_TO_WALK, _USUAL_HOPS = 5000, 100, 4_000_000, 4


class Extras(NamedTuple):
    """What a comparison may want besides."""

    peaks: Callable[[Plan, Sequence[Group]], Floats] | None = None  # of utilisation, by failure
    on_packets: Callable[[str, int, Measured], None] | None = None  # with their kind and number


def measure(
    make: Callable[[], Plan],
    sizes: Sequence[int],
    samples: int | None = None,
    seed: int = 0,
    extras: Extras | None = None,
) -> Row:
    """Figures over all single failures; and in `cases`, for each kind and number of failures."""
    began = time.perf_counter()
    plan = make()
    seconds = time.perf_counter() - began
    verdict, rules = verify(plan, tolerate=1), count_route_rules(plan)
    cases = Cases(plan) if sizes else None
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
        "no_failure_stretch": cases.no_failure_stretch() if cases else None,
        **plan.facts,
        "cases": list(_cases(cases, sizes, samples, seed, extras or Extras())) if cases else [],
    }


def measure_or_explain(
    make: Callable[[], Plan],
    sizes: Sequence[int],
    samples: int | None = None,
    seed: int = 0,
    extras: Extras | None = None,
) -> Row:
    """As `measure`, but a refusal becomes a row with an `error`, so that a long run goes on."""
    try:
        return measure(make, sizes, samples, seed, extras)
    except InputError as error:
        return {"error": str(error), "cases": []}


def _cases(
    cases: Cases, sizes: Sequence[int], samples: int | None, seed: int, extras: Extras
) -> Iterator[Row]:
    network = cases.plan.network
    present = {
        "links": len(network.links),
        "nodes": len(network.nodes),
        "groups": len(network.groups),
    }
    present["all"] = present["links"] + present["nodes"]
    for kind, size in product(KINDS, sorted(sizes)):
        if size > present[kind] or (kind, size) == ("all", 1):  # Two other rows have those.
            continue
        sets, tally = FailureSets(network, kind), Tally()
        most = samples or _affordable(network, size / present[kind])
        chosen, exhaustive = sets.choose(size, most, seed, adjacent=False)
        failures = list(map(sets.together, chosen))
        share_tried = len(chosen) / math.comb(present[kind], size)
        for counts, measured in cases.walk(failures):
            tally.add(counts, measured)
            if extras.on_packets:
                extras.on_packets(kind, size, measured)
        row = {"kind": kind, "failures": size, "sets": len(chosen), "exhaustive": exhaustive}
        row |= tally.figures(share_tried)
        if extras.peaks and network.has_traffic:
            row |= load_figures(extras.peaks(cases.plan, failures), share_tried)
        yield {**row, "stretch_cdf": tally.cdf()}


def load_figures(peaks: Floats, share_tried: float) -> Row:
    """Of the busiest link's utilisation under each set of failures."""
    return {
        "worst_utilization": float(peaks.max()),
        "mean_utilization": float(peaks.mean()),
        "mean_utilization_ci95": margin_of_ratio(peaks, np.ones(len(peaks)), share_tried),
    }


def _affordable(network: Network, share_dead: float) -> int:
    """The sets to try. The plan has no say, so that every scheme meets the same ones."""
    packets_hit = len(network.nodes) ** 2 * min(1, _USUAL_HOPS * share_dead)
    return min(max(int(_PACKETS_TO_WALK / packets_hit), _FEWEST_SETS), _MOST_SETS)


def case_rows(runs: Iterable[Row], *, with_cdf: bool = False) -> list[Row]:
    """One row for each network, scheme, and kind and number of failures."""
    rows = []
    for run in runs:
        names = {key: run[key] for key in ("network", "scheme")}
        if "error" in run:
            rows.append({**names, "error": run["error"]})
        for case in run["cases"]:
            row = {**names, **case, **{key: run.get(key) for key in _OF_THE_PLAN}}
            # Released columns keep their places.
            keys = sorted(row, key=lambda key: key not in _FIRST_COLUMNS)
            rows.append({key: row[key] for key in keys if with_cdf or key != "stretch_cdf"})
    return rows


def pooled(runs: Sequence[Row], name: str) -> list[Row]:
    """As `case_rows`, over several networks: counts are summed, each worst is the worst of all, and
    the rest are means. A network counts only if every scheme that planned any planned it.
    """
    working = {run["scheme"] for run in runs if "error" not in run}
    unfair = {run["network"] for run in runs if "error" in run and run["scheme"] in working}
    fair = (run for run in runs if run["scheme"] in working and run["network"] not in unfair)
    alike = defaultdict(list)
    for row in case_rows(fair, with_cdf=True):
        alike[row["scheme"], row["kind"], row["failures"]].append(row)
    pools = []
    for rows in alike.values():
        keys = dict.fromkeys(key for row in rows for key in row if key not in _NAMING)
        pools.append({**rows[0], "network": name, **{key: _pool(rows, key) for key in keys}})
    return pools


def _pool(rows: Sequence[Row], key: str) -> object:
    values = [row[key] for row in rows if row.get(key) is not None]
    if not values:
        return None
    if key in ("sets", "affected", "looped"):
        return sum(values)
    if key == "exhaustive":
        return all(values)
    if key == "stretch_cdf":
        return np.mean(values, axis=0).tolist()
    if key.endswith("_ci95"):  # The networks' samples are independent.
        means = sum(row.get(key.removesuffix("_ci95")) is not None for row in rows)
        return math.hypot(*values) / means
    return max(values) if key.startswith(("max_", "worst_")) else fmean(values)


def percent(share: float | None) -> str | None:
    """A share as text, which reads 100.0% only if nothing at all is missing."""
    return None if share is None else f"{share if share == 1 else min(share, 0.999):.1%}"
