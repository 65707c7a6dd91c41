"""A slow flow between every two hosts that the links join."""

from __future__ import annotations

import time

from mtipfrr.network._graph import Group
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.scripting._recorder import Recorder
from mtipfrr_lab.testbed._capture import FlowId
from mtipfrr_lab.testbed._testbed import Testbed
from mtipfrr_lab.testbed._traffic import MESH_PORT, Mesh, Pair


class SlowFlows:
    """Starts them on `mesh`, and learns their routes."""

    def __init__(self, bed: Testbed, mesh: Mesh, recorder: Recorder, rate: float) -> None:
        self._bed, self._mesh, self._rate = bed, mesh, rate
        parts = bed.components()
        mesh.pairs = [pair for pair in mesh.pairs if bed.joins(parts, *pair)]
        mesh.start(rate)
        self.count_alive(timeout=bed.patience)
        if not bed.controller.app:
            bed.wait_ready()
        if self.count_alive() < len(mesh.pairs):
            raise LabError("not all pairs of hosts can talk, even with no failure")
        recorder.collect()
        self._links = {
            pair: set(recorder.senders([FlowId(*pair, MESH_PORT)])) for pair in mesh.pairs
        }

    def count_alive(self, timeout: float = 0) -> int:
        """Those that deliver within the time for two datagrams, or `timeout` if that is longer."""
        mesh, mark = self._mesh, self._mesh.mark()
        deadline = time.monotonic() + max(timeout, 0.5 + 2 / self._rate)
        while (missing := mesh.unheard(mesh.pairs, mark)) and time.monotonic() < deadline:
            time.sleep(0.1)
        return len(mesh.pairs) - len(missing)

    def crossing(self, group: Group) -> list[Pair]:
        """Those whose first routes cross the group, and do not end in it."""
        dead, homes = self._bed.network.links_lost(group), self._bed.homes
        return [
            pair
            for pair, links in self._links.items()
            if links & dead and group.nodes.isdisjoint(homes[host][0] for host in pair)
        ]
