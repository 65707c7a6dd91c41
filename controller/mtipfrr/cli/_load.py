"""The load command."""

from __future__ import annotations

import math
import signal
import time
from argparse import Namespace
from dataclasses import replace
from multiprocessing import Pool
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr._text import check_writable
from mtipfrr.analysis._comparison import load_figures
from mtipfrr.analysis._failure_sets import FailureSets
from mtipfrr.analysis._verify import verify
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._plan import Plan
from mtipfrr.network._plan_file import save_plan
from mtipfrr.schemes._registry import is_plan_file
from mtipfrr.terminal._arguments import chosen_schemes
from mtipfrr.terminal._console import CHECK_FAILED, INTERRUPTED, note, print_json, print_table
from mtipfrr.terminal._requests import requested_network, requested_plan
from mtipfrr.traffic._balance import balance, can_balance
from mtipfrr.traffic._demands import with_traffic
from mtipfrr.traffic._ecmp import ecmp_loads
from mtipfrr.traffic._loads import (
    Loads,
    capacities,
    direction_name,
    loads,
    not_splitting,
    reconverged_loads,
    survivable,
)
from mtipfrr.traffic._optimize import optimize
from mtipfrr.traffic._optimum import is_small_enough, optimum, worst_optimum
from mtipfrr.traffic._stretch import check_max_stretch, worst_stretch

_PROGRESS_INTERVAL = 2.0
_SETS_TRIED, _SETS_SHOWN = 500, 20
_MEANS = ("mean_utilization", "mean_utilization_ci95")


def load(args: Namespace) -> int:
    for flag in ("steps", "max_stretch"):
        if vars(args)[flag] and not args.optimize:
            raise InputError(f"--{flag.replace('_', '-')} goes with --optimize")
    at_once = args.failures if isinstance(args.failures, int) else None
    for flag in ("kind", "samples"):
        if vars(args)[flag] and not at_once:
            raise InputError(f"--{flag} goes with --failures K")
    args.kind = (args.kind or "links") if at_once else args.failures
    if args.output:
        check_writable(args.output)
    network = with_traffic(
        requested_network(args), note, demands=args.demands, total=args.total, seed=args.seed
    )
    if args.max_stretch:
        check_max_stretch(network, args.max_stretch)
    plan = requested_plan(args, network)
    network = replace(network, groups=plan.network.groups)  # A plan file brings its own.
    singles = survivable(network, args.kind)
    if args.kind == "groups" and (splitting := len(network.risks) - len(singles)):
        note(f"{splitting} of {len(network.risks)} groups split the network, and are left out")
    are_several = bool(at_once) and at_once != 1
    failures, share_tried = _sets(network, args) if are_several else (singles, 1.0)
    first = "saved" if is_plan_file(chosen_schemes(args)[0]) else "unoptimized"
    routings = {
        first: loads(plan, failures),
        "reconverged": reconverged_loads(network, failures),
        "ecmp": ecmp_loads(network, failures),
    }
    scheme, interrupted = plan.scheme, False
    if args.optimize:
        tuned, interrupted = _tuned(network, plan, args)
        if (better := _best(plan, tuned, singles, args.max_stretch)) is None:
            return INTERRUPTED if interrupted else CHECK_FAILED
        plan = better
        routings["optimized"] = loads(plan, failures)
    if args.output:
        save_plan(plan, args.output)
        note(f"saved the plan in {args.output}")
    if args.optimize and (plan.tuned_weights or not args.multipath):
        routings["reconverged_new_weights"] = reconverged_loads(
            plan.network, failures, plan.tuned_weights
        )
    optima = None
    if is_small_enough(network):
        worst = None if are_several else worst_optimum(network, routings["reconverged"])
        optima = (optimum(network), worst)
    else:
        note("this network is too large for the linear programme")
    report = {"scheme": scheme, "topologies": plan.tags - 1, "kind": args.kind}
    report |= {"at_once": at_once or 1, "sets": len(failures), "exhaustive": share_tried == 1}
    report |= _report(network, routings, optima, share_tried) | {"interrupted": interrupted}
    (print_json if args.json else _print)(report)
    return INTERRUPTED if interrupted else 0


def _sets(network: Network, args: Namespace) -> tuple[list[Group], float]:
    """Returns sets of K failures that leave the network whole, and the share that was drawn."""
    sets, size = FailureSets(network, args.kind), args.failures
    chosen, _ = sets.choose(size, args.samples or _SETS_TRIED, args.seed, adjacent=False)
    if not (failures := not_splitting(network, list(map(sets.together, chosen)))):
        raise InputError(f"--failures {size}: each of {len(chosen)} such sets splits the network")
    if splitting := len(chosen) - len(failures):
        note(f"{splitting} of {len(chosen)} sets split the network, and are left out")
    return failures, len(chosen) / math.comb(len(sets.elements), size)


def _tuned(network: Network, given: Plan, args: Namespace) -> tuple[list[Plan], bool]:
    """Returns the plans that were made for the demands, and whether Ctrl-C cut that short."""
    plans = []
    if args.multipath and not can_balance(network):
        note("this network is too large for a balanced plan, so the search is used")
    elif args.multipath:
        try:
            plans.append(_balanced(network, given, args))
        except KeyboardInterrupt:
            note("stopping, with the scheme's plan")
            return [], True
        if args.max_stretch and (stretch := worst_stretch(plans[0])) > args.max_stretch:
            note(f"the balanced plan has a stretch of {stretch:.2f}, so the search is used")
        elif args.kind != "links":
            note("a plan is balanced for link failures only, so the search is tried too")
        else:
            return plans, False
    searched = _search(network, given, args)
    return [*plans, searched], bool(searched.facts["interrupted"])


def _balanced(network: Network, given: Plan, args: Namespace) -> Plan:
    """The solver heeds no signal, so it gets a process that Ctrl-C can end."""
    options = {"topologies": args.topologies, "seed": args.seed, **_promised(given)}
    note("solving the linear programme")
    with Pool(1, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        return pool.apply(balance, (network,), {**options, "progress": _note_round})


def _note_round(failures: int, may_rise_by: float) -> None:
    note(f"{failures} failures bind; the worst utilisation may yet rise by {may_rise_by - 1:.1%}")


def _promised(plan: Plan) -> dict[str, Any]:
    return {key: plan.facts[key] for key in ("tolerate", "or_switches") if key in plan.facts}


def _best(
    given: Plan, tuned: list[Plan], failures: list[Group], limit: float | None
) -> Plan | None:
    """The plan with the lowest worst utilisation, of those within the limit on stretch.

    Lower utilisation is never bought with protection.
    """
    plans = [given, *tuned]
    if tuned and given.network.risks and verify(given, tolerate=1).groups_missed:
        plans = tuned
    if limit:
        stretches = {plan: worst_stretch(plan) for plan in plans}
        if not (plans := [plan for plan in plans if stretches[plan] <= limit]):
            note(
                f"found no plan within --max-stretch {limit:g}; the nearest has "
                f"{min(stretches.values()):.2f}, and more --steps or --topologies may help"
            )
            return None
    found = {plan: loads(plan, failures) for plan in plans}
    figures = {plan: (round(own.lost.sum(), 9), round(own.worst, 9)) for plan, own in found.items()}
    best = min(plans, key=figures.__getitem__)
    if best is given and tuned:
        note(f"the search found nothing better than {given.scheme}, so that is the result")
    return best


def _search(network: Network, given: Plan, args: Namespace) -> Plan:
    """The first Ctrl-C ends the search, and the second the command."""
    wanted, reported = True, -_PROGRESS_INTERVAL

    def stop(*_: object) -> None:
        nonlocal wanted
        wanted = False  # Nothing is printed here: the signal may have come in the middle of a line.
        signal.signal(signal.SIGINT, usual)

    def progress(stage: str, done: float, worst: float | None) -> bool:
        nonlocal reported
        if time.monotonic() - reported > _PROGRESS_INTERVAL:
            reported = time.monotonic()
            note(f"{done:.0%}: {stage}" + ("" if worst is None else f", worst {worst:.3f}"))
        if not (going_on := wanted):
            note("stopping, with the best plan so far")
        return going_on

    usual = signal.signal(signal.SIGINT, stop)
    try:
        options = {
            name: vars(args)[name] for name in ("topologies", "seed", "steps", "max_stretch")
        }
        return optimize(network, args.kind, progress=progress, **options, **_promised(given))
    finally:
        signal.signal(signal.SIGINT, usual)


def _report(
    network: Network,
    routings: dict[str, Loads],
    optima: tuple[float, float | None] | None,
    share_tried: float,
) -> dict[str, Any]:
    names = ["none", *(failure.name for failure in routings["reconverged"].failures)]

    def busiest(own: Loads, row: int) -> str:
        return direction_name(network, int(own.utilization[row].argmax()))

    def case(own: Loads, row: int) -> dict[str, object]:
        peak = float(own.utilization[row].max())
        return {"utilization": peak, "link": busiest(own, row), "lost": float(own.lost[row])}

    no_failure, worst = optima or (None, None)
    each, total = routings.items(), sum(rate for *_, rate in network.demands)
    over_sets = {
        name: load_figures(own.utilization[1 if own.failures else 0 :].max(axis=1), share_tried)
        for name, own in each
    }
    return {
        "demands": len(network.demands),
        "no_failure_utilization": {k: float(v.utilization[0].max()) for k, v in each}
        | {"optimum": no_failure},
        "worst_utilization": {k: v.worst for k, v in each} | {"optimum": worst},
        **{key: {name: own[key] for name, own in over_sets.items()} for key in _MEANS},
        "worst_failure": {k: names[v.worst_row] for k, v in each},
        "worst_link": {k: busiest(v, v.worst_row) for k, v in each},
        "mean_hops": {k: float(v.utilization[0] @ capacities(network)) / total for k, v in each},
        "worst_stretch": {k: float(v.stretch.max()) for k, v in each},
        "most_lost": {k: float(v.lost.max()) for k, v in each},
        "failures": [
            {"failed": names[row], **{k: case(v, row) for k, v in each}}
            for row in range(1, len(names))
        ],
        "links": [
            {
                "link": direction_name(network, column),
                "capacity": network.links[column // 2].capacity,
                **{
                    k: {
                        "no_failure": float(v.utilization[0, column]),
                        "worst": float(v.utilization[:, column].max()),
                    }
                    for k, v in each
                },
            }
            for column in range(2 * len(network.links))
        ],
    }


def _print_means(report: dict[str, Any], shown: int) -> None:
    tried = "all" if report["exhaustive"] else "a sample of"
    print(f"the worst {shown} of {tried} {report['sets']} sets\n")
    margins = report["mean_utilization_ci95"]
    rows = [
        (name, f"{mean:.3f}" + ("" if margins[name] is None else f" +-{margins[name]:.3f}"))
        for name, mean in report["mean_utilization"].items()
    ]
    print_table([("busiest link", "mean over the sets"), *rows])


def _print(report: dict[str, Any]) -> None:
    routings = list(report["worst_link"])
    shown = "optimized" if "optimized" in routings else routings[0]
    cases = sorted(report["failures"], key=lambda case: -case[shown]["utilization"])
    rows = [
        [
            case["failed"],
            *(f"{case[name]['utilization']:.3f}" for name in routings),
            case[shown]["link"],
        ]
        for case in cases[: _SETS_SHOWN if report["at_once"] > 1 else None]
    ]
    print_table([["failed", *routings, f"busiest link, {shown}"], *rows])
    if report["at_once"] > 1:
        _print_means(report, len(rows))
    print()
    usual, worst = report["no_failure_utilization"], report["worst_utilization"]
    rows = [
        [
            f"{name} ({report['scheme']})" if name == "unoptimized" else name,
            *(f"{figures[name]:.3f}" for figures in (usual, worst)),
            f"{worst[name] / worst['optimum']:.2f}" if worst["optimum"] else None,
            f"{report['mean_hops'][name]:.2f}" if name in routings else None,
            f"{report['worst_stretch'][name]:.2f}" if name in routings else None,
            *(report[key].get(name) for key in ("worst_failure", "worst_link")),
        ]
        for name in worst
        if worst[name] is not None
    ]
    print_table(
        [
            [
                "utilisation",
                "no failure",
                "worst",
                "over optimum",
                "hops",
                "stretch",
                "worst failure",
                "worst link",
            ],
            *rows,
        ]
    )
    for name, lost in report["most_lost"].items():
        if lost > 1e-9:
            print(f"{name} fails to deliver a rate of up to {lost:g}, which lowers its figures")
