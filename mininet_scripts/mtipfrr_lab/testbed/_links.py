"""Mininet's links, with the rates, delays and losses of its TCLink."""

from __future__ import annotations

import functools
import itertools
from typing import Any

from mininet.link import Intf, Link, TCIntf
from mininet.node import Switch

from mtipfrr.terminal._console import note
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.testbed._nodes import interface_name
from mtipfrr_lab.testbed._system import network_of, run

FABRIC_MTU = 1504  # room for the tag
_RATE_OPTIONS = ("bw", "speedup", "use_hfsc", "use_tbf", "latency_ms", "enable_ecn", "enable_red")
_NETEM_OPTIONS = ("delay", "jitter", "loss")
# The userspace datapath sends on all ports through one socket, whose buffer holds some 90 frames.
# One longer queue would make the switch drop on every port.
_QUEUED_FRAMES = 50
_interface_numbers = itertools.count(1000)


@functools.cache
def _has_netem() -> bool:
    try:
        run(["tc", "qdisc", "add", "dev", "lo", "root", "netem"])
    except LabError:
        note("this kernel has no netem: links keep their rates, and get no delay or loss")
        return False
    run(["tc", "qdisc", "del", "dev", "lo", "root"])
    return True


class LabInterface(TCIntf):
    bwParamMax = 10**6
    _shaping: dict[str, Any] | None = None

    def config(self, **params: Any) -> Any:
        result = Intf.config(self, **params)
        if not isinstance(self.node, Switch):
            # The userspace datapath forwards checksums that the host left unfinished.
            with network_of(self.node.pid):
                run(["ethtool", "--offload", self.name, "tx", "off"])
        if params.keys() & {*_RATE_OPTIONS, *_NETEM_OPTIONS, "max_queue_size"}:
            self._shaping = params
            self.shape()
        return result

    def shape(self) -> None:
        """Give the interface the queues that its link was made with, in place of any others."""
        given = self._shaping or {}
        commands, parent = self.bwCmds(**{k: given[k] for k in _RATE_OPTIONS if k in given})
        netem = {key: given[key] for key in _NETEM_OPTIONS if given.get(key)}
        limit = given.get("max_queue_size")
        if netem and _has_netem():
            commands += self.delayCmds(parent, **netem, max_queue_size=limit)[0]
        elif commands and parent.strip() == "parent 5:1":
            commands.append(f"%s qdisc add dev %s {parent} pfifo limit {limit or _QUEUED_FRAMES}")
        # Deleting fails where there is no queue, so one is put there first.
        commands[:0] = ["%s qdisc replace dev %s root handle 1: pfifo", "%s qdisc del dev %s root"]
        with network_of(self.node.pid):
            run(["tc", "-batch", "-"], stdin="\n".join(c % ("", self.name) for c in commands))


class LabLink(Link):
    def __init__(self, node1: Any, node2: Any, **options: Any) -> None:
        ours = {"intf": LabInterface, "cls1": None, "cls2": None, "fast": True}
        super().__init__(node1, node2, **options | ours)

    def intfName(self, node: Any, n: int) -> str:
        return interface_name(node.name, n)

    @classmethod
    def makeIntfPair(
        cls, name1: str, name2: str, mac1: str, mac2: str, node1: Any, node2: Any, **_: object
    ) -> None:
        # Linux holds carrier events back for up to a second if both ends have the same index.
        mtu = FABRIC_MTU if isinstance(node1, Switch) and isinstance(node2, Switch) else 1500
        one, other = (
            ["name", name, "index", next(_interface_numbers), "address", mac, "mtu", mtu]
            for name, mac in ((name1, mac1), (name2, mac2))
        )
        near = ["ip", "link", "add", *one, "netns", node1.pid]
        run([*near, "type", "veth", "peer", *other, "netns", node2.pid])
