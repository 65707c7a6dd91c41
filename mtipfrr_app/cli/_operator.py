"""The commands that talk to a running controller."""

from __future__ import annotations

import argparse
import csv
import sys
from collections.abc import Callable
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr._text import csv_text
from mtipfrr.control._settings import only_a_restart
from mtipfrr.terminal._console import CHECK_FAILED, add_command, note, print_json
from mtipfrr_app._process import KEPT_OUT
from mtipfrr_app.cli import _traffic
from mtipfrr_app.cli._client import ask, installed, wait
from mtipfrr_app.cli._status_text import print_status

_LINK = "a link as A-B, A-B/2 (the second of parallel links), SWITCH:PORT or DPID:PORT"


def add_operator_commands(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(metavar="COMMAND", dest="command")

    def command(
        name: str, run: Callable[..., int], summary: str, example: str = ""
    ) -> Callable[..., object]:
        """Adds a command, and returns the function that adds its arguments."""
        made = add_command(commands, name, summary, f"mtipfrr-controller {name} {example}")
        made.set_defaults(run=run)
        made.add_argument(
            "--admin-socket", default=argparse.SUPPRESS, metavar="NAME", help="as the controller's"
        )
        return made.add_argument

    add = command("status", _status, "show the network's condition, and what is wrong", "--json")
    add("--all", action="store_true", help="cut no list short")
    add("--json", action="store_true", help="print JSON")

    summary = "show the way between two hosts, or why there is none"
    add = command("path", _path, summary, "10.0.0.1 10.0.0.3")
    add(
        "hosts", nargs=2, metavar="HOST", help="a MAC or IP address, or a switch for its first host"
    )
    add("--json", action="store_true", help="print JSON")

    summary = "tell who would be cut off, and what would overflow; it changes nothing"
    add = command("what-if", _traffic.what_if, summary, "s1-s2 s7")
    add("names", nargs="*", metavar="NAME", help=f"a switch, a group, or {_LINK}; none ranks all")
    add("--all", action="store_true", help="cut no list short")
    add("--json", action="store_true", help="print JSON")

    summary = "print the measured traffic between switches, in Mbit/s"
    add = command("demands", _traffic.demands, summary, "--peak > demands.csv")
    add("--peak", action="store_true", help="each pair's highest rate of the last hour")

    summary = "install a balanced plan for the measured traffic, with no loss"
    add = command("rebalance", _traffic.rebalance, summary, "--dry-run")
    add("--dry-run", dest="only_print", action="store_true", help="only print the gain")
    add("--undo", action="store_true", help="go back to the plan of the settings")
    add("--json", action="store_true", help="print JSON")

    command("reload", _reload, "read the settings and their files again, with no loss")
    command("export", _export, "print the discovered topology as an edge list", "> network.csv")
    for name, summary in (
        ("drain", "move traffic off a link or switch, with no loss"),
        ("undrain", "put a drained link or switch back into use"),
    ):
        command(name, _drain, summary, "s1-s2")("target", help=f"a switch, or {_LINK}")
    add = command("forget", _forget, "stop listing a lost switch, link or host as a fault", "s3")
    add("target", help=f"a switch, a host's address, or {_LINK}")
    command("remove-rules", _remove_rules, "remove our rules, and leave the controller idle")


def _status(args: argparse.Namespace) -> int:
    status = ask(args)
    if args.json:
        print_json(status)
    else:
        print_status(status, everything=args.all)
    # The network's faults are for /health/network. This status is about the controller itself.
    keeps_callers_out = any(problem["kind"] == KEPT_OUT for problem in status["problems"])
    return CHECK_FAILED if keeps_callers_out else 0


def _path(args: argparse.Namespace) -> int:
    path = ask(args, "path", "\n".join(args.hosts))
    if args.json:
        print_json(path)
    else:
        if len(path["paths"]) > 1:
            for way in path["paths"]:
                print(f"{way['share']:6.1%} {way['outcome']}: {' > '.join(way['switches'])}")
        elif path["switches"]:
            print(f"{path['outcome']}: {' > '.join(path['switches'])}")
        if not path["reachable"]:
            print(f"{'unknown' if path['reachable'] is None else 'unreachable'}: {path['cause']}")
        elif path["outcome"] != "delivered":
            print("reachable: the controller delivers frames that have no rule yet")
        for rule in path["foreign_rules"] if path["reachable"] else ():
            print(f"a foreign rule on the way may take some of its frames: {rule}")
    return 0 if path["reachable"] else CHECK_FAILED


def _reload(args: argparse.Namespace) -> int:
    outcome = ask(args, "reload")["reload"]
    if outcome["refused"]:
        raise InputError(f"{outcome['refused']}; the old settings stay")
    print(f"changed {', '.join(outcome['changed']) or 'nothing'}")
    if outcome["need_restart"]:
        note(only_a_restart(outcome["need_restart"]))
    settled = wait(args, lambda status: status["quiet"] or not status["switches"])
    return 0 if settled and not outcome["need_restart"] else CHECK_FAILED


def _export(args: argparse.Namespace) -> int:
    links = ask(args)["links"]
    has_capacities = any(link["capacity_mbit"] for link in links)
    columns = {"weight": "weight"} | ({"capacity": "capacity_mbit"} if has_capacities else {})
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(("source", "target", *columns))
    for link in links:
        writer.writerow(
            (csv_text(link["a"]), csv_text(link["b"]), *map(link.get, columns.values()))
        )
    return 0


def _drain(args: argparse.Namespace) -> int:
    if args.command == "drain":
        _traffic.warn_of(args, args.target)
    if (status := installed(args, before=ask(args, args.command, args.target))) is None:
        return CHECK_FAILED
    if args.command == "drain" and status["drained_in_use"]:
        note(f"still in use, for want of another way: {', '.join(status['drained_in_use'])}")
        return CHECK_FAILED
    print(f"{args.target} is {'drained' if args.command == 'drain' else 'back in use'}")
    return 0


def _forget(args: argparse.Namespace) -> int:
    status = ask(args, "forget", args.target)
    print(f"{args.target} is forgotten; the condition is {status['condition']}")
    return 0


def _holds_ours(switch: dict[str, Any]) -> bool:
    return bool(switch["confirmed"] or switch["bfd_ports"])


def _remove_rules(args: argparse.Namespace) -> int:
    ask(args, "remove-rules")
    status = wait(args, lambda status: not any(map(_holds_ours, status["switches"])))
    if status is None:
        return CHECK_FAILED
    print(f"our rules are gone from {len(status['switches'])} switches; now stop the controller")
    return 0
