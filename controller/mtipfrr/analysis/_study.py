"""A study: schemes run on pools of generated or real networks."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from statistics import fmean, stdev
from typing import Any, NamedTuple

from mtipfrr._errors import InputError
from mtipfrr.analysis._cases import Row
from mtipfrr.analysis._comparison import measure
from mtipfrr.analysis._metrics import shape
from mtipfrr.network._blocks import is_biconnected
from mtipfrr.network._generate import generate, reweighted
from mtipfrr.network._graph import Network
from mtipfrr.schemes._registry import make_plan

_FIRST_METRICS = (  # which every line of a journal has
    *("topologies", "lower_bound", "relative_path_length", "mean_stretch", "coverage"),
    *("partition_failures", "heterogeneity", "centralisation", "clustering", "seconds"),
)
METRICS = (*_FIRST_METRICS, "looped", "max_stretch", "rules", "switches")


class Job(NamedTuple):
    """One run of a study: a scheme on a network.

    A pool of real networks has its TOPO as `model`, and no size.
    """

    model: str
    parameters: str  # such as "beta=0.6 p=0.2"
    m: int | None
    nodes: int | None
    scheme: str
    seed: int
    # A journal's line may lack the rest.
    weights: str = "unit"
    tolerate: int | None = None
    failures: str = ""  # such as "1 2 3"
    samples: int | None = None
    real: str = ""  # a real network's name
    digest: str = ""  # which changes with its file
    or_switches: bool = False


def run_job(job: Job, real: Network | None = None) -> Row:
    if job.nodes and job.m:
        values = {name: float(v) for name, v in (p.split("=") for p in job.parameters.split())}
        network = generate(job.model, job.nodes, job.m, job.seed, values, job.weights)
    else:
        assert real
        network = reweighted(real, job.weights, job.seed)
    make = partial(
        make_plan,
        network,
        job.scheme,
        seed=job.seed,
        tolerate=job.tolerate,
        or_switches=job.or_switches,
    )
    try:
        run = measure(make, list(map(int, job.failures.split())), job.samples, job.seed)
    except InputError as error:
        raise InputError(f"{job.real or job.model}, seed {job.seed}: {error}") from None
    run |= {**shape(network), "switches": len(network.nodes)}
    return {
        **job._asdict(),
        "biconnected": is_biconnected(network),
        **{metric: run.get(metric) for metric in METRICS},
        "seconds": round(run["seconds"], 3),
        "most_rules": run["most_rules"],
        "no_failure_stretch": run["no_failure_stretch"],
        "cases": run["cases"],
    }


def job_of(row: Row) -> Job:
    return Job(**{field: row[field] for field in Job._fields if field in row})


def pools(rows: Iterable[Row]) -> dict[tuple[Any, ...], list[Row]]:
    """The rows by (model, parameters, m, nodes), in that order."""
    found = defaultdict(list)
    for row in rows:
        job = job_of(row)
        found[job.model, job.parameters, job.m, job.nodes].append(row)

    def order(pool: tuple[Any, ...]) -> tuple[str, str, int, int]:
        model, parameters, m, nodes = pool
        return model, parameters, m or 0, nodes or 0

    return {pool: found[pool] for pool in sorted(found, key=order)}


def summarise(rows: Iterable[Row], schemes: Sequence[str], *, biconnected_only: bool) -> list[Row]:
    """For each pool and scheme, every metric's mean and the margin of its 95% interval."""
    summary: list[Row] = []
    for key, members in pools(rows).items():
        lines: dict[str, Row] = {}
        for scheme in schemes:
            runs = [run for run in members if run["scheme"] == scheme]
            used = [run for run in runs if run["biconnected"] or not biconnected_only]
            lines[scheme] = line = dict(zip(Job._fields, (*key, scheme), strict=False))
            line |= {
                "graphs": len(used),
                "not_biconnected": sum(not r["biconnected"] for r in runs),
            }
            for metric in METRICS:
                known = metric in _FIRST_METRICS or all(metric in run for run in used)
                figures = mean_and_margin(run[metric] for run in used if known)
                line[metric], line[f"{metric}_ci95"] = figures
        baseline = lines.get("mrc", {}).get("topologies")
        for line in lines.values():
            # To save topologies by leaving failures uncovered is no improvement.
            comparable = baseline and line["coverage"] == 1
            saving = 100 - 100 * line["topologies"] / baseline if comparable else None
            summary.append({**line, "improvement_percent": saving})
    return summary


def mean_and_margin(samples: Iterable[float | None]) -> tuple[float | None, float | None]:
    """The mean of the values that are present, and half the width of Student's interval."""
    from scipy.special import stdtrit

    values = [value for value in samples if value is not None]
    if len(values) < 2:
        return (values[0] if values else None), None
    margin = stdtrit(len(values) - 1, 0.975) * stdev(values) / math.sqrt(len(values))
    return fmean(values), float(margin)
