"""The README's table of schemes, in Markdown, with its plots and all the rows behind it.

.venv/bin/python benchmarks/readme_table.py docs/schemes.png results/schemes.csv
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mtipfrr
from mtipfrr._text import csv_table
from mtipfrr.analysis._cases import Row
from mtipfrr.analysis._comparison import case_rows, measure, percent, pooled
from mtipfrr.views._plots import plot_cases

NETWORKS = ("sprintus", "sndlib:germany50", "sndlib:nobel-eu", "fattree:4")
SCHEMES: dict[str, dict[str, Any]] = {
    "--or-switches": {"or_switches": True},
    **{name: {"scheme": name} for name in ("detour", "layers", "srg", "arb", "best", "mrt")},
}
ALL_PAIRS = 10_000  # germany50 has 9,453
FAILURES = {
    "One link": ("links", 1),
    "One switch": ("nodes", 1),
    "Two links": ("links", 2),
    "Any two": ("all", 2),
    "Three links, sampled": ("links", 3),
}


def runs() -> Iterator[Row]:
    for name in NETWORKS:
        network = mtipfrr.load(name, weight="hops")
        for scheme, flags in SCHEMES.items():
            make = partial(mtipfrr.plan, network, **flags)
            figures = measure(make, (1, 2), samples=ALL_PAIRS)
            figures["cases"] += measure(make, (3,))["cases"]
            yield {"network": name, "scheme": scheme, **figures}


def coverage(row: Row) -> str:
    share = str(percent(row["coverage"]))
    return share if row["exhaustive"] else f"{share} ± {100 * row['coverage_ci95']:.2f}"


def main() -> None:
    measured = list(runs())
    means = pooled(measured, "all")
    headings = ["Scheme", *FAILURES, "Stretch", "Rules", "Loops"]
    print("|", " | ".join(headings), "|\n|" + "---|" * len(headings))
    for scheme in SCHEMES:
        own = {(row["kind"], row["failures"]): row for row in means if row["scheme"] == scheme}
        one_link = own["links", 1]
        cells = [
            f"`{scheme}`",
            *(coverage(own[case]) for case in FAILURES.values()),
            f"{one_link['stretch_over_shortest']:.2f}",
            f"{one_link['rules']:,.0f}",
            "some" if any(row["looped"] for row in own.values()) else "none",
        ]
        print("|", " | ".join(cells), "|")
    for path in map(Path, sys.argv[1:]):
        path.parent.mkdir(exist_ok=True)
        if path.suffix == ".csv":
            path.write_text(csv_table(case_rows(measured)))
        else:
            plot_cases(means, path)


if __name__ == "__main__":
    main()
