"""The study command: run the jobs that are missing, keep each result at once, and report."""

from __future__ import annotations

import hashlib
import json
import math
import multiprocessing
import os
import signal
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from mtipfrr._errors import InputError
from mtipfrr._text import csv_table, write_atomically
from mtipfrr.analysis._cases import Row
from mtipfrr.analysis._comparison import case_rows, percent, pooled
from mtipfrr.analysis._study import Job, job_of, pools, run_job, summarise
from mtipfrr.cli._compare import print_cases
from mtipfrr.network._families import MODELS, PARAMETERS, model_parameters
from mtipfrr.network._graph import Network
from mtipfrr.network._sources import read_networks
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr.schemes._registry import SCHEMES, check_scheme
from mtipfrr.terminal._arguments import read_options
from mtipfrr.terminal._console import note, print_json, print_table

STUDY_FORMAT = 1
_PROGRESS_INTERVAL = 2.0
_GRAPHS = 100

_Work = tuple[Job, Network | None]  # with its network, unless that is generated


def study(args: Namespace) -> int:
    if (args.tolerate or args.or_switches) and "detour" not in args.schemes:
        flag = "--tolerate" if args.tolerate else "--or-switches"
        raise InputError(f"{flag} goes with --scheme detour")
    jobs = _generated_jobs(args) | _real_jobs(args)
    journal = args.output / "runs.jsonl"
    try:
        args.output.mkdir(parents=True, exist_ok=True)
        done = _read_journal(journal)
        _run_missing(
            [job for job in jobs.items() if job[0] not in done], len(jobs), done, journal, args
        )
    except OSError as error:
        raise InputError(f"{error.filename or args.output}: {error.strerror or error}") from None
    except KeyboardInterrupt:
        note("stopped; the same command carries on from here")
        raise
    _report([done[job] for job in jobs], args)
    return 0


def _report(rows: list[Row], args: Namespace) -> None:
    from mtipfrr.views._plots import plot_cases, plot_summary

    summary = summarise(rows, args.schemes, biconnected_only=args.biconnected_only)
    runs = [{key: value for key, value in row.items() if key != "cases"} for row in rows]
    tables, means = {"summary.csv": summary, "runs.csv": runs}, []
    if args.failures:
        used = [row for row in rows if row["biconnected"] or not args.biconnected_only]
        named = [{**row, "network": _network_name(row)} for row in used]
        tables["failures.csv"] = case_rows(named)
        means = [row for own in pools(named).values() for row in pooled(own, _pool_name(own[0]))]
        if overall := pooled(named, "all"):
            plot_cases(overall, args.output / "failures.png")
    for name, table in tables.items():
        write_atomically(args.output / name, csv_table(table).encode())
    plot_summary(summary, args.output)
    note(f"saved {', '.join(tables)} and the plots in {args.output}")
    if args.json:
        print_json(summary)
    elif means:
        print_cases(means)
    else:
        _print_summary(summary)


def _pool_name(row: Row) -> str:
    return f"{row['model']} n={row['nodes']} m={row['m']}" if row["nodes"] else str(row["model"])


def _network_name(row: Row) -> str:
    return f"{row.get('real') or _pool_name(row)} seed={row['seed']}"


def _jobs_on(
    args: Namespace, pool: tuple[str, str, int | None, int | None], seed: int, weights: str
) -> Iterator[Job]:
    for scheme in map(check_scheme, args.schemes):
        yield Job(*pool, scheme, seed)._replace(
            weights=weights,
            tolerate=args.tolerate if scheme == "detour" else None,
            or_switches=args.or_switches and scheme == "detour",
            failures=" ".join(map(str, sorted(args.failures or ()))),
            samples=args.samples,
        )


def _generated_jobs(args: Namespace) -> dict[Job, Network | None]:
    models = args.models or (() if args.topos else tuple(MODELS))
    if not args.topos and read_options(args) != ReadOptions():
        raise InputError("the flags for reading a topology go with a TOPO; see --weights")
    given = {name: vars(args)[name] for name in PARAMETERS if vars(args)[name] is not None}
    parameters = {}
    for model in models:
        own = {name: value for name, value in given.items() if name in MODELS.get(model, ())}
        values = model_parameters(model, own)
        parameters[model] = " ".join(f"{name}={values[name]!r}" for name in sorted(values))
    if unused := given.keys() - {name for model in models for name in MODELS[model]}:
        raise InputError(f"none of these models has the parameter {min(unused)}")
    seeds = range(args.seed, args.seed + (args.graphs or _GRAPHS))
    return {
        job: None
        for seed, model, m, nodes in product(seeds, models, args.m, args.sizes)
        for job in _jobs_on(
            args, (model, parameters[model], m, nodes), seed, args.weights or "unit"
        )
    }


def _real_jobs(args: Namespace) -> dict[Job, Network | None]:
    options, seeds = read_options(args), range(args.seed, args.seed + (args.graphs or 1))
    if args.weights and options.weight:
        raise InputError("give either --weight or --weights")
    if args.weights == "distance":
        options = replace(options, weight="dist")
    jobs: dict[Job, Network | None] = {}
    for topo in args.topos:
        for name, network in read_networks([topo], note, options).items():
            content = (network.nodes, network.links, network.groups, network.underlay)
            digest = hashlib.sha256(
                repr((*content, *sorted(network.endpoints))).encode()
            ).hexdigest()[:16]
            for seed in seeds:
                for job in _jobs_on(args, (topo, "", None, None), seed, args.weights or "own"):
                    jobs[job._replace(real=name, digest=digest)] = network
    return jobs


def _read_journal(path: Path) -> dict[Job, Row]:
    """The results of the jobs that are done.

    A last line that was cut short is dropped, and its job runs again.
    """
    data = path.read_bytes() if path.exists() else b""
    whole = data[: data.rfind(b"\n") + 1]
    done = {}
    for number, line in enumerate(whole.splitlines(), 1):
        try:
            row = json.loads(line)
            if not (newer := row.pop("format") > STUDY_FORMAT):
                done[job_of(row)] = _checked(row)
        except (AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError):
            if line.strip():
                cause = "this is not a result of a study; delete the line, and its job runs again"
                raise InputError(f"{path}:{number}: {cause}") from None
        else:
            if newer:
                raise InputError(f"{path}:{number}: this was written by a newer release")
    if whole != data:
        os.truncate(path, len(whole))
    return done


def _checked(row: Row) -> Row:
    """Raises what a summary of this row would, while its line is still known."""
    figures = [value for key, value in row.items() if key not in (*Job._fields, "cases")]
    if row.get("failures"):
        pooled([{**row, "network": ""}], "")
    if not all(math.isfinite(value) for value in figures if value is not None):
        raise ValueError
    summarise([row], [row["scheme"]], biconnected_only=False)
    return row


def _run_missing(
    missing: list[_Work], total: int, done: dict[Job, Row], journal: Path, args: Namespace
) -> None:
    finished = total - len(missing)
    if finished:
        note(f"{finished} of {total} runs are in {journal} already")
        if any(scheme not in SCHEMES for scheme in args.schemes):
            note("if your own scheme has changed since, choose another --output")
    if not missing:
        return
    results = (
        _on_cluster(missing, args.scheduler) if args.scheduler else _on_cores(missing, args.jobs)
    )
    began = reported = time.monotonic()
    with journal.open("a", encoding="utf-8") as file:
        for count, row in enumerate(results, 1):
            print(json.dumps({"format": STUDY_FORMAT, **row}), file=file, flush=True)
            done[job_of(row)] = row
            if (now := time.monotonic()) - reported > _PROGRESS_INTERVAL or count in (
                1,
                len(missing),
            ):
                reported, left = now, (now - began) / count * (len(missing) - count)
                note(f"{finished + count}/{total} runs, about {left:.0f} s left")


def _run(work: _Work) -> Row:
    return run_job(*work)


def _on_cores(jobs: Sequence[_Work], processes: int | None) -> Iterator[Row]:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    ignore_ctrl_c = (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(processes, signal.signal, ignore_ctrl_c) as pool:
        yield from pool.imap_unordered(_run, jobs)


def _on_cluster(jobs: Sequence[_Work], scheduler: str) -> Iterator[Row]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: {error}") from None
    with client:
        for future in as_completed(client.map(_run, jobs, pure=False)):
            yield future.result()


def _print_summary(summary: list[Row]) -> None:
    def figure(line: Row, metric: str, digits: int) -> str | None:
        mean, margin = line[metric], line[f"{metric}_ci95"]
        if mean is None:
            return None
        return f"{mean:.{digits}f}" + ("" if margin is None else f" +-{margin:.{digits}f}")

    keys = ["model", "m", "nodes", "scheme", "graphs"]
    digits = {"topologies": 2, "lower_bound": 2, "relative_path_length": 1, "heterogeneity": 2}
    digits |= {"looped": 0, "mean_stretch": 2, "rules": 0}
    rows = [
        [
            *(line[key] for key in keys),
            percent(line["coverage"]),
            *(figure(line, *pair) for pair in digits.items()),
        ]
        for line in summary
    ]
    print_table([[*keys, "coverage", *digits], *rows])
