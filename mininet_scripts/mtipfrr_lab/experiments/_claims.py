"""Holds what the controller says of who can talk against real packets."""

from __future__ import annotations

import itertools
from contextlib import suppress
from typing import NamedTuple

from mtipfrr._errors import InputError
from mtipfrr_lab.testbed._controller import Status
from mtipfrr_lab.testbed._testbed import Testbed
from mtipfrr_lab.testbed._traffic import Mesh, Pair

_TIME_TO_ARRIVE = 4.0  # with a few lost ARP requests, which Linux repeats each second
_TIME_TO_SURPRISE = 0.3


class Comparison(NamedTuple):
    status: Status
    talking: list[Pair]
    claims: int  # the pairs of which the controller knows both hosts
    unreachable: int  # the pairs that it could connect, and has not
    problems: list[str]


def compare(bed: Testbed, mesh: Mesh) -> Comparison:
    pairs = list(itertools.permutations(range(len(bed.hosts)), 2))
    claims = _claims(bed, pairs)
    # A host hears no answer to its ARP request unless both ways work.
    promised = {(a, b) for a, b in pairs if claims.get((a, b)) and claims.get((b, a))}
    part, absent = bed.components(without=bed.unmanaged), bed.dead_switches | bed.unmanaged
    homes = [node for node, _ in bed.homes]
    joined = {
        (a, b) for a, b in pairs if part[homes[a]] == part[homes[b]] and homes[a] not in absent
    }
    expected = promised | joined
    silent = set(mesh.unreachable(sorted(expected), _TIME_TO_ARRIVE))
    silent.update(mesh.unreachable([p for p in pairs if p not in expected], _TIME_TO_SURPRISE))

    status = bed.controller.ask("status")
    parted = silent & claims.keys()
    afflicted = {bed.hosts[host].MAC() for pair in parted for host in pair}
    slandered = [host["mac"] for host in status["unreachable"] if host["mac"] not in afflicted]
    wrong = {
        "that the links join cannot talk": silent & joined,
        "are called reachable and cannot talk": silent & promised,
        "are called unreachable and talk": {p for p, own in claims.items() if not own} - silent,
    }
    problems = [
        f"{len(found)} pairs {what}, such as {' to '.join(bed.hosts[n].name for n in min(found))}"
        for what, found in wrong.items()
        if found
    ]
    if (status["condition"] == "outage") != bool(parted):
        problems.append(
            f"{len(parted)} pairs of known hosts cannot talk, and the condition is "
            f"{status['condition']}: {status['condition_reason']}"
        )
    if slandered:
        problems.append(f"{slandered[0]} is listed as unreachable, and talks with all known hosts")
    talking = [pair for pair in pairs if pair not in silent]
    return Comparison(status, talking, len(claims), len(silent & joined), problems)


def _claims(bed: Testbed, pairs: list[Pair]) -> dict[Pair, bool]:
    claims = {}
    for a, b in pairs:
        with suppress(InputError):  # It does not know one of the two.
            path = bed.controller.ask("path", f"{bed.hosts[a].MAC()} {bed.hosts[b].MAC()}")
            claims[a, b] = path["reachable"]
    return claims
