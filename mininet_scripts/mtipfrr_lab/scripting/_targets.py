"""What can fail, by name."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import NamedTuple

from mtipfrr.network._graph import Group
from mtipfrr.network._names import Names
from mtipfrr_lab.testbed._layout import Layout
from mtipfrr_lab.testbed._nodes import interface_name
from mtipfrr_lab.testbed._testbed import Testbed


class Target(NamedTuple):
    """What fails at one moment."""

    kind: str  # link, switch, group, several or controller
    group: Group


CONTROLLER = Target("controller", Group("controller"))


def _names(lab: Layout | Testbed) -> Names:
    """The topology's names; and those of Mininet, and SWITCH:PORT as the controller takes it."""
    network, mininets = lab.network, tuple(map(str, lab.switches))
    aliases = Names(replace(network, nodes=mininets, groups=(), underlay=None)).known
    for link, ends in enumerate(lab.ports):
        for node, port in ends.items():
            interface = interface_name(mininets[node], port)
            spellings = product(
                (mininets[node], network.nodes[node]), (port, f"eth{port}", interface)
            )
            for name in (interface, *(f"{switch}:{own}" for switch, own in spellings)):
                aliases.setdefault(name, Group(name, frozenset([link])))
    return Names(network, aliases)


def operators_names(bed: Testbed, group: Group) -> list[str]:
    """What the controller calls the group's members."""
    known = {own["dpid"]: own["name"] for own in bed.controller.ask("status")["switches"]}
    name_of = [known.get(dpid, bed.network.nodes[node]) for node, dpid in enumerate(bed.dpids)]
    names = [name_of[node] for node in sorted(group.nodes)]
    for link in sorted(group.links):
        (a, port), (b, _) = bed.ports[link].items()
        parallel = {own for own, ends in enumerate(bed.ports) if ends.keys() == {a, b}}
        is_whole = parallel <= group.links
        names.append(f"{name_of[a]}-{name_of[b]}" if is_whole else f"{name_of[a]}:{port}")
    return list(dict.fromkeys(names))


def find_target(lab: Layout | Testbed, text: str) -> Target:
    """A link, a switch or a shared-risk group, or several with commas between."""
    names = _names(lab)
    found = names.get(text)
    if found is None:
        return Target("several", replace(names.scenario([text]), name=text))
    if found in lab.network.risks:
        return Target("group", found)
    return Target("switch" if found.nodes else "link", found)
