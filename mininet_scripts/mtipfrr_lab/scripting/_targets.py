"""What can fail, by name."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from mtipfrr.network._graph import Group, Network
from mtipfrr.network._names import Names


class Target(NamedTuple):
    """What fails at one moment."""

    kind: str  # link, switch, group, several or controller
    group: Group


CONTROLLER = Target("controller", Group("controller"))


def find_target(network: Network, text: str) -> Target:
    """A link, a switch or a shared-risk group, or several with commas between."""
    names = Names(network)
    found = names.get(text)
    if found is None:
        return Target("several", replace(names.scenario([text]), name=text))
    if found in network.risks:
        return Target("group", found)
    return Target("switch" if found.nodes else "link", found)
