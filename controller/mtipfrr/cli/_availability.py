"""The availability command."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict

from mtipfrr.cli._console import CHECK_FAILED, note, print_json, print_table
from mtipfrr.cli._requests import describe, requested_network, requested_plan
from mtipfrr.network import _availability
from mtipfrr.network._graph import DEFAULT_PROBABILITY


def availability(args: Namespace) -> int:
    network = requested_network(args)
    if unknown := sum(link.failure_probability is None for link in network.links):
        note(
            f"{unknown} links have no failure probability, and get {DEFAULT_PROBABILITY}; "
            "--probability or --probabilities gives them one"
        )
    plan = requested_plan(args, network)
    found = _availability.availability(
        plan, method=args.method, samples=args.samples, seed=args.seed
    )
    if args.json:
        print_json({"scheme": plan.scheme, **plan.facts, **asdict(found)})
    else:
        interval = f" (95%: {found.low:.4%} to {found.high:.4%})" * (found.method == "sampled")
        print_table(
            [
                ("scheme", f"{plan.scheme}, {describe(plan)}"),
                ("method", f"{found.method}, {found.scenarios} scenarios"),
                ("availability", f"{found.availability:.4%}{interval}"),
                ("with no protection", f"{found.unprotected:.4%}"),
                ("best possible", f"{found.best_possible:.4%}"),
            ]
        )
    return 0 if plan.facts.get("target_met", True) else CHECK_FAILED
