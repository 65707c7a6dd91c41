"""The compare command."""

from __future__ import annotations

import time
from argparse import Namespace
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr.analysis._metrics import relative_path_length
from mtipfrr.analysis._verify import verify
from mtipfrr.dataplane._compile import count_route_rules
from mtipfrr.network._graph import Network
from mtipfrr.schemes._registry import SCHEMES, check_scheme
from mtipfrr.terminal._arguments import chosen_schemes
from mtipfrr.terminal._console import CHECK_FAILED, note, print_json, print_table
from mtipfrr.terminal._requests import plan_with, requested_network

_FORMATS = {
    "topologies": "d",
    "coverage": ".1%",
    "looped": "d",
    "mean_stretch": ".3f",
    "max_stretch": ".2f",
    "relative_path_length": ".1f",
    "rules": "d",
    "most_rules": "d",
    "seconds": ".2f",
}


def compare(args: Namespace) -> int:
    network = requested_network(args)
    schemes = list(map(check_scheme, chosen_schemes(args, tuple(SCHEMES))))
    rows = [_measure(network, scheme, args) for scheme in schemes]
    if args.json:
        print_json({"schemes": rows})
    else:
        cells = [
            [
                row["scheme"],
                *(None if row.get(k) is None else format(row[k], f) for k, f in _FORMATS.items()),
            ]
            for row in rows
        ]
        print_table([["scheme", *_FORMATS], *cells])
    return 0 if any("error" not in row for row in rows) else CHECK_FAILED


def _measure(network: Network, scheme: str, args: Namespace) -> dict[str, Any]:
    began = time.perf_counter()
    try:
        plan = plan_with(network, scheme, args)
    except InputError as error:
        note(f"{scheme}: {error}")
        return {"scheme": scheme, "error": str(error)}
    seconds = time.perf_counter() - began
    verdict, rules = verify(plan), count_route_rules(plan)
    return {
        "scheme": scheme,
        "topologies": plan.tags - 1,
        "coverage": verdict.coverage,
        "looped": verdict.looped + verdict.looped_unrecoverable,
        "mean_stretch": verdict.mean_stretch,
        "max_stretch": verdict.max_stretch,
        "relative_path_length": relative_path_length(plan),
        "rules": sum(rules),
        "most_rules": max(rules),
        "seconds": seconds,
        **plan.facts,
    }
