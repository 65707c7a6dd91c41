"""The lab's commands: check the arguments, run inside the sandbox, and report."""

from __future__ import annotations

import socket
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr.analysis._loads import loads, survivable
from mtipfrr.cli._arguments import chosen_schemes, read_options
from mtipfrr.cli._console import CHECK_FAILED, INTERRUPTED, note, print_json, print_table
from mtipfrr.cli._frameworks import choose_framework
from mtipfrr.cli._requests import plan_with
from mtipfrr.cli._traffic import with_traffic
from mtipfrr.control._settings import Assignment, parse_settings
from mtipfrr.network._graph import Network
from mtipfrr.network._load import load_network
from mtipfrr.network._names import Names
from mtipfrr.schemes._registry import SCHEMES, is_plan_file, load_function, make_plan
from mtipfrr_lab import _files
from mtipfrr_lab._congestion import MOST_DEMANDS, agrees, print_load, run_load
from mtipfrr_lab._controller import scheme_settings
from mtipfrr_lab._custom import load_custom
from mtipfrr_lab._demo import PAPER_ENDS, TABLE_7_2, print_comparison
from mtipfrr_lab._doctor import checks, choose_datapath, versions
from mtipfrr_lab._errors import LabError
from mtipfrr_lab._experiment import Experiment, choose_ends, find_group, find_target, members
from mtipfrr_lab._plots import plot_run
from mtipfrr_lab._run import Results, print_trials, run_experiment, succeeded
from mtipfrr_lab._sandbox import isolated
from mtipfrr_lab._shell import open_shell
from mtipfrr_lab._soak import run_soak
from mtipfrr_lab._testbed import Setup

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


def _network(args: Namespace) -> Network:
    args.schemes = chosen_schemes(args)
    if args.custom:
        if args.topo:
            raise InputError("give either TOPO or --custom")
        args.topo = f"{args.custom} {args.custom_topo}"
        return load_custom(args.custom, args.custom_topo, note, read_options(args))
    args.topo = args.topo or args.custom_topo or args.plan or "sprintus"
    return load_network(args.topo, note, read_options(args))


def _setup(args: Namespace, network: Network, **defaults: object) -> Setup:
    """Checks the arguments first and the machine last."""
    own = {"mode": args.mode[0], **scheme_settings(args.schemes[0]), "seed": args.seed}
    own |= {"topologies": args.topologies or 0}
    own |= {
        name: value
        for name in ("groups", "underlay", "availability")
        if (value := vars(args)[name])
    }
    assignments = [Assignment(f"--{name}", name, str(value)) for name, value in own.items()]
    assignments += [Assignment("", name, str(value)) for name, value in defaults.items()]
    for item in args.set:
        name, equals, text = item.partition("=")
        if not equals or "\n" in text:
            raise InputError(f"--set {item}: expected NAME=VALUE")
        assignments.append(Assignment("--set", name.strip().replace("-", "_"), text.strip()))
    parse_settings(assignments)
    for scheme in args.schemes:
        if is_plan_file(scheme):
            make_plan(network, scheme)
        elif scheme not in SCHEMES:
            load_function(scheme)
    if args.schemes[1:] and args.command not in ("run", "load"):
        raise InputError("--scheme: choose one scheme")
    settings = {name: text for _, name, text in assignments}
    if any(settings[name] != own[name] for name in ("mode", "scheme", "plan")):
        raise InputError("--set: use --mode, --scheme and --plan for those")
    named = any(map(settings.get, ("groups", "underlay", "availability")))
    if "output" in args:
        _files.check_directory(args.output)
    framework, datapath = choose_framework(args.framework), choose_datapath(args.datapath)
    flow_cache = args.flow_cache or datapath == "kernel"
    return Setup(
        framework,
        datapath,
        settings,
        args.bfd,
        args.hosts_per_switch,
        flow_cache,
        args.controller_delay,
        named or args.command in ("load", "shell") or any(map(is_plan_file, args.schemes)),
    )


def _is_sprintus(network: Network) -> bool:
    def shape(one: Network) -> object:
        return one.nodes, [(link.a, link.b) for link in one.links]

    return shape(network) == shape(load_network("sprintus"))


def _experiment(args: Namespace, network: Network) -> Experiment:
    ends = (args.source, args.destination)
    if not any(ends) and _is_sprintus(network):
        ends = PAPER_ENDS
    source, destination = choose_ends(network, *ends)
    targets = tuple(find_target(network, name) for name in args.fail)
    targets += tuple(find_group(network, name) for name in args.fail_group)
    switches = {node for options in targets for node in members(network, options[0]).nodes}
    if args.fault == "drain" and any(options[0].kind == "group" for options in targets):
        raise InputError("--fault drain does not apply to a group")
    if {source, destination} & switches:
        raise InputError("--fail names an end of the flow: choose other ends with --src and --dst")
    if switches and args.fault not in ("carrier", "down", "drain"):
        raise InputError(f"--fault {args.fault} does not apply to a switch")
    if args.controller_down and args.fault in ("drain", "restart"):
        raise InputError(f"--fault {args.fault} needs the controller: leave out --controller-down")
    return Experiment(
        source,
        destination,
        modes=args.mode,
        schemes=args.schemes,
        traffic=args.traffic,
        targets=targets,
        fault=args.fault,
        repeat=args.repeat,
        # Three flows at the full rate would saturate two cores, and measure only that.
        rate_mbit=args.rate or (3.0 if args.all_pairs else 10.0),
        controller_down=args.controller_down,
        all_pairs=args.all_pairs,
        slow_rate=args.slow_rate,
        keep_captures=args.keep_captures,
    )


def run(args: Namespace, show: Callable[[Results], None] = print_trials) -> int:
    network = _network(args)
    experiment = _experiment(args, network)
    # Failing a link again and again is the point here, and damping would only make us wait.
    setup = _setup(args, network, flap_half_life=0)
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
    network = with_traffic(_network(args), args)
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
    setup = _setup(args, network, flap_half_life=0)
    results = isolated(lambda: run_load(plans, setup, failures, args.scale, args.seconds))
    _report(
        args, setup, {"scale": args.scale, "seconds": args.seconds}, results, "links", print_load
    )
    return INTERRUPTED if not results["complete"] else 0 if agrees(results) else CHECK_FAILED


def soak(args: Namespace) -> int:
    network = _network(args)
    setup = _setup(args, network, flap_half_life=2)
    results = isolated(lambda: run_soak(network, setup, args.events, args.seed, args.restarts))
    _report(
        args,
        setup,
        {"mode": args.mode[0], "restarts": args.restarts},
        results,
        "events",
        _print_soak,
    )
    return CHECK_FAILED if results["problems"] else 0 if results["complete"] else INTERRUPTED


def _print_soak(results: Results) -> None:
    rows = results["events"]
    memory = [row["controller_mb"] for row in rows]
    print_table(
        [
            ("checks", len(rows)),
            ("unreachable pairs", sum(row["unreachable"] for row in rows)),
            ("looped datagrams", sum(row["looped"] for row in rows)),
            ("rules at start", results.get("rules_at_start")),
            ("rules at end", results.get("rules_at_end")),
            ("controller", f"{min(memory):.0f} to {max(memory):.0f} MB"),
            ("problems", len(results["problems"])),
        ]
    )
    for problem in results["problems"]:
        print(problem)


def shell(args: Namespace) -> int:
    network = _network(args)
    setup = _setup(args, network)
    try:
        page = socket.create_server(("127.0.0.1", args.page_port))
    except (OSError, OverflowError) as error:
        raise InputError(f"--page-port {args.page_port}: {error}") from None
    with page:
        isolated(lambda: open_shell(network, setup, page))
    return 0


def plot(args: Namespace) -> int:
    for results in args.results:
        note(f"saved {' and '.join(map(str, plot_run(results, args.format)))}")
    return 0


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
        key: value for key, value in asdict(setup).items() if key not in ("settings", "named")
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
            plot_run(path)
        note(f"saved {path}, with {'CSV and plots' if rows_key == 'trials' else 'CSV'} beside it")
    if "error" in results:
        raise LabError(results["error"])
