"""Probes over one link in quick rounds, in both directions."""

from __future__ import annotations

from mtipfrr.control.observers._probes import Probes
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._wiring import Cable, Port


class Bursts:
    """Time alone proves no loss, as we or a switch may be held up. So each round waits until both
    switches have answered a barrier that followed the last."""

    def __init__(self, view: View, probes: Probes, cable: Cable) -> None:
        self._view, self._probes, self._cable = view, probes, cable
        self._awaited: dict[int, int] = {}  # by switch: the batch of its barrier
        self._sent_at = view.now
        self.rounds = 0

    @property
    def is_possible(self) -> bool:
        """Whether the link is in use, and both of its switches report probes promptly."""
        view, cable = self._view, self._cable
        is_heard = not any(map(self._probes.silent_peer, cable))
        return cable in view.links and all(map(view.port, cable)) and is_heard

    def is_due(self, pause: float) -> bool:
        if not self.rounds:
            return True
        switches = self._view.switches
        confirmed = all(switches[d].ledger.last_confirmed >= n for d, n in self._awaited.items())
        return confirmed and self._view.now >= self._sent_at + pause

    def send(self, copies: int) -> list[tuple[Port, bytes]]:
        """Send the next round. Returns each probe's sender and token."""
        view = self._view
        self.rounds += 1
        self._sent_at = view.now
        for end in self._cable:
            view.barriers_due.add(end.dpid)
            self._awaited[end.dpid] = view.switches[end.dpid].ledger.last_sent + 1
        return [(end, self._probes.send_plain(end)) for end in self._cable for _ in range(copies)]
