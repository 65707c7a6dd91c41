"""How much of the controller's time a host port may take."""

from __future__ import annotations

from dataclasses import dataclass, field

from mtipfrr.control.view._view import View
from mtipfrr.dataplane._wiring import Port

_BURST_SECONDS = 2
_FIRST_MUTE, _LONGEST_MUTE = 2.0, 32.0
_COMPLAINT_INTERVAL = 60.0
_LOOP_PROBES_PER_SECOND = 50


class TokenBucket:
    def __init__(self, rate: float) -> None:
        self.rate = rate
        self._tokens = rate * _BURST_SECONDS
        self._filled = 0.0

    def take(self, cost: float, now: float) -> bool:
        self._tokens = min(
            self.rate * _BURST_SECONDS, self._tokens + (now - self._filled) * self.rate
        )
        self._filled = now
        if self._tokens < cost:
            return False
        self._tokens -= cost
        return True


@dataclass
class _Account:
    bucket: TokenBucket
    probes: TokenBucket = field(default_factory=lambda: TokenBucket(_LOOP_PROBES_PER_SECOND))
    mute_time: float = 0.0
    muted_until: float = 0.0
    complaints: dict[str, float] = field(default_factory=dict)


class PortLimits:
    """A port that overspends is muted on its switch, so that its frames cost us nothing."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._accounts: dict[Port, _Account] = {}

    def _account(self, port: Port) -> _Account:
        if port not in self._accounts:
            self._accounts[port] = _Account(
                TokenBucket(self._view.settings.at(port).packet_in_rate)
            )
        self._accounts[port].bucket.rate = self._view.settings.at(port).packet_in_rate
        return self._accounts[port]

    def charge(self, port: Port) -> bool:
        """Whether the port may send us one more frame."""
        view, account = self._view, self._account(port)
        if port in view.muted:
            return False
        if account.bucket.take(1, view.now):
            return True
        again = view.now - account.muted_until < account.mute_time
        account.mute_time = min(2 * account.mute_time, _LONGEST_MUTE) if again else _FIRST_MUTE
        account.muted_until = view.now + account.mute_time
        view.muted.add(port)
        view.mark_changed(port)
        view.warn(
            f"{view.port_name(port)} exceeds packet_in_rate: muted for {account.mute_time:.0f} s"
        )
        return False

    def charge_probe(self, port: Port) -> bool:
        """Whether the port may send one more loop probe. A loop mutes its ports, so these must
        pass muting, and have their own limit."""
        view = self._view
        if self._account(port).probes.take(1, view.now):
            return True
        if not self.charge(port) and port not in view.silenced:
            view.silenced.add(port)
            view.mark_changed(port)
        return False

    def complain(self, port: Port, problem: str) -> None:
        """Warn about a port, though not so often that a host could fill the log."""
        view, complaints = self._view, self._account(port).complaints
        if view.now >= complaints.get(problem, view.now):
            complaints[problem] = view.now + _COMPLAINT_INTERVAL
            view.warn(f"{view.port_name(port)}: {problem}")

    def tick(self) -> None:
        view = self._view
        for port in [port for port in view.muted if view.now >= self._accounts[port].muted_until]:
            self._unmute(port)

    def port_removed(self, port: Port) -> None:
        self._unmute(port)
        self._accounts.pop(port, None)

    def _unmute(self, port: Port) -> None:
        self._view.muted.discard(port)
        self._view.silenced.discard(port)
        self._view.mark_changed(port)
