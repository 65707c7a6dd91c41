"""The study command: run the jobs that are missing, keep each result at once, and report."""

from __future__ import annotations

import json
import math
import multiprocessing
import os
import signal
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

from mtipfrr._errors import InputError
from mtipfrr._text import csv_table, write_atomically
from mtipfrr.analysis._study import Job, Row, job_of, run_job, summarise
from mtipfrr.network._families import MODELS, PARAMETERS, model_parameters
from mtipfrr.schemes._registry import SCHEMES, check_scheme
from mtipfrr.terminal._console import note, print_json, print_table

STUDY_FORMAT = 1
_PROGRESS_INTERVAL = 2.0


def study(args: Namespace) -> int:
    jobs = _jobs(args)
    journal = args.output / "runs.jsonl"
    try:
        args.output.mkdir(parents=True, exist_ok=True)
        done = _read_journal(journal)
        _run_missing([job for job in jobs if job not in done], len(jobs), done, journal, args)
        rows = [done[job] for job in jobs]
        summary = summarise(rows, args.schemes, biconnected_only=args.biconnected_only)
        write_atomically(args.output / "runs.csv", csv_table(rows).encode())
        write_atomically(args.output / "summary.csv", csv_table(summary).encode())
    except OSError as error:
        raise InputError(f"{error.filename or args.output}: {error.strerror or error}") from None
    except KeyboardInterrupt:
        note("stopped; the same command carries on from here")
        raise
    from mtipfrr.views._plots import plot_summary

    plot_summary(summary, args.output)
    note(f"saved summary.csv, runs.csv and the plots in {args.output}")
    if args.json:
        print_json(summary)
    else:
        _print_summary(summary)
    return 0


def _jobs(args: Namespace) -> list[Job]:
    given = {name: vars(args)[name] for name in PARAMETERS if vars(args)[name] is not None}
    parameters = {}
    for model in args.models:
        own = {name: value for name, value in given.items() if name in MODELS.get(model, ())}
        values = model_parameters(model, own)
        parameters[model] = " ".join(f"{name}={values[name]!r}" for name in sorted(values))
    if unused := given.keys() - {name for model in args.models for name in MODELS[model]}:
        raise InputError(f"none of these models has the parameter {min(unused)}")
    seeds = range(args.seed, args.seed + args.graphs)
    return [
        Job(model, parameters[model], m, nodes, check_scheme(scheme), seed)
        for seed, model, m, nodes, scheme in product(
            seeds, args.models, args.m, args.sizes, args.schemes
        )
    ]


def _read_journal(path: Path) -> dict[Job, Row]:
    """A last line that was cut short is dropped, and its job runs again."""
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
    if not all(math.isfinite(v) for k, v in row.items() if k not in Job._fields and v is not None):
        raise ValueError
    summarise([row], [row["scheme"]], biconnected_only=False)
    return row


def _run_missing(
    missing: list[Job], total: int, done: dict[Job, Row], journal: Path, args: Namespace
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


def _on_cores(jobs: Sequence[Job], processes: int | None) -> Iterator[Row]:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    ignore_ctrl_c = (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(processes, signal.signal, ignore_ctrl_c) as pool:
        yield from pool.imap_unordered(run_job, jobs)


def _on_cluster(jobs: Sequence[Job], scheduler: str) -> Iterator[Row]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {scheduler}: {error}") from None
    with client:
        for future in as_completed(client.map(run_job, jobs, pure=False)):
            yield future.result()


def _print_summary(summary: list[Row]) -> None:
    def figure(line: Row, metric: str, digits: int) -> str | None:
        mean, margin = line[metric], line[f"{metric}_ci95"]
        if mean is None:
            return None
        return f"{mean:.{digits}f}" + ("" if margin is None else f" +-{margin:.{digits}f}")

    keys = ["model", "m", "nodes", "scheme", "graphs"]
    digits = {"topologies": 2, "lower_bound": 2, "relative_path_length": 1, "heterogeneity": 2}
    rows = [
        [*(line[key] for key in keys), *(figure(line, *pair) for pair in digits.items())]
        for line in summary
    ]
    print_table([[*keys, *digits], *rows])
