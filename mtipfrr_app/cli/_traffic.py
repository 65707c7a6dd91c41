"""The commands demands, what-if and rebalance."""

from __future__ import annotations

import argparse
import csv
import sys
import time
from collections.abc import Iterator, Sequence

from mtipfrr._errors import InputError, NotNow
from mtipfrr._text import csv_text
from mtipfrr.terminal._console import CHECK_FAILED, note, print_json, print_table
from mtipfrr_app.cli._client import Status, ask, installed

_ROWS_SHOWN, _LINKS_SHOWN = 10, 3
_TIME_TO_SETTLE, _TIME_TO_ANSWER = 10.0, 900.0
_TIMES = {"links_at_once": "at once", "links_after_planning": "after planning again"}


def demands(args: argparse.Namespace) -> int:
    found = ask(args, "demands", "peak" if args.peak else "")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(("source", "target", "rate"))
    writer.writerows(
        (csv_text(a), csv_text(b), f"{rate:.6f}") for a, b, rate in sorted(found["demands"])
    )
    if found["unmeasured"]:
        note(f"not measured yet: the traffic from {_few(found['unmeasured'], _ROWS_SHOWN)}")
    return CHECK_FAILED if found["unmeasured"] else 0


def _when_settled(args: argparse.Namespace, command: str, argument: str) -> Status:
    """Asks once a plan is in force, or has had some time for it."""
    deadline = time.monotonic() + _TIME_TO_SETTLE
    while not (status := ask(args))["ready"] and status["links"] and time.monotonic() < deadline:
        time.sleep(0.1)
    return ask(args, command, argument, _TIME_TO_ANSWER)


def what_if(args: argparse.Namespace) -> int:
    found = _when_settled(args, "what-if", "\n".join(args.names))
    most = None if args.all else _ROWS_SHOWN
    for doubt in found["doubts"]:
        note(doubt)
    if args.json:
        print_json(found)
    elif "failures" in found:
        _print_ranking(found["failures"], most)
    else:
        print_table(_outcome(found, most))
    return CHECK_FAILED if _is_harmful(found) else 0


def warn_of(args: argparse.Namespace, name: str) -> None:
    """Say what would happen without this link or switch, if that is harmful."""
    try:
        found = ask(args, "what-if", name, _TIME_TO_ANSWER)
    except NotNow as error:
        note(f"cannot tell what happens without {name}: {error}")
        return
    except InputError:  # The order itself will tell what is wrong.
        return
    if found["cut_off_hosts"]:
        note(f"without {name}, hosts are cut off: {_hosts(found, _ROWS_SHOWN)}")
    for link in found["links_after_planning"]:
        if (link["utilization"] or 0) > 1:
            note(f"without {name}, a link overflows: {_load(link)}")


def _is_harmful(found: Status) -> bool:
    return bool(found.get("cut_off_hosts") or found.get("overflows"))


def _outcome(found: Status, most: int | None) -> Iterator[tuple[str, str]]:
    yield "failed", ", ".join(found["failed"])
    yield "hosts cut off", _hosts(found, most)
    for key, title in (("losing_traffic", "lost until the next plan"), ("rerouted", "rerouted")):
        pairs = [f"{a} > {b}" for a, b in found[key]["pairs"]]
        yield title, _few(pairs, most, found[key]["count"])
    for key, when in _TIMES.items():
        links = found[key][: most and _LINKS_SHOWN]
        lines = list(map(_load, links)) or [
            "none" if found["measured"] else "not known: set measure"
        ]
        yield from _titled(f"busiest {when}", lines)
    yield from _titled("left unprotected", found["unprotected"] or ["nothing more"])


def _titled(title: str, lines: Sequence[str]) -> Iterator[tuple[str, str]]:
    return (("" if place else title, line) for place, line in enumerate(lines))


def _hosts(found: Status, most: int | None) -> str:
    hosts = found["cut_off_hosts"]
    return _few([f"{[*h['addresses'], h['mac']][0]} at {h['switch']}" for h in hosts], most)


def _load(link: Status) -> str:
    text = f"{link['from']} > {link['to']}: {link['mbit_per_s']:.2f} Mbit/s"
    if link["utilization"] is None:
        return text
    return f"{text}, {link['utilization']:.0%}" + (", overflows" if link["utilization"] > 1 else "")


def _few(names: Sequence[str], most: int | None, total: int = 0) -> str:
    hidden = max(total, len(names)) - len(names[:most])
    return (", ".join(names[:most]) or "none") + (f" and {hidden} more" if hidden else "")


def _print_ranking(failures: Sequence[Status], most: int | None) -> None:
    rows = [
        (
            f"{own['kind']} {own['name']}",
            own["cut_off_hosts"],
            own["losing_traffic"],
            None if own["utilization"] is None else f"{own['utilization']:.0%}",
            own["rerouted"],
        )
        for own in failures[:most]
    ]
    print_table(
        [("failure", "hosts cut off", "pairs lost", "busiest link", "pairs rerouted"), *rows]
    )
    if hidden := len(failures) - len(rows):
        print(f"and {hidden} more; --all shows them")


def rebalance(args: argparse.Namespace) -> int:
    before = ask(args)
    if args.undo and args.only_print:
        raise InputError("give either --undo or --dry-run")
    if args.undo:
        ask(args, "undo-rebalance")
        if done := installed(args, before):
            print("the plan of the settings is in force")
        return 0 if done else CHECK_FAILED
    found = _when_settled(args, "rebalance", "dry-run" if args.only_print else "")
    if args.json:
        print_json(found)
    else:
        figures = f"{found['worst_now']:.0%} now, {found['worst_balanced']:.0%} balanced"
        print(f"busiest link after any one cut: {figures}; the gain is {found['gain']:.0%}")
    if found["installed"]:
        status = installed(args, before)
        is_in_force = bool(status and status["rebalanced"])
        note(
            f"the balanced plan is {'in force' if is_in_force else 'not in force; see the status'}"
        )
        return 0 if is_in_force else CHECK_FAILED
    if not args.only_print:
        note(f"that is under {found['least_gain']:.0%}, so no rule is changed")
    return 0
