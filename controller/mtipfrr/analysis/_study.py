"""A study: schemes run on many generated networks."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Sequence
from itertools import groupby
from statistics import fmean, stdev
from typing import Any, NamedTuple

from mtipfrr.analysis._metrics import relative_path_length, shape
from mtipfrr.analysis._verify import verify
from mtipfrr.network._blocks import is_biconnected
from mtipfrr.network._generate import generate
from mtipfrr.schemes._registry import make_plan

METRICS = (
    *("topologies", "lower_bound", "relative_path_length", "mean_stretch", "coverage"),
    *("partition_failures", "heterogeneity", "centralisation", "clustering", "seconds"),
)

Row = dict[str, Any]


class Job(NamedTuple):
    """All but the seed name a pool of networks and the scheme that is run on it."""

    model: str
    parameters: str  # such as "beta=0.6 p=0.2"
    m: int
    nodes: int
    scheme: str
    seed: int


def run_job(job: Job) -> Row:
    parameters = {
        name: float(value) for name, value in (p.split("=") for p in job.parameters.split())
    }
    network = generate(job.model, job.nodes, job.m, job.seed, parameters)
    began = time.process_time()
    plan = make_plan(network, job.scheme, seed=job.seed)
    seconds = time.process_time() - began
    verdict = verify(plan)
    return {
        **job._asdict(),
        "biconnected": is_biconnected(network),
        "topologies": plan.tags - 1,
        "lower_bound": plan.facts.get("lower_bound"),
        "relative_path_length": relative_path_length(plan),
        "mean_stretch": verdict.mean_stretch,
        "coverage": verdict.coverage,
        "partition_failures": plan.facts.get("partition_failures"),
        **shape(network),
        "seconds": round(seconds, 3),
    }


def job_of(row: Row) -> Job:
    return Job(*(row[field] for field in Job._fields))


def summarise(rows: Iterable[Row], schemes: Sequence[str], *, biconnected_only: bool) -> list[Row]:
    """For each pool and scheme, every metric's mean and the margin of its 95% interval."""

    def group(row: Row) -> tuple[Any, ...]:
        return (*job_of(row)[:4], schemes.index(row["scheme"]))

    summary: list[Row] = []
    for _, members in groupby(sorted(rows, key=lambda row: (group(row), row["seed"])), group):
        runs = list(members)
        used = [run for run in runs if run["biconnected"] or not biconnected_only]
        line = {field: runs[0][field] for field in Job._fields[:-1]}
        line |= {"graphs": len(used), "not_biconnected": sum(not r["biconnected"] for r in runs)}
        for metric in METRICS:
            line[metric], line[f"{metric}_ci95"] = mean_and_margin(run[metric] for run in used)
        summary.append(line)
    of_mrc = {_pool(line): line["topologies"] for line in summary if line["scheme"] == "mrc"}
    for line in summary:
        baseline = of_mrc.get(_pool(line))
        line["improvement_percent"] = baseline and 100 - 100 * line["topologies"] / baseline
    return summary


def _pool(line: Row) -> tuple[Any, ...]:
    return tuple(line[field] for field in Job._fields[:4])


def mean_and_margin(samples: Iterable[float | None]) -> tuple[float | None, float | None]:
    """The mean of the values that are present, and half the width of Student's interval."""
    from scipy.special import stdtrit

    values = [value for value in samples if value is not None]
    if len(values) < 2:
        return (values[0] if values else None), None
    margin = stdtrit(len(values) - 1, 0.975) * stdev(values) / math.sqrt(len(values))
    return fmean(values), float(margin)
