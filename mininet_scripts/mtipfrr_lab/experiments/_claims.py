"""Holds what the controller says of who can talk against real packets."""

from __future__ import annotations

import itertools
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from mtipfrr._errors import InputError
from mtipfrr_lab.experiments._broadcasts import Broadcasts
from mtipfrr_lab.testbed._controller import Status
from mtipfrr_lab.testbed._testbed import Testbed
from mtipfrr_lab.testbed._traffic import Mesh, Pair

_TIME_TO_ARRIVE = 4.0  # with a few lost ARP requests, which Linux repeats each second
_TIME_TO_SURPRISE = 0.3
_QUESTIONS_AT_ONCE = 16


class Comparison(NamedTuple):
    status: Status
    talking: list[Pair]
    claims: int  # the pairs of which the controller knows both hosts
    unreachable: int  # the pairs that it could connect, and has not
    without_arp: int  # the pairs that had to be told an address
    problems: list[str]


def compare(bed: Testbed, mesh: Mesh, broadcasts: Broadcasts) -> Comparison:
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
    told = _stand_in_for_arp(bed, broadcasts, silent & promised - joined)
    silent -= told - set(mesh.unreachable(sorted(told), _TIME_TO_ARRIVE))
    talking = [pair for pair in pairs if pair not in silent]
    unheard = set(broadcasts.unheard([p for p in talking if p in claims or p in joined]))

    status = bed.controller.ask("status")
    parted = silent & claims.keys()
    afflicted = {bed.hosts[host].MAC() for pair in parted for host in pair}
    # A controller that has never seen a switch must take the frames of its ports for a host's.
    afflicted |= {end.MAC() for node in absent for end in bed.switches[node].intfs.values()}
    slandered = [host["mac"] for host in status["unreachable"] if host["mac"] not in afflicted]
    wrong = {
        "that the links join cannot talk": silent & joined,
        "are called reachable and cannot talk": silent & promised,
        "are called unreachable and talk": {p for p, own in claims.items() if not own} - silent,
        "miss a broadcast": _unexcused(bed, status, unheard, joined),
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
    return Comparison(status, talking, len(claims), len(silent & joined), len(told), problems)


def _unexcused(bed: Testbed, status: Status, unheard: set[Pair], joined: set[Pair]) -> set[Pair]:
    """Only a switch with no control link may keep a broadcast from a host."""
    if status["mode"] != "protect" or bed.controller.settings.get("flood") == "controller":
        return unheard & joined
    return set() if _admits_a_gap(bed, status) else unheard


def _admits_a_gap(bed: Testbed, status: Status) -> bool:
    named = any("miss the hosts at" in problem["detail"] for problem in status["problems"])
    return named and bool(bed.unmanaged)


def _stand_in_for_arp(bed: Testbed, broadcasts: Broadcasts, pairs: set[Pair]) -> set[Pair]:
    """A host whose broadcasts are lost cannot ask for an address. If the status says so, the host
    is told, and its datagrams can still test the claim."""
    if not pairs or not _admits_a_gap(bed, bed.controller.ask("status")):
        return set()
    told = set(broadcasts.unheard(pairs))
    for asker, owner in ((bed.hosts[a], bed.hosts[b]) for a, b in told):
        entry = f"{owner.IP()} lladdr {owner.MAC()} nud stale dev {asker.defaultIntf()}"
        asker.cmd(f"ip neighbour replace {entry}")
    return told


def _claims(bed: Testbed, pairs: list[Pair]) -> dict[Pair, bool]:
    def claim(pair: Pair) -> bool | None:
        try:
            path = bed.controller.ask("path", " ".join(bed.hosts[end].MAC() for end in pair))
        except InputError:  # It does not know one of the two.
            return None
        reachable: bool | None = path["reachable"]
        return reachable

    with ThreadPoolExecutor(_QUESTIONS_AT_ONCE) as pool:
        answers = zip(pairs, pool.map(claim, pairs), strict=True)
        return {pair: answer for pair, answer in answers if answer is not None}
