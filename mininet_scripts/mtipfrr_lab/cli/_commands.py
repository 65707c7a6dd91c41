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
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr.network._names import Names
from mtipfrr.terminal._arguments import read_options
from mtipfrr.terminal._console import CHECK_FAILED, INTERRUPTED, note, print_json, print_table
from mtipfrr.terminal._requests import plan_with
from mtipfrr.traffic._demands import with_traffic
from mtipfrr.traffic._loads import loads, survivable
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.cli._requests import requested_experiment, requested_network, requested_setup
from mtipfrr_lab.experiments._congestion import MOST_DEMANDS, agrees, print_load, run_load
from mtipfrr_lab.experiments._run import Results, run_experiment, succeeded
from mtipfrr_lab.experiments._shell import open_shell
from mtipfrr_lab.experiments._soak import print_soak, run_soak
from mtipfrr_lab.results import _files
from mtipfrr_lab.results._tables import TABLE_7_2, print_comparison, print_trials
from mtipfrr_lab.testbed._doctor import checks, choose_datapath, versions
from mtipfrr_lab.testbed._layout import plain_layout
from mtipfrr_lab.testbed._sandbox import isolated
from mtipfrr_lab.testbed._testbed import Setup

_MOST_MBIT = 1000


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
    network = requested_network(args)
    experiment = requested_experiment(args, network)
    # Failing a link again and again is the point here, and damping would only make us wait.
    setup = requested_setup(args, network, flap_half_life=0)
    results = isolated(lambda: run_experiment(network, setup, experiment, args.started))
    settings = asdict(experiment) | {
        "fail": args.fail + args.fail_group,
        "repeats": experiment.repeat,
    }
    del settings["targets"], settings["repeat"]
    settings |= {end: network.nodes[settings[end]] for end in ("source", "destination")}
    _report(args, setup, settings, results, "trials", show)
    return 0 if succeeded(results) else CHECK_FAILED if results["complete"] else INTERRUPTED


def demo(args: Namespace) -> int:
    args.fail = list(TABLE_7_2)
    return run(args, print_comparison)


def load(args: Namespace) -> int:
    network = with_traffic(
        requested_network(args), note, demands=args.demands, total=args.total, seed=args.seed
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
    setup = requested_setup(args, network, flap_half_life=0)
    results = isolated(lambda: run_load(plans, setup, failures, args.scale, args.seconds))
    _report(
        args, setup, {"scale": args.scale, "seconds": args.seconds}, results, "links", print_load
    )
    return INTERRUPTED if not results["complete"] else 0 if agrees(results) else CHECK_FAILED


def soak(args: Namespace) -> int:
    network = requested_network(args)
    setup = replace(requested_setup(args, network, flap_half_life=2), standby=args.standby)
    results = isolated(
        lambda: run_soak(
            plain_layout(network, args.hosts_per_switch),
            setup,
            args.events,
            args.seed,
            args.restarts,
        )
    )
    _report(
        args,
        setup,
        {"mode": args.mode[0], "restarts": args.restarts, "standby": args.standby},
        results,
        "events",
        print_soak,
    )
    return CHECK_FAILED if results["problems"] else 0 if results["complete"] else INTERRUPTED


def shell(args: Namespace) -> int:
    network = requested_network(args)
    setup = requested_setup(args, network)
    try:
        page = socket.create_server(("127.0.0.1", args.page_port))
    except (OSError, OverflowError) as error:
        raise InputError(f"--page-port {args.page_port}: {error}") from None
    with page:
        isolated(lambda: open_shell(network, setup, page))
    return 0


def plot(args: Namespace) -> int:
    for results in args.results:
        note(f"saved {' and '.join(map(str, _plot(results, args.format)))}")
    return 0


def _plot(results: Path, kind: str = "png") -> list[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        if os.geteuid() == 0:  # Matplotlib would leave its cache in root's home.
            os.environ["MPLCONFIGDIR"] = scratch
        from mtipfrr_lab.results._plots import plot_run

        return plot_run(results, kind)


def _report(
    args: Namespace,
    setup: Setup,
    settings: dict[str, Any],
    results: Results,
    rows_key: str,
    show: Callable[[Results], None],
) -> None:
    common = {"topo": args.topo, "schemes": args.schemes, "seed": args.seed, "set": args.set}
    common |= {"topologies": args.topologies, **asdict(read_options(args))}
    common |= {
        key: value
        for key, value in asdict(setup).items()
        if key not in ("settings", "named", "app")
    }
    whole = {
        "format": _files.RESULTS_FORMAT,
        "date": time.strftime("%Y-%m-%dT%H:%M:%S%z"),
        "versions": versions(setup.framework),
        "settings": common | settings,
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
