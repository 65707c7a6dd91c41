"""All that an operator should know of, in one list."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from mtipfrr.control.observers._observers import Observers
from mtipfrr.control.status._load import overloads
from mtipfrr.control.status._reach import Reach
from mtipfrr.control.status._tracer import why_bypassed
from mtipfrr.control.view._roles import Role
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._foreign import describe
from mtipfrr.dataplane._wiring import Cable, spare_cables

Problem = tuple[str, str]  # its kind, and the detail

# The gravest first.
_HARMFUL = (
    "unreachable",
    "bypassed",
    "lost switch",
    "cut off",
    "another controller",
    "duplicate datapath id",
    "disconnected",
    "frozen",
    "slow switch",
    "shared segment",
    "failed link",
    "lossy link",
    "congested link",
    "overloaded link",
    "BFD",
    "database",
    "MTU",
    "VLAN",
    "loop",
    "broadcast",
    "foreign rule",
    "missing",
    "fallback",
    "pair",
    "damped",
    "silent port",
    "muted port",
    "unserved host",
)
# These take nothing from the network that the operator did not ask for.
HARMLESS = (
    "refused host",
    "unprotected",
    "planning",
    "multipath",
    "cabling",
    "drained in use",
    "drained",
    "settings",
)
_KINDS = (*_HARMFUL, *HARMLESS)
# Each of these fields of the status is a list of problems, of this kind.
_LISTS = {
    "damped": "damped",
    "silent_ports": "silent port",
    "muted_ports": "muted port",
    "unprotected": "unprotected",
    "cabling": "cabling",
    "drained": "drained",
}
_FROZEN = "its routes are frozen, and hosts that appear or move may be out of its reach"


def gravest_first(problems: Iterable[Problem]) -> list[dict[str, str]]:
    ordered = sorted(problems, key=lambda problem: _KINDS.index(problem[0]))
    return [{"kind": kind, "detail": detail} for kind, detail in ordered]


def in_status(status: dict[str, Any]) -> Iterator[Problem]:
    """Yields those that the other fields of the status hold too."""
    for host in status["unreachable"]:
        names = " ".join([host["mac"], *host["addresses"]]).strip()
        where = f" at {host['switch']}" if host["switch"] else ""
        yield "unreachable", f"host {names}{where}: {host['cause']}"
    for switch in status["lost_switches"]:
        yield "lost switch", switch["cause"]
    for link in status["failed_links"]:
        yield "failed link", f"{link['a']}-{link['b']}, as {link['cause']}"
    if status["fallback"]:
        yield "fallback", status["fallback"]
    for name in status["drained_in_use"]:
        yield "drained in use", f"{name} still carries traffic, for want of another way"
    for name in status["not_splitting"]:
        yield "multipath", f"switch {name} lacks the select groups for it, and sends on one path"
    for field, kind in _LISTS.items():
        for detail in status[field]:
            yield kind, detail


def of_switches(view: View) -> Iterator[Problem]:
    for dpid, switch in sorted(view.switches.items()):
        name = view.name(dpid)
        for address in switch.duplicates:
            detail = f"the switch at {address} has the id of {name}, and is ignored"
            yield "duplicate datapath id", detail
        if switch.is_bypassed:
            yield "bypassed", why_bypassed(view, dpid)
        if not switch.connected:
            yield "disconnected", f"switch {name}"
            if switch.frozen:
                yield "frozen", f"switch {name} has no control connection: {_FROZEN}"
        elif switch.slow:
            yield "slow switch", f"switch {name} does not confirm its rules: {_FROZEN}"
        for number, state in switch.ports.items():
            if state.bfd_down and not state.alive and state.role is not Role.IGNORED:
                yield "BFD", f"{name} port {number} has carrier, and its BFD session is down"
        for key in switch.shadows:
            yield "foreign rule", f"switch {name}: {describe(key)} shadows ours"


def of_links(view: View, observers: Observers) -> Iterator[Problem]:
    probes, name = observers.probes, view.port_name
    for port in observers.rivals.ports[:1]:
        yield "another controller", f"{name(port)} hears the probes of one that is not our standby"
    for ports in observers.links.shared_segments():
        names = ", ".join(map(name, ports))
        yield "shared segment", f"{names} hear each other; a link must join just two"
    for cable in sorted(view.lossy.keys() & view.links):
        yield "lossy link", _lossy(view, cable)
    for cable in sorted(view.on_trial & view.links):
        link = view.inventory.cable_name(cable)
        yield "congested link", f"{link} loses frames, and is emptied to tell whether load is why"
    for cable in observers.quality.congested():
        link = view.inventory.cable_name(cable)
        yield "congested link", f"{link} loses frames, and lost none when it was empty"
    for detail in overloads(view, sorted(view.links)):
        yield "overloaded link", detail
    yield from observers.bfd.problems()
    for port in probes.too_narrow():
        remedy = f"its MTU must be at least {probes.mtu()}"
        yield "MTU", f"the link at {name(port)} loses full-size frames: {remedy}"
    for dpid in sorted(probes.blind_to_inner_tags()):
        remedy = "Open vSwitch: vlan-limit=2"
        yield "VLAN", f"switch {view.name(dpid)} does not see a tag beneath ours ({remedy})"
    missing, _ = observers.losses.cabling()
    if missing:
        yield "missing", f"{len(missing)} links of the topology file"


def _lossy(view: View, cable: Cable) -> str:
    name, loss = view.inventory.cable_name(cable), view.lossy[cable]
    what = "lost frames under the last controller"
    if loss:
        ways = zip(loss, (cable, cable[::-1]), strict=True)
        what = "loses " + " and ".join(
            f"{share:.1%} from {view.name(near.dpid)} to {view.name(far.dpid)}"
            for share, (near, far) in ways
            if share
        )
    is_empty = view.settings.max_loss and spare_cables([cable], view.links - view.avoided())
    fate = "it is avoided" if is_empty else "traffic stays on it, so load may be why"
    return f"{name} {what}; {fate}"


def of_hosts(view: View, observers: Observers, reach: Reach) -> Iterator[Problem]:
    name = view.port_name
    for port, other in sorted(observers.loops.shut_ports().items()):
        yield "loop", f"{name(port)} is shut, as something outside joins it to {name(other)}"
    for source, missed in reach.missed_by_broadcasts().items():
        sender = f"{source.name} at {view.name(source.port.dpid)}"
        switches = ", ".join(sorted({view.name(host.port.dpid) for host in missed}))
        yield "broadcast", f"those of {sender} miss the hosts at {switches}"
    refusals = {(own.port, own.cause, own.loses_frames) for own in observers.hosts.refused.values()}
    for port, cause, loses_frames in sorted(refusals):
        yield "refused host", f"at {name(port)}: {cause}"
        if loses_frames:
            yield "unserved host", f"at {name(port)}, its frames are lost: {cause}"
