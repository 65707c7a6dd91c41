"""The verify command: every single failure, one scenario, or sets of failures."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict

from mtipfrr._errors import InputError
from mtipfrr.analysis import _verify
from mtipfrr.analysis._traces import named_trace, traces
from mtipfrr.analysis._verdict import Miss, SharedPath, Verdict, proved_for
from mtipfrr.analysis._verify_flood import verify_flood
from mtipfrr.analysis._what_if import Totals, delivered_by_static_selection, sweep
from mtipfrr.network._flood_tree import finished, flood_tree
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._impact import FailureImpact
from mtipfrr.network._names import Names
from mtipfrr.network._plan import Plan
from mtipfrr.schemes._registry import DEFAULT_TOLERATE
from mtipfrr.terminal._console import CHECK_FAILED, print_json, print_table
from mtipfrr.terminal._requests import describe, requested_network, requested_plan

_TRACES_PRINTED, _TRACES_IN_JSON = 10, 1000

Rows = list[tuple[str, object]]


def verify(args: Namespace) -> int:
    if args.fail and args.failures:
        raise InputError("give either --fail or --failures")
    for flags, mode in ((("src", "dst"), "fail"), (("kind", "adjacent", "samples"), "failures")):
        for flag in flags:
            if vars(args)[flag] and not vars(args)[mode]:
                raise InputError(f"--{flag} goes with --{mode}")
    if args.static and not (args.fail or args.failures):
        raise InputError("--static goes with --fail or --failures")
    if args.broadcast and (args.fail or args.failures or args.tolerate or args.or_switches):
        raise InputError(
            "--broadcast tries each link, and takes no --fail, --failures or --tolerate"
        )
    network = requested_network(args)
    if args.broadcast:
        return 0 if _broadcasts(network, args) else CHECK_FAILED
    failure = Names(network).scenario(args.fail) if args.fail else None
    plan = requested_plan(args, network, to_prove=not (args.fail or args.failures))
    if failure:
        ok = _scenario(plan, failure, args)
    else:
        ok = _sets(plan, args) if args.failures else _singles(plan, args)
    return 0 if ok else CHECK_FAILED


def _broadcasts(network: Network, args: Namespace) -> bool:
    verdict = verify_flood(network, finished(flood_tree(network, {})))
    if args.json:
        print_json({"ok": verdict.ok, **asdict(verdict)})
        return verdict.ok
    print_table(
        [
            ("sources", verdict.sources),
            ("failures", f"{verdict.failures} (each link)"),
            ("each connected switch gets each frame once", verdict.ok),
            ("rules", verdict.rules),
            ("most labels on a link", verdict.most_labels),
        ]
    )
    for fault in verdict.faults[:_TRACES_PRINTED]:
        print(fault)
    return verdict.ok


def _singles(plan: Plan, args: Namespace) -> bool:
    tolerate = args.tolerate or (DEFAULT_TOLERATE if args.or_switches else None)
    verdict = _verify.verify(plan, tolerate=tolerate, or_switches=args.or_switches)
    if args.json:
        print_json({**_head(plan, verdict), "coverage": verdict.coverage, **asdict(verdict)})
        return verdict.ok
    kinds = "link, switch and group" if verdict.groups else "link and each switch"
    rows: Rows = []
    if verdict.groups_missed:
        rows.append(("groups missed", ", ".join(verdict.groups_missed)))
    if tolerate or "tolerate" in plan.facts:
        rows.append(("proved for", proved_for(verdict) if verdict.tolerates else None))
    if verdict.never_loops is not None:
        rows.append(("loop-free under any failures", verdict.never_loops))
    _print_counts(plan, f"{verdict.failures} (each {kinds})", verdict, rows)
    for item in verdict.unprotectable:
        print(f"nothing can protect {item.kind} {item.name}, {item.reason}")
    for miss in verdict.misses:
        _print_miss(miss)
    return verdict.ok


def _scenario(plan: Plan, failure: Group, args: Namespace) -> bool:
    network, impact = plan.network, FailureImpact(plan)
    totals, most = Totals.of(impact.count_sets([[failure]])), _TRACES_IN_JSON
    if args.src or args.dst:
        everyone, dead = range(len(network.nodes)), network.links_lost(failure)
        sources, goals = (
            [network.node_id(end)] if end else everyone for end in (args.src, args.dst)
        )
        pairs = ((a, b) for a in sources for b in goals if a != b)
        shown = [named_trace(plan, failure.name, dead, *pair) for pair in pairs]
    else:
        shown = traces(plan, impact, failure, most if args.json else _TRACES_PRINTED)
    static = None
    if args.static:
        static = delivered_by_static_selection(plan, [failure]) / max(totals.pairs, 1)
    if args.json:
        details = {"static_reachability": static, "traces": list(map(asdict, shown))}
        print_json({**_head(plan, totals), "failed": failure.name, **asdict(totals), **details})
        return totals.ok
    _print_counts(plan, failure.name, totals, _reachability(totals, static))
    for packet in shown:
        _print_ways(packet)
    if not (args.src or args.dst) and totals.affected > len(shown):
        print("those fare worst; --src and --dst choose others")
    return totals.ok


def _sets(plan: Plan, args: Namespace) -> bool:
    kind = args.kind or ("underlay" if plan.network.underlay else "links")
    options = {"adjacent": args.adjacent, "static": args.static}
    found = sweep(plan, args.failures, kind, limit=args.samples, seed=args.seed, **options)
    totals, defeat = found.totals, found.smallest_defeat
    if args.json:
        fields = asdict(found)
        fields |= fields.pop("totals")
        asked = {"failures": args.failures, "kind": kind, "adjacent": args.adjacent}
        print_json({**_head(plan, totals), **asked, **fields})
        return totals.ok
    what = {"nodes": "switches", "all": "links and switches", "underlay": "underlay links"}
    adjacent = "adjacent " if args.adjacent else ""
    sets = f"{found.sets} sets of {args.failures} {adjacent}{what.get(kind, kind)}"
    rows = _reachability(totals, found.static_reachability)
    rows.append(("sets survived", f"{found.sets_survived} of {found.sets}"))
    is_certain = defeat.proven if defeat else found.exhaustive
    label = "smallest defeat" if is_certain else "smallest defeat found"
    rows.append((label, ", ".join(defeat.failures) if defeat else "none"))
    _print_counts(plan, f"all {sets}" if found.exhaustive else f"a sample of {sets}", totals, rows)
    if defeat:
        _print_miss(defeat.miss)
    return totals.ok


def _head(plan: Plan, result: Verdict | Totals) -> dict[str, object]:
    return {"scheme": plan.scheme, "topologies": plan.tags - 1, "ok": result.ok, **plan.facts}


def _reachability(totals: Totals, static: float | None) -> Rows:
    rows: Rows = [
        ("reachability", f"{totals.reachability:.3%} of pairs"),
        ("best possible", f"{totals.best_possible:.3%}"),
        ("without recovery", f"{totals.without_recovery:.3%}"),
    ]
    return rows if static is None else [*rows, ("static selection", f"{static:.3%}")]


def _print_counts(plan: Plan, failures: str, result: Verdict | Totals, more: Rows) -> None:
    stretch = result.mean_stretch and f"{result.mean_stretch:.2f} (max {result.max_stretch:.2f})"
    hopeless = result.looped_unrecoverable
    print_table(
        [
            ("scheme", f"{plan.scheme}, {describe(plan)}"),
            ("failures", failures),
            ("recoverable", f"{result.recoverable} packets, {result.affected} need a detour"),
            ("delivered", result.delivered),
            ("dropped", result.dropped),
            ("looped", result.looped),
            *([("also looped", f"{hopeless} that had no path")] if hopeless else []),
            ("mean stretch", stretch),
            *more,
        ]
    )


def _print_ways(packet: Miss) -> None:
    pair = f"{packet.source} to {packet.destination}"
    if len(packet.paths) < 2:
        print(f"{packet.outcome:9}  {pair}: {_steps(packet)}")
        return
    print(f"{packet.outcome:9}  {pair}:")
    for way in packet.paths:
        print(f"  {way.share:6.1%} {way.outcome:9}  {_steps(way)}")
    if (rest := 1 - sum(way.share for way in packet.paths)) > 1e-9:
        print(f"  {rest:6.1%} on further paths")


def _steps(packet: Miss | SharedPath) -> str:
    return " > ".join(f"{node}[{tag}]" for node, tag in zip(packet.path, packet.tags, strict=True))


def _print_miss(miss: Miss) -> None:
    print(f"{miss.outcome} on the way to {miss.destination}, {miss.failure} down: {_steps(miss)}")
