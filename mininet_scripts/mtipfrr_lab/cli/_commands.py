"""The lab's commands: run inside the sandbox, and report."""

from __future__ import annotations

import os
import socket
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from mtipfrr._errors import InputError
from mtipfrr.network._names import Names
from mtipfrr.terminal._arguments import read_options
from mtipfrr.terminal._console import CHECK_FAILED, INTERRUPTED, note, print_json, print_table
from mtipfrr.terminal._requests import plan_with
from mtipfrr.traffic._demands import with_traffic
from mtipfrr.traffic._loads import loads, survivable
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.cli._requests import requested_experiment
from mtipfrr_lab.experiments._congestion import MOST_DEMANDS, agrees, print_load, run_load
from mtipfrr_lab.experiments._run import Results, run_experiment, succeeded
from mtipfrr_lab.experiments._shell import open_shell
from mtipfrr_lab.experiments._soak import print_soak, run_soak
from mtipfrr_lab.results import _files
from mtipfrr_lab.results._tables import TABLE_7_2, print_comparison, print_trials
from mtipfrr_lab.scripting._flags import complete
from mtipfrr_lab.scripting._setup import requested_layout, requested_setup
from mtipfrr_lab.testbed._doctor import checks, choose_datapath, versions
from mtipfrr_lab.testbed._layout import Layout
from mtipfrr_lab.testbed._sandbox import isolated
from mtipfrr_lab.testbed._testbed import Setup

_MOST_MBIT = 1000


class _Job(NamedTuple):
    setup: Setup
    settings: dict[str, Any]  # to be saved with the results
    work: Callable[[], Any]


def _in_the_lab(args: Namespace, prepare: Callable[[Layout], _Job]) -> Results:
    """Do the job in a sandbox, and return its results with the versions and the settings.

    The flags are checked before anything starts, except that a user's topology file is a
    program, and so runs only in the lab's namespaces.
    """
    complete(args)
    if "output" in args:
        _files.check_directory(args.output)

    def carry_out(layout: Layout, job: _Job) -> Results:
        machine = f"{job.setup.datapath} datapath, {job.setup.framework}"
        note(f"starting {len(layout.switches)} switches ({machine})")
        head = {"versions": versions(job.setup.framework), "settings": _settings(args, job)}
        return head | (job.work() or {})

    def prepared() -> tuple[Layout, _Job]:
        layout = requested_layout(args)
        return layout, prepare(layout)

    if args.custom:
        choose_datapath(args.datapath)
        return isolated(lambda: carry_out(*prepared()))
    layout, job = prepared()
    return isolated(lambda: carry_out(layout, job))


def _settings(args: Namespace, job: _Job) -> dict[str, Any]:
    topo = args.topo or f"{args.custom} {args.custom_topo or ''}".strip()
    common = {"topo": topo, "schemes": args.schemes, "seed": args.seed, "set": args.set}
    common |= {"topologies": args.topologies, "shape": args.shape, **asdict(read_options(args))}
    common |= {"multipath": True} if args.multipath else {}
    setup = {k: v for k, v in asdict(job.setup).items() if k not in ("settings", "named", "app")}
    return common | setup | job.settings


def doctor(args: Namespace) -> int:
    found = list(checks())
    try:
        datapath, problem = choose_datapath("auto", found), None
    except InputError as error:
        datapath, problem = None, str(error)
    if args.json:
        print_json({"ok": not problem, "datapath": datapath, "problems": dict(found)})
    else:
        print_table((name, problem or "ok") for name, problem in found)
        print(f"\nnot ready: {problem}" if problem else f"\nready, with the {datapath} datapath")
    return CHECK_FAILED if problem else 0


def run(args: Namespace, show: Callable[[Results], None] = print_trials) -> int:
    def prepare(layout: Layout) -> _Job:
        experiment = requested_experiment(args, layout)
        # Failing a link again and again is the point here, and damping would only make us wait.
        setup = requested_setup(args, layout.network, flap_half_life=0)
        source, destination, mbit = experiment.flows[0]
        settings = {"source": source, "destination": destination, "rate_mbit": mbit}
        settings |= {k: v for k, v in vars(experiment).items() if k not in ("targets", "repeat")}
        settings |= {"fail": args.fail + args.fail_group, "repeats": experiment.repeat}
        settings["measured_flows"] = [",".join(map(str, own)) for own in experiment.flows]
        del settings["flows"]
        return _Job(
            setup, settings, lambda: run_experiment(layout, setup, experiment, args.started)
        )

    _report(args, results := _in_the_lab(args, prepare), "trials", show)
    return 0 if succeeded(results) else CHECK_FAILED if results["complete"] else INTERRUPTED


def demo(args: Namespace) -> int:
    args.fail = list(TABLE_7_2)
    return run(args, print_comparison)


def load(args: Namespace) -> int:
    _report(
        args,
        results := _in_the_lab(args, lambda layout: _prepare_load(args, layout)),
        "links",
        print_load,
    )
    return INTERRUPTED if not results["complete"] else 0 if agrees(results) else CHECK_FAILED


def _prepare_load(args: Namespace, layout: Layout) -> _Job:
    network = with_traffic(
        layout.network, note, demands=args.demands, total=args.total, seed=args.seed
    )
    if args.mode != ("protect",):
        raise InputError("load measures the rules of the mode protect")
    if sum(a != b and rate > 0 for a, b, rate in network.demands) > MOST_DEMANDS:
        raise InputError(f"the lab sends up to {MOST_DEMANDS} demands, each by an iperf of its own")
    if (total := args.scale * sum(rate for *_, rate in network.demands)) > _MOST_MBIT:
        raise InputError(
            f"the demands add up to {total:g} Mbit/s; --scale them to {_MOST_MBIT} or less"
        )
    plans = {scheme: plan_with(network, scheme, args) for scheme in args.schemes}
    failures = [Names(network).scenario([text]) for text in args.fail]
    if not failures:
        first = loads(plans[args.schemes[0]], survivable(network, "links"))
        failures = list(first.failures[first.worst_row - 1 : first.worst_row])
    layout = replace(layout, network=network)
    for node in sorted({end for demand in network.demands for end in demand[:2]}):
        layout.provide_host(int(node))
    setup = requested_setup(args, network, flap_half_life=0)
    return _Job(
        setup,
        {"scale": args.scale, "seconds": args.seconds},
        lambda: run_load(layout, plans, setup, failures, args.scale, args.seconds),
    )


def soak(args: Namespace) -> int:
    def prepare(layout: Layout) -> _Job:
        setup = requested_setup(args, layout.network, flap_half_life=2)
        setup = replace(setup, standby=args.standby)
        return _Job(
            setup,
            {"mode": args.mode[0], "restarts": args.restarts, "standby": args.standby},
            lambda: run_soak(layout, setup, args.events, args.seed, args.restarts),
        )

    _report(args, results := _in_the_lab(args, prepare), "events", print_soak)
    return CHECK_FAILED if results["problems"] else 0 if results["complete"] else INTERRUPTED


def shell(args: Namespace) -> int:
    def prepare(layout: Layout) -> _Job:
        setup = requested_setup(args, layout.network)
        return _Job(setup, {}, lambda: open_shell(layout, setup, page))

    try:
        page = socket.create_server(("127.0.0.1", args.page_port))
    except (OSError, OverflowError) as error:
        raise InputError(f"--page-port {args.page_port}: {error}") from None
    with page:
        _in_the_lab(args, prepare)
    return 0


def plot(args: Namespace) -> int:
    for results in args.results:
        note(f"saved {', '.join(map(str, _plot(results, args.format)))}")
    return 0


def _plot(results: Path, kind: str = "png") -> list[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        if os.geteuid() == 0:  # Matplotlib would leave its cache in root's home.
            os.environ.setdefault("MPLCONFIGDIR", scratch)
        from mtipfrr_lab.results._plots import plot_run

        return plot_run(results, kind)


def _report(
    args: Namespace, results: Results, rows_key: str, show: Callable[[Results], None]
) -> None:
    whole = {
        "format": _files.RESULTS_FORMAT,
        "date": time.strftime("%Y-%m-%dT%H:%M:%S%z"),
        **results,
    }
    if results[rows_key]:
        path = _files.save(args.output, args.command, whole, rows_key)
        (print_json if args.json else show)(whole)
        if rows_key == "trials":
            _plot(path)
        note(f"saved {path}, with {'CSV and plots' if rows_key == 'trials' else 'CSV'} beside it")
    if "error" in results:
        raise LabError(results["error"])
