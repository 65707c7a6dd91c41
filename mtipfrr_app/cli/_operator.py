"""The commands that talk to a running controller."""

from __future__ import annotations

import argparse
import csv
import sys
import time
from collections.abc import Callable
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr._text import csv_text
from mtipfrr.terminal._admin import ask
from mtipfrr.terminal._console import CHECK_FAILED, add_command, note, print_json
from mtipfrr_app._process import KEPT_OUT
from mtipfrr_app._startup import read_settings
from mtipfrr_app.cli._status_text import print_status

_PATIENCE = 60.0
_LINK = "a link as A-B, A-B/2 (the second of parallel links), SWITCH:PORT or DPID:PORT"

Status = dict[str, Any]


def add_operator_commands(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(metavar="COMMAND", dest="command")
    for name, run, summary, example in (
        ("status", _status, "show the network's condition, and what is wrong", "--json"),
        (
            "path",
            _path,
            "show the way between two hosts, or why there is none",
            "10.0.0.1 10.0.0.3",
        ),
        ("reload", _reload, "read the settings and their files again, with no loss", ""),
        ("export", _export, "print the discovered topology as an edge list", "> network.csv"),
        ("drain", _drain, "move traffic off a link or switch, with no loss", "s1-s2"),
        ("undrain", _drain, "put a drained link or switch back into use", "s1-s2"),
        ("forget", _forget, "stop listing a lost switch, link or host as a fault", "s3"),
        ("remove-rules", _remove_rules, "remove our rules, and leave the controller idle", ""),
    ):
        command = add_command(commands, name, summary, f"mtipfrr-controller {name} {example}")
        command.set_defaults(run=run)
        command.add_argument(
            "--admin-socket", default=argparse.SUPPRESS, metavar="NAME", help="as the controller's"
        )
        if run is _drain:
            command.add_argument("target", help=f"a switch, or {_LINK}")
        if run is _forget:
            command.add_argument("target", help=f"a switch, a host's address, or {_LINK}")
        if run is _path:
            command.add_argument("hosts", nargs=2, metavar="HOST", help="a MAC or IP address")
        if run is _status:
            command.add_argument("--all", action="store_true", help="cut no list short")
        if run in (_status, _path):
            command.add_argument("--json", action="store_true", help="print JSON")


def _ask(args: argparse.Namespace, command: str = "status", argument: str = "") -> Status:
    name = args.admin_socket or read_settings(args.config_file).admin_socket
    try:
        return ask(name, command, argument)
    except OSError as error:
        raise InputError(f"no controller answers on {name}: {error.strerror or error}") from None


def _wait(args: argparse.Namespace, done: Callable[[Status], bool]) -> Status | None:
    deadline = time.monotonic() + _PATIENCE
    while not done(status := _ask(args)):
        if time.monotonic() > deadline:
            note(f"the switches have not confirmed it after {_PATIENCE:.0f} s")
            return None
        time.sleep(0.05)
    return status


def _status(args: argparse.Namespace) -> int:
    status = _ask(args)
    if args.json:
        print_json(status)
    else:
        print_status(status, everything=args.all)
    # The network's faults are for /health/network. This status is about the controller itself.
    keeps_callers_out = any(problem["kind"] == KEPT_OUT for problem in status["problems"])
    return CHECK_FAILED if keeps_callers_out else 0


def _path(args: argparse.Namespace) -> int:
    path = _ask(args, "path", " ".join(args.hosts))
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
    outcome = _ask(args, "reload")["reload"]
    if outcome["refused"]:
        raise InputError(f"{outcome['refused']}; the old settings stay")
    print(f"changed {', '.join(outcome['changed']) or 'nothing'}")
    if outcome["need_restart"]:
        note(f"only a restart can change {', '.join(outcome['need_restart'])}")
    settled = _wait(args, lambda status: status["quiet"] or not status["switches"])
    return 0 if settled and not outcome["need_restart"] else CHECK_FAILED


def _export(args: argparse.Namespace) -> int:
    links = _ask(args)["links"]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(("source", "target", "weight"))
    writer.writerows((csv_text(link["a"]), csv_text(link["b"]), link["weight"]) for link in links)
    return 0


def _drain(args: argparse.Namespace) -> int:
    before = _ask(args, args.command, args.target)
    status = _wait(args, lambda status: status["ready"] and status["quiet"])
    if status is None:
        return CHECK_FAILED
    if status["totals"]["openflow_errors"] > before["totals"]["openflow_errors"]:
        note("switches refused rules meanwhile, so packets may have been lost; see the status")
        return CHECK_FAILED
    if args.command == "drain" and status["drained_in_use"]:
        note(f"still in use, for want of another way: {', '.join(status['drained_in_use'])}")
        return CHECK_FAILED
    print(f"{args.target} is {'drained' if args.command == 'drain' else 'back in use'}")
    return 0


def _forget(args: argparse.Namespace) -> int:
    status = _ask(args, "forget", args.target)
    print(f"{args.target} is forgotten; the condition is {status['condition']}")
    return 0


def _holds_ours(switch: dict[str, Any]) -> bool:
    return bool(switch["confirmed"] or switch["bfd_ports"])


def _remove_rules(args: argparse.Namespace) -> int:
    _ask(args, "remove-rules")
    status = _wait(args, lambda status: not any(map(_holds_ours, status["switches"])))
    if status is None:
        return CHECK_FAILED
    print(f"our rules are gone from {len(status['switches'])} switches; now stop the controller")
    return 0
