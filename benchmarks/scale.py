"""The real controller with many modelled switches on real sockets. Needs no root.

    .venv/bin/python benchmarks/scale.py --switches 30 300 --baseline

Links fail one at a time, and return. Then the controller is killed and started again. Flags that
are not listed here go to the controller. The exit status is 1 if a frame would be lost.

replanned_s, worst_s  From the port_status until protection is back. The clock stops at the last
    barrier that confirms a change before the controller's first plan_in_force event. So neither a
    second, better plan counts, nor the later removal of unused rules.
walks, lost  Frames walked through the tables as they stood at that barrier, with the link down
    and with each further link or switch down; and those that did not arrive though a path remains.
changes  Flow and group mods from a failure until the controller is quiet, in the median; as a
    share of all rules and groups that were installed, and of the route table and groups alone.
    They include those of the flood tree.
start_s, restart_s  From the first connection to the last plan_in_force or better_plan event.
idle_cpu  The share of a core that probes, echoes and the audit take in --idle seconds of quiet.
what_if_s  To answer for one link. The first question also starts a process, not in peak_mb.
stall_s  The longest that the modelled switches themselves were held up.
"""

from __future__ import annotations

import argparse
import asyncio
import random
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack
from statistics import median
from typing import Any, NamedTuple

from bench import Bench, NotSettled, Status
from controller_process import RELEASE, WORKING_TREE, checked_out
from mtipfrr.terminal._console import note, positive, print_table
from wire_switch import Port
from wire_verify import Verdict

_ROUTE_TABLE = 4
_RESTART_LIMIT = 300.0


class Failure(NamedTuple):
    seconds: float | None
    changes: int
    share: float
    route_share: float
    verdict: Verdict


async def measure(
    bench: Bench,
    flags: Sequence[str],
    failures: int,
    cpu_share: float | None = None,
    restart_limit: float = _RESTART_LIMIT,
    idle: float = 0.0,
) -> dict[str, Any]:
    async with bench.controller(flags) as process:
        status = await bench.quiet()
        start_s = _start_time(bench, status)
        await bench.add_hosts()
        used = process.cpu_seconds()
        await asyncio.sleep(idle)
        used = process.cpu_seconds() - used
        links = random.Random(0).sample(bench.links, failures)
        trials = [await fail(bench, link, protected=status["mode"] == "protect") for link in links]
        process.check_imports()
        peak_mb = process.peak_mb()
        answers = [await bench.time_what_if(link) for link in links[:1] * 2] or [None, None]
    rules = [switch.tables.rules for switch in bench.switches]
    changes, disconnections = bench.changes, bench.disconnections
    async with bench.controller(flags, cpu_share) as process:
        try:
            restart_s: object = _start_time(bench, await bench.quiet(restart_limit))
        except NotSettled as error:
            note(f"the restart had not settled {error}")
            restart_s = "not settled"
        peak_mb = max(peak_mb, process.peak_mb())
    delays = [trial.seconds for trial in trials if trial.seconds is not None]
    faults = [fault for trial in trials for fault in trial.verdict.faults]
    for fault in faults[:5]:
        note(fault)
    return {
        "start_s": start_s,
        "replanned_s": round(median(delays), 3) if delays else None,
        "worst_s": round(max(delays), 3) if delays else None,
        "changes": round(median(t.changes for t in trials)) if trials else None,
        "of_all": f"{median(t.share for t in trials):.1%}" if trials else None,
        "of_routes": f"{median(t.route_share for t in trials):.1%}" if delays else None,
        "walks": sum(trial.verdict.walks for trial in trials),
        "lost": len(faults) if delays else None,
        "restart_s": restart_s,
        "restart_changes": bench.changes - changes,
        "restart_disconnected": bench.disconnections - disconnections,
        "rules": round(median(rules)),
        "most_rules": max(rules),
        "most_groups": max(switch.tables.groups for switch in bench.switches),
        "peak_mb": round(peak_mb),
        "idle_cpu": f"{used / idle:.0%}" if idle else None,
        "first_what_if_s": answers[0],
        "what_if_s": answers[1],
        "slowest_echo_s": round(max(switch.slowest_echo for switch in bench.switches), 2),
        "disconnected": bench.disconnections,
        "stall_s": round(bench.longest_stall, 2),
    }


async def fail(bench: Bench, link: Port, *, protected: bool) -> Failure:
    (switch, port), tables = link, [switch.tables for switch in bench.switches]
    installed = sum(own.rules + own.groups for own in tables)
    routes = sum(len(own.entries[_ROUTE_TABLE]) + own.groups for own in tables)
    bench.start_journals()
    before, began = bench.changes, time.monotonic()
    switch.set_link(port, alive=False)
    # The wire is silent while the controller plans, but the clock runs: ask it nothing yet.
    while protected and bench.changes == before and time.monotonic() < began + 5:
        await asyncio.sleep(0.05)
    status = await bench.quiet()
    changes, seconds, verdict = bench.changes - before, None, Verdict(0, [])
    if protected:
        claimed = min(_plan_times(status, began))
        barriers = (when for s in bench.switches for when in s.confirmations if when <= claimed)
        stopped = max(began, *barriers)
        seconds, verdict = stopped - began, await bench.verify(stopped)
    bench.stop_journals()
    switch.set_link(port, alive=True)
    await bench.quiet()
    return Failure(seconds, changes, changes / installed, changes / routes, verdict)


def _plan_times(status: Status, since: float) -> list[float]:
    kinds = ("plan_in_force", "better_plan")
    times = (event["time"] for event in status["events"] if event["kind"] in kinds)
    if plans := [when for when in times if when > since]:
        return plans
    raise RuntimeError("the controller is quiet, but its events show no plan_in_force")


def _start_time(bench: Bench, status: Status) -> float:
    return round(max(_plan_times(status, bench.connected_at)) - bench.connected_at, 2)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    add = parser.add_argument
    add("--switches", type=int, nargs="+", default=[], help="sizes of BA graphs (default: 30 300)")
    add("--topology", nargs="+", default=[], help="networks by name or file")
    add("--modes", "--mode", nargs="+", default=["protect", "reactive"])
    add("--failures", type=int, default=5)
    add("--hosts", type=positive(int), help="in all (default: one for each switch)")
    add("--cpu-share", type=positive(float), help="of one core, for the restarted controller")
    add("--restart-limit", type=positive(float), default=_RESTART_LIMIT, metavar="SECONDS")
    add("--idle", type=positive(float), default=0.0, metavar="SECONDS")
    add("--baseline", nargs="?", const=RELEASE, metavar="REV", help=f"(default: {RELEASE})")
    add("--also", metavar="FLAG", help="run the tree again with this, as in --also=--measure=60")
    add("--baseline-up-to", type=int, default=1000, metavar="SWITCHES")
    return parser


def main() -> int:
    args, controller_flags = _parser().parse_known_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Leave no controller behind.
    rows = []
    with ExitStack() as stack:
        baseline = [stack.enter_context(checked_out(args.baseline))] if args.baseline else []
        for network in [*args.topology, *args.switches] or [30, 300]:
            size = len(Bench(network).switches)
            versions = [WORKING_TREE, *baseline] if size <= args.baseline_up_to else [WORKING_TREE]
            arms = [(version, list[str]()) for version in versions]
            arms += [(WORKING_TREE, [args.also])] if args.also else []
            for mode in args.modes:
                for version, more in arms:
                    bench = Bench(network, hosts=args.hosts, version=version)
                    flags = [f"--mode={mode}", *controller_flags, *more]
                    limits = args.cpu_share, args.restart_limit, args.idle
                    run = measure(bench, flags, args.failures, *limits)
                    name = network if isinstance(network, str) else "BA"
                    row = {"network": name, "switches": size, "mode": mode}
                    row["version"] = " ".join([version.name, *more])
                    rows.append(row | asyncio.run(run))
                    note(" ".join(f"{column}={value}" for column, value in rows[-1].items()))
    print_table([list(rows[0]), *(list(row.values()) for row in rows)])
    return any(row["lost"] for row in rows)


if __name__ == "__main__":
    sys.exit(main())
