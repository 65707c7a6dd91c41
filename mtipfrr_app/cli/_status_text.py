"""What the live page shows, for a terminal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from mtipfrr.terminal._console import print_table

_ROWS_SHOWN = 10
_LEAST_MBIT_SHOWN = 0.05  # Probes alone stay below it.


def print_status(status: dict[str, Any], *, everything: bool) -> None:
    totals = (
        f"{sum(switch[kind] for switch in status['switches'])} {kind}"
        for kind in ("planned", "installed", "confirmed", "refused")
    )
    rows: list[tuple[str, object]] = [
        ("condition", f"{status['condition']}: {status['condition_reason']}"),
        ("status", status["summary"]),
        ("state", f"{status['state']}, after {status['state_cause'] or 'the start'}"),
        *(("  done" if a["done"] else "  under way", a["meaning"]) for a in status["actions"]),
        ("role", status["pair"] and status["pair"]["role"]),
        ("mode", status["mode"]),
        ("scheme", status["scheme_in_force"]),
        ("ready for link failures", status["ready_for_failures"]),
        ("topologies", status["topologies"]),
        ("coverage", None if status["coverage"] is None else f"{status['coverage']:.1%}"),
        *((key, len(status[key])) for key in ("switches", "links", "hosts")),
        ("flows", status["flows"]),
        ("rules", ", ".join(totals)),
        ("link failures", status["totals"]["link_failures"]),
        ("damaged rules", status["totals"]["damaged_rules"]),
        *((f"time to {key}", _ms(timing["last"])) for key, timing in status["timings"].items()),
    ]
    if idle := status["idle_links"]:
        rows.append(("idle links", f"{len(idle)}, which multipath = true would put to use"))
    if counts := status["would_install"]:
        rows.append(("would install", f"{counts['rules']} rules, {counts['groups']} groups"))
    print_table(rows)

    def section(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        if rows:
            print()
            print_table([headings, *(rows if everything else rows[:_ROWS_SHOWN])])
        if len(rows) > _ROWS_SHOWN and not everything:
            print(f"and {len(rows) - _ROWS_SHOWN} more; --all shows them")

    section(("problem", "detail"), [(p["kind"], p["detail"]) for p in status["problems"]])
    working = status["links"] if everything else []
    for title, links in (("failed link", status["failed_links"]), ("link", working)):
        ends = [(f"{k['a']}-{k['b']}", _port(k, "a_port"), _port(k, "b_port")) for k in links]
        section((title, "from port", "to port"), ends)
    section(("busiest link", "Mbit/s", "utilisation"), _busiest(status["links"]))
    section(
        ("topology", "isolated links", "isolated switches"),
        [
            (tag, len(t["isolated_links"]), ", ".join(t["isolated_switches"]))
            for tag, t in enumerate(status["backup_topologies"], 1)
        ],
    )
    section(
        ("host", "switch", "port", "addresses"),
        [
            (host["mac"], host["switch"], _port(host, "port"), ", ".join(host["addresses"]))
            for host in status["hosts"]
        ],
    )
    section(
        ("flow from", "to", "path"),
        [(f["from"], f["to"], " > ".join(f["switches"])) for f in status["flow_paths"]],
    )
    section(
        ("seconds ago", "event", "took", "detail"),
        [
            (f"{status['now'] - e['time']:.3f}", e["kind"], _ms(e["seconds"]), e["detail"])
            for e in reversed(status["events"])
        ],
    )


def _port(fields: dict[str, Any], key: str) -> object:
    name = fields[f"{key}_name"]
    return f"{fields[key]} {name}" if name else fields[key]


def _busiest(links: list[dict[str, Any]]) -> list[tuple[str, str, str | None]]:
    directions = [
        (share or 0, rate, f"{link[near]} > {link[far]}")
        for link in links
        for near, far, rate, share in zip(
            "ab", "ba", link["mbit_per_s"], link["utilization"], strict=True
        )
        if rate and rate >= _LEAST_MBIT_SHOWN
    ]
    return [
        (name, f"{rate:.2f}", f"{share:.0%}" if share else None)
        for share, rate, name in sorted(directions, reverse=True)
    ]


def _ms(seconds: float | None) -> str | None:
    return None if seconds is None else f"{1000 * seconds:.0f} ms"
