"""Notices another controller on the same network, by its probes."""

from __future__ import annotations

from mtipfrr.control.view._roles import Role
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._wiring import Port

_MEMORY = 5  # probe intervals
_LAST_PROBES = 0.5  # seconds in which those of a controller that has just been replaced all come


class Rivals:
    def __init__(self, view: View) -> None:
        self._view = view
        self._heard: dict[Port, tuple[float, float]] = {}  # the first and the last time
        self.ports: list[Port] = []  # where one is heard

    def heard(self, port: Port) -> None:
        """Count a probe with another key's seal. A host could forge one, so only on links."""
        now, state = self._view.now, self._view.port(port)
        if state and state.role is Role.LINK:
            first, _ = self._heard.get(port, (now, now))
            self._heard[port] = (first, now)

    def tick(self) -> None:
        view = self._view
        oldest = view.now - _MEMORY * max(1, view.settings.lldp_interval)
        self._heard = {port: times for port, times in self._heard.items() if times[1] > oldest}
        lasting = [
            port for port, (first, last) in self._heard.items() if last > first + _LAST_PROBES
        ]
        if lasting and not self.ports:
            view.warn(f"another controller's probes reach {view.port_name(min(lasting))}")
        self.ports = sorted(lasting)
