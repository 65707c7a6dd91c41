"""Hybrid link protection: loop-free alternates, and backup paths where they matter most."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from mtipfrr._errors import InputError
from mtipfrr.network import _availability
from mtipfrr.network._blocks import blocks
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._impact import FailureImpact
from mtipfrr.network._plan import Fact, Plan
from mtipfrr.schemes.loop_free._lfa import lfa
from mtipfrr.schemes.loop_free._tunnels import Tunnels
from mtipfrr.schemes.parts._bounds import check_effort


def hlp(
    network: Network,
    *,
    topologies: int | None = None,
    seed: int = 0,
    availability: float | None = None,
) -> Plan:
    """Returns a plan of loop-free alternates, with backup paths for its key links.

    A key link is one whose failure loses packets in spite of the alternates. Give backup paths to
    the fewest that reach `availability`, in order of what they lose; by default, to all.

    Geng et al., "A hybrid link protection scheme", Algorithm 3. The paper adds up estimates; here
    the tables are measured, and a sampled figure must clear the target by a margin.
    """
    if topologies is not None:
        raise InputError("hlp has no backup topologies")
    check_effort(network, parts := blocks(network))
    alternates = lfa(network)
    key_links, tunnels = _key_links(alternates), Tunnels(alternates)

    @cache
    def measure(count: int) -> _availability.Availability:
        return _availability.availability(tunnels.protecting(key_links[:count]), seed=seed)

    count, facts = len(key_links), dict[str, Fact](alternates.facts)
    notes = tuple(note.replace("lfa", "hlp", 1) for note in alternates.notes)
    if availability is not None:
        if met := measure(count).low >= availability:
            count = bisect_left(
                range(count), True, key=lambda n: _surely(measure(n)) >= availability
            )
        else:
            most = measure(count)
            notes += (
                f"hlp cannot reach an availability of {availability:.4%}: with a backup path for "
                f"every key link it is sure of {most.low:.4%}, and no routing exceeds "
                f"{most.best_possible:.4%}",
            )
        facts |= {"availability": measure(count).availability, "target_met": met}
    facts |= {"backup_paths": count, "key_links": len(key_links)}
    facts["full_protection"] = sum(len(block.links) for block in parts)
    return replace(tunnels.protecting(key_links[:count]), scheme="hlp", facts=facts, notes=notes)


def _surely(found: _availability.Availability) -> float:
    """Returns the figure less three standard errors: the search favours lucky samples."""
    return found.availability - 1.5 * (found.availability - found.low)


def _key_links(plan: Plan) -> Sequence[int]:
    """The links whose failure loses packets, the one that costs the most availability first."""
    links = range(len(plan.network.links))
    lost = FailureImpact(plan).count_sets([Group("", frozenset([link]))] for link in links).dropped
    cost = _availability.failure_probabilities(plan.network) * lost
    return [link for link in np.argsort(-cost, kind="stable").tolist() if lost[link]]
