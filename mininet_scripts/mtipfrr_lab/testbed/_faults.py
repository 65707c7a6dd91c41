"""Ways to break the network, and to mend it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Group
from mtipfrr_lab.testbed._system import run
from mtipfrr_lab.testbed._testbed import Testbed

LINK_FAULTS = ("carrier", "down", "silent", "one-way")
_LOSSY = "lossy:"  # and a percentage
_DROP_ALL = ("root", "pfifo", "limit", "0")  # a queue, as tc takes it


def loss_of(kind: str) -> float | None:
    """Returns the share of frames that `lossy:PERCENT` drops, or None for any other fault."""
    if not kind.startswith(_LOSSY):
        return None
    percent = kind.removeprefix(_LOSSY).removesuffix("%")
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", percent) or not 0 < float(percent) < 100:
        raise InputError(f"{kind}: expected a percentage above 0 and below 100, as in lossy:10")
    return float(percent) / 100


class Faults:
    def __init__(self, bed: Testbed) -> None:
        self._bed = bed
        self._down: dict[int, list[int]] = {}  # link -> the nodes whose end is switched off
        self._silenced: dict[int, list[int]] = {}
        self._powerless: set[int] = set()

    def cut(self, link: int, kind: str = "carrier", near: int | None = None) -> None:
        """`near` is the node that sends the traffic into the link.

        carrier: the far end is switched off, and the near end loses carrier.
        down: both ends are switched off, as by Mininet's `link A B down`.
        silent, one-way: both ends, or the near one, drop all they send, and carrier stays.
        lossy:PERCENT: the near end drops that share at random.
        """
        bed = self._bed
        near = bed.network.links[link].a if near is None else near
        far = bed.network.links[link].other(near)
        if share := loss_of(kind):
            self._make_lossy(link, near, share)
            return
        bed.dead_links.add(link)
        if kind in ("carrier", "down"):
            self._down[link] = [far] if kind == "carrier" else [near, far]
            for node in self._down[link]:
                bed.switches[node].set_port(bed.ports[link][node], up=False)
        # An app's port_mod can switch a port on again, as Ryu's spanning tree does.
        if kind in ("silent", "one-way") or bed.controller.app:
            self._silence(link, [near] if kind == "one-way" else [near, far])

    def _silence(self, link: int, nodes: Iterable[int]) -> None:
        self._silenced[link] = list(nodes)
        for node in self._silenced[link]:
            self._bed.tc(link, node, "replace", *_DROP_ALL)

    def _make_lossy(self, link: int, node: int, share: float) -> None:
        """Not every kernel has netem. A filter sends that share to a queue with no room."""
        bed, switch = self._bed, self._bed.switches[node]
        device = f"dev {switch.intfs[bed.ports[link][node]]}"
        # Classic BPF: load a random number; if it is below the limit, choose the class 2:9.
        program = f"4,32 0 0 4294963256,53 1 0 {round(share * 2**32)},6 0 0 {0x20009},6 0 0 0"
        bed.lossy_links[link] = node
        for command in (
            f"qdisc replace {device} root handle 2: htb default 0",
            f"class add {device} parent 2: classid 2:9 htb rate 1gbit quantum 1514",
            f"qdisc add {device} parent 2:9 pfifo limit 0",
        ):
            switch.ovs("tc", *command.split())
        switch.ovs("tc", *f"filter add {device} parent 2: bpf bytecode".split(), program)

    def mend_carrier_only(self, link: int) -> None:
        """The cut link gets carrier at both ends, and passes no frame until `mend`."""
        self._silence(link, self._bed.ports[link])
        self._switch_on(link)

    def add_silent_cable(self, a: int, b: int) -> int:
        """Returns a new link between two nodes. It passes no frame until `mend`."""
        bed = self._bed
        cable = bed.net.addLink(bed.switches[a], bed.switches[b])
        for end in (cable.intf1, cable.intf2):  # before the switches can send a probe
            end.node.ovs("tc", "qdisc", "replace", "dev", end, *_DROP_ALL)
        bed.follow_mininet()
        link = bed.cables.index(cable)
        self._silenced[link] = [a, b]
        bed.dead_links.add(link)
        return link

    def fail(
        self, group: Group, kind: str = "carrier", senders: Mapping[int, int] | None = None
    ) -> None:
        """All its members, as nearly at once as Linux can. `senders` maps the watched links to
        the nodes that send into them. Those go last, so that the flow meets the whole."""
        senders = senders or {}
        for node in sorted(group.nodes - self._bed.dead_switches):
            self.power_off(node, first=senders)
        for link in sorted(group.links - self._bed.faulty_links, key=senders.__contains__):
            self.cut(link, kind, senders.get(link))

    def restore(self, group: Group) -> None:
        for link in sorted(group.links & self._bed.faulty_links):
            self.mend(link)
        for node in sorted(group.nodes & self._bed.dead_switches):
            self.power_on(node)

    def mend(self, link: int) -> None:
        bed = self._bed
        if not bed.cables[link].intf1:
            return  # It was deleted.
        bed.dead_links.discard(link)
        self._switch_on(link)
        lossy_ends = [bed.lossy_links.pop(link)] if link in bed.lossy_links else []
        for node in {*self._silenced.pop(link, ()), *lossy_ends}:
            bed.switches[node].intfs[bed.ports[link][node]].shape()

    def _switch_on(self, link: int) -> None:
        for node in set(self._down.pop(link, ())) - self._powerless:
            self._bed.switches[node].set_port(self._bed.ports[link][node], up=True)

    def follow_mininet(self) -> None:
        """Take note of what was done by other means, such as `link A B down` at the prompt."""
        bed = self._bed
        bed.follow_mininet()
        for link, ends in enumerate(bed.ports):
            if bed.cables[link].intf1 and self._powerless.isdisjoint(ends):
                self._down[link] = [n for n in ends if not bed.switches[n].port_is_up(ends[n])]
                dead = self._down[link] or link in self._silenced
                (bed.dead_links.add if dead else bed.dead_links.discard)(link)

    def set_control_link(self, node: int, *, up: bool) -> None:
        """The switch forwards on. Neither it nor the controller is told that the other is gone."""
        run(["ip", "link", "set", f"ctl{node}", "up" if up else "down"])
        (self._bed.unmanaged.discard if up else self._bed.unmanaged.add)(node)

    def power_off(self, node: int, first: Collection[int] = ()) -> None:
        """A real switch loses all its ports at once, and Linux takes them down one by one.

        So the links in `first`, those that are being watched, go first.
        """
        bed, switch = self._bed, self._bed.switches[node]
        urgent = [bed.ports[link][node] for link in first if node in bed.ports[link]]
        self._powerless.add(node)
        switch.freeze()
        for port in dict.fromkeys([*urgent, *switch.intfs]):
            switch.set_port(port, up=False)

    def power_on(self, node: int) -> None:
        bed, switch = self._bed, self._bed.switches[node]
        self._powerless.discard(node)
        still_cut = {bed.ports[link][node] for link, nodes in self._down.items() if node in nodes}
        switch.reboot()
        for port in switch.intfs.keys() - still_cut:
            switch.set_port(port, up=True)
