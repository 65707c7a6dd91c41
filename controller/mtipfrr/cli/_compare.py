"""The compare command."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from mtipfrr._errors import InputError
from mtipfrr._text import check_writable, csv_table, write_atomically
from mtipfrr.analysis._comparison import KINDS, Row, case_rows, measure_or_explain, percent, pooled
from mtipfrr.network._sources import read_networks
from mtipfrr.schemes._registry import SCHEMES, check_scheme
from mtipfrr.terminal._arguments import chosen_schemes, read_options
from mtipfrr.terminal._console import CHECK_FAILED, note, print_json, print_table
from mtipfrr.terminal._requests import plan_with, requested_network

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

    runs, several = [], len(networks) > 1
    for place, (name, network) in enumerate(networks.items(), 1):
        if several:
            note(f"{place}/{len(networks)} {name}")
        for scheme in schemes:
            make = partial(plan_with, network, scheme, args)
            run = measure_or_explain(make, args.failures or (1,), args.samples, args.seed)
            runs.append({"network": name, "scheme": scheme, **run})
            if "error" in run:
                note(f"{scheme}: {run['error']}")

    rows, means = case_rows(runs), pooled(runs, "all")
    if not rows:
        raise InputError("--failures: there are not so many links or switches")
    if args.json:
        print_json({"schemes": runs, "all": means})
    elif args.csv:
        print(csv_table(rows), end="")
    elif args.failures or several:
        print_cases(rows + means * several)
    else:
        _print_singles(runs)
    if all("error" in run for run in runs):
        return CHECK_FAILED
    for path in args.output:
        _save(rows, means, path)
    return 0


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
    table: list[Sequence[object]] = [["scheme", *_FORMATS, "link_coverage", "switch_coverage"]]
    for run in runs:
        apart = {case["kind"]: percent(case["coverage"]) for case in run["cases"]}
        figures = (_text(run.get(key), form) for key, form in _FORMATS.items())
        table.append([run["scheme"], *figures, apart.get("links"), apart.get("nodes")])
    print_table(table)


def _text(value: float | None, form: str | None) -> str | None:
    return format(value, form) if form and value is not None else percent(value)


def print_cases(rows: list[Row]) -> None:
    """A table for each kind of failure, with three columns for each number of them."""
    for kind, (one, many) in KINDS.items():
        own = {(r["network"], r["scheme"], r["failures"]): r for r in rows if r.get("kind") == kind}
        if not own:
            continue
        sizes = sorted({size for *_, size in own})
        titles = (cell for k in sizes for cell in (f"{k} {one if k == 1 else many}", "", ""))
        table: list[Sequence[object]] = [
            ["", "", "", "", *titles],
            ["network", "scheme", "tags", "rules", *("coverage", "looped", "stretch") * len(sizes)],
        ]
        for names in dict.fromkeys((network, scheme) for network, scheme, _ in own):
            first = own[(*names, sizes[0])]
            cells = (cell for size in sizes for cell in _cells(own.get((*names, size))))
            table.append(
                [*names, f"{round(first['topologies'], 1):g}", round(first["rules"]), *cells]
            )
        print_table(table)
        print()
    legend = "stretch is mean/worst, of the packets that arrive"
    if any(row.get("exhaustive") is False for row in rows):
        legend += "; ~ is from a sample"
    print(legend)


def _cells(case: Row | None) -> tuple[object, ...]:
    if not case:
        return None, None, None
    coverage, stretch = percent(case["coverage"]), case["mean_stretch"]
    if coverage and not case["exhaustive"]:
        coverage = f"~{coverage}"
    return (
        coverage,
        case["looped"],
        stretch and f"{stretch:.2f}/{case['max_stretch']:.1f}",
    )
