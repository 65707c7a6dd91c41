"""The compare command."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from mtipfrr._errors import InputError
from mtipfrr._text import check_writable, csv_table, write_atomically
from mtipfrr.analysis._cases import Row
from mtipfrr.analysis._comparison import (
    KINDS,
    Extras,
    case_rows,
    measure_or_explain,
    percent,
    pooled,
)
from mtipfrr.cli._packets import PacketFile, packet_file
from mtipfrr.network._graph import Network
from mtipfrr.network._sources import read_networks
from mtipfrr.schemes._registry import SCHEMES, check_scheme
from mtipfrr.terminal._arguments import chosen_schemes, read_options
from mtipfrr.terminal._console import CHECK_FAILED, note, print_json, print_table
from mtipfrr.terminal._requests import plan_with, requested_network, with_requested_traffic
from mtipfrr.traffic._loads import peaks

_FORMATS = {
    "topologies": "d",
    "coverage": None,
    "looped": "d",
    "mean_stretch": ".3f",
    "max_stretch": ".2f",
    "relative_path_length": ".1f",
    "rules": "d",
    "most_rules": "d",
    "seconds": ".2f",
}


def compare(args: Namespace) -> int:
    if args.csv and args.json:
        raise InputError("give either --csv or --json")
    for path in args.output:
        if path.suffix.lower() not in (".csv", ".png", ".svg", ".pdf"):
            raise InputError(f"{path}: the name must end in .csv, .png, .svg or .pdf")
        check_writable(path)
    args.topo = args.topos[0] if len(args.topos) == 1 or (args.topos and args.custom) else None
    schemes = list(map(check_scheme, chosen_schemes(args, tuple(SCHEMES))))
    if args.topos and not args.custom:
        networks = read_networks(args.topos, note, read_options(args))
    else:
        networks = {args.custom or args.plan: requested_network(args)}

    several = len(networks) > 1
    with packet_file(args.packets) as packets:
        runs = list(_runs(networks, schemes, args, packets))
    rows, means = case_rows(runs), pooled(runs, "all")
    if not rows:
        raise InputError("--failures: there are not so many links or switches")
    if args.json:
        print_json({"schemes": runs, "all": means})
    elif args.csv:
        print(csv_table(rows), end="")
    elif args.failures or several or any("worst_utilization" in row for row in rows):
        print_cases(rows + means * several)
    else:
        _print_singles(runs)
    if all("error" in run for run in runs):
        return CHECK_FAILED
    for path in args.output:
        _save(rows, means, path)
    return 0


def _runs(
    networks: Mapping[str, Network],
    schemes: Sequence[str],
    args: Namespace,
    packets: PacketFile | None,
) -> Iterator[Row]:
    for place, (name, given) in enumerate(networks.items(), 1):
        if len(networks) > 1:
            note(f"{place}/{len(networks)} {name}")
        network = with_requested_traffic(given, args)
        for scheme in schemes:
            make = partial(plan_with, network, scheme, args)
            extras = Extras(
                peaks, partial(packets.write, name, network, scheme) if packets else None
            )
            run = measure_or_explain(make, args.failures or (1,), args.samples, args.seed, extras)
            if "error" in run:
                note(f"{scheme}: {run['error']}")
            yield {"network": name, "scheme": scheme, **run}


def _save(rows: list[Row], means: list[Row], path: Path) -> None:
    if path.suffix.lower() == ".csv":
        write_atomically(path, csv_table(rows).encode())
    elif not means:
        raise InputError(f"{path}: no network has figures for every scheme")
    else:
        from mtipfrr.views._plots import plot_cases

        plot_cases(means, path)
    note(f"saved {path}")


def _print_singles(runs: list[Row]) -> None:
    stretches = ("stretch_over_shortest", "stretch_over_left")
    more = ("link_coverage", "switch_coverage", "no_failure_stretch", *stretches)
    table: list[Sequence[object]] = [["scheme", *_FORMATS, *more]]
    for run in runs:
        apart = {case["kind"]: percent(case["coverage"]) for case in run["cases"]}
        figures = (_text(run.get(key), form) for key, form in _FORMATS.items())
        means = (run.get("no_failure_stretch"), *(_over_packets(run, key) for key in stretches))
        texts = (_text(mean, ".3f") for mean in means)
        table.append([run["scheme"], *figures, apart.get("links"), apart.get("nodes"), *texts])
    print_table(table)


def _over_packets(run: Row, key: str) -> float | None:
    """A mean over the packets that arrive, in all of a run's cases."""
    cases = [case for case in run["cases"] if case[key] is not None]
    arrived = [case["affected"] * case["coverage"] for case in cases]
    return float(np.average([case[key] for case in cases], weights=arrived)) if cases else None


def _text(value: float | None, form: str | None) -> str | None:
    return format(value, form) if form and value is not None else percent(value)


def print_cases(rows: list[Row]) -> None:
    """A table for each kind of failure, with a few columns for each number of them."""
    has_load = any(row.get("worst_utilization") is not None for row in rows)
    columns = ("coverage", "looped", "stretch", "over left", *(["load"] if has_load else []))
    for kind, (one, many) in KINDS.items():
        own = {(r["network"], r["scheme"], r["failures"]): r for r in rows if r.get("kind") == kind}
        if not own:
            continue
        sizes, blanks = sorted({size for *_, size in own}), [""] * (len(columns) - 1)
        titles = (cell for k in sizes for cell in (f"{k} {one if k == 1 else many}", *blanks))
        table: list[Sequence[object]] = [
            ["", "", "", "", "no failure", *titles],
            ["network", "scheme", "tags", "rules", "stretch", *columns * len(sizes)],
        ]
        for names, first in {key[:2]: row for key, row in own.items()}.items():
            cells = (
                c for size in sizes for c in _cells(own.get((*names, size), {}))[: len(columns)]
            )
            cost = f"{round(first['topologies'], 1):g}", round(first["rules"])
            table.append([*names, *cost, _text(first["no_failure_stretch"], ".2f"), *cells])
        print_table(table)
        print()
    print("stretch is over the shortest path with no failure, or the shortest that is left")
    legend = "mean/worst, of the packets that arrive" + (
        "; load: the busiest link" if has_load else ""
    )
    if any(row.get("exhaustive") is False for row in rows):
        legend += "; ~ is from a sample, +- its 95% interval"
    print(legend)


def _cells(case: Row) -> tuple[object, ...]:
    def mean_and_worst(mean: str, worst: str, digits: int = 1) -> str | None:
        if case.get(mean) is None:
            return None
        margin = f"+-{case[f'{mean}_ci95']:.2f}" if case.get(f"{mean}_ci95") is not None else ""
        return f"{case[mean]:.2f}{margin}/{case[worst]:.{digits}f}"

    coverage = percent(case.get("coverage"))
    if coverage and not case["exhaustive"]:
        margin = case.get("coverage_ci95")
        coverage = f"~{coverage}" + ("" if margin is None else f"+-{100 * margin:.2f}")
    return (
        coverage,
        case.get("looped"),
        mean_and_worst("stretch_over_shortest", "max_stretch_over_shortest"),
        mean_and_worst("stretch_over_left", "max_stretch_over_left"),
        mean_and_worst("mean_utilization", "worst_utilization", digits=2),
    )
