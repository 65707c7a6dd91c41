"""Gives each port its role: gathers the evidence, and holds the trial of a port that speaks."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

from mtipfrr.control._events import PacketIn
from mtipfrr.control.observers._hosts import Hosts
from mtipfrr.control.observers._limits import PortLimits
from mtipfrr.control.observers._probes import Probes
from mtipfrr.control.view._roles import FLOODED_TO, ROLES, Evidence, Role
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._wiring import Port

# A port that comes up is probed at this pace, for this long.
EAGER_PROBE_INTERVAL, _EAGER_TIME = 0.15, 0.5
_TRIAL_PROBES, _TRIAL_INTERVAL = 3, 0.04
_FRAMES_HELD = 64


@dataclass
class _Eager:
    next_probe: float
    until: float


@dataclass
class _Trial:
    frames: list[PacketIn] = field(default_factory=list)
    sources: set[str] = field(default_factory=set)
    probes_sent: int = 0
    next_step: float = 0.0
    # Time alone proves nothing, as we or the switch may be held up. So each step awaits a barrier.
    awaited_batch: int = 0


class Ports:
    def __init__(self, view: View, probes: Probes, hosts: Hosts, limits: PortLimits) -> None:
        self._view, self._probes, self._hosts, self._limits = view, probes, hosts, limits
        self._eager: dict[Port, _Eager] = {}
        self._trials: dict[Port, _Trial] = {}
        self.released: deque[PacketIn] = deque()  # frames that have waited, and are a host's

    @property
    def undecided(self) -> bool:
        """Whether some port has just come up or is on trial."""
        return bool(self._eager or self._trials)

    def just_up(self) -> list[Port]:
        return list(self._eager)

    def weigh(self, port: Port, evidence: Evidence) -> None:
        """Give the port the role that this evidence leads to."""
        view = self._view
        switch = view.switches[port.dpid]
        state = switch.ports[port.number]
        if evidence in (Evidence.PROBE, Evidence.ECHO):
            state.answered_at = switch.heartbeats
        before = state.role
        state.role = ROLES.get((before, evidence), before)
        if state.role is before:
            return
        view.mark_changed(port)
        if (before in FLOODED_TO) != (state.role in FLOODED_TO):
            view.mark_changed(port.dpid)
        if before is Role.HOST:
            self._hosts.forget_port(port)
        if state.role is Role.UNPROVEN:
            self.look_for_proof(port)
        elif state.role is not Role.ON_TRIAL and (trial := self._trials.pop(port, None)):
            state.is_overrun = False
            if state.role is Role.HOST:
                self.released.extend(trial.frames)

    def look_for_proof(self, port: Port) -> None:
        view = self._view
        if view.pipeline.vlans.names(port) and port not in view.peers:
            self.weigh(port, Evidence.DECLARED)
        elif port in self._trials:
            self.weigh(port, Evidence.FRAME)

    def came_up(self, port: Port) -> None:
        view = self._view
        if port in view.settings.host_ports:
            self.weigh(port, Evidence.DECLARED)
            return
        switch = view.switches[port.dpid]
        switch.ports[port.number].answered_at = switch.heartbeats
        self._eager[port] = _Eager(view.now + EAGER_PROBE_INTERVAL, view.now + _EAGER_TIME)
        self._probes.send(port)

    def went_down(self, port: Port) -> None:
        self._eager.pop(port, None)
        self._trials.pop(port, None)
        self._view.switches[port.dpid].ports[port.number].is_overrun = False
        self.weigh(port, Evidence.DOWN)

    def removed(self, port: Port) -> None:
        self._probes.port_removed(port)
        self._limits.port_removed(port)

    def doubt(self, port: Port) -> None:
        """Check at once that no switch is behind a host port."""
        self._probes.send_mirrored(port)

    def cabled(self, port: Port) -> None:
        """Its link has been found, so it needs no more eager probes."""
        self._eager.pop(port, None)

    def hold(self, packet: PacketIn, source: str) -> None:
        """Keep a frame until its port is proved to be a host's."""
        view, port = self._view, packet.port
        state = view.switches[port.dpid].ports[port.number]
        trial = self._trials.setdefault(port, _Trial())
        if len(trial.frames) < _FRAMES_HELD:
            trial.frames.append(packet)
            trial.sources.add(source)
        elif not state.is_overrun:
            state.is_overrun = True
            view.mark_changed(port)
        if state.role is Role.UNPROVEN:
            self.weigh(port, Evidence.FRAME)
            self._take_step(port, trial)

    def tick(self) -> None:
        view = self._view
        for port, eager in list(self._eager.items()):
            state = view.switches[port.dpid].ports[port.number]
            if view.now >= eager.until:
                del self._eager[port]
                if state.role is Role.NEW:
                    self.weigh(port, Evidence.SILENCE)
            elif view.now >= eager.next_probe and not state.hosts:
                eager.next_probe = view.now + EAGER_PROBE_INTERVAL
                self._probes.send(port)
        due = {port: trial for port, trial in self._trials.items() if self._is_due(port, trial)}
        if any(map(self._may_hear_our_floods, due.values())):
            self._probe_all_unproven()
        for port, trial in due.items():
            self._take_step(port, trial)

    def _is_due(self, port: Port, trial: _Trial) -> bool:
        view, switch = self._view, self._view.switches[port.dpid]
        can_hear_probes = switch.answering and port not in view.muted
        has_waited = (
            view.now >= trial.next_step and switch.ledger.last_confirmed >= trial.awaited_batch
        )
        return switch.ports[port.number].role is Role.ON_TRIAL and can_hear_probes and has_waited

    def _take_step(self, port: Port, trial: _Trial) -> None:
        view = self._view
        if trial.probes_sent == _TRIAL_PROBES:
            self.weigh(port, Evidence.SILENCE)
            return
        self._probes.send(port)
        view.barriers_due.add(port.dpid)
        trial.probes_sent += 1
        trial.next_step = view.now + _TRIAL_INTERVAL
        trial.awaited_batch = view.switches[port.dpid].ledger.last_sent + 1

    def _may_hear_our_floods(self, trial: _Trial) -> bool:
        """Whether the frames may have left by another of our ports. Asked once in a trial."""
        return trial.probes_sent == 1 and any(map(self._hosts.has_spoken, trial.sources))

    def _probe_all_unproven(self) -> None:
        """A cable that works one way only can be found only from the end that sends."""
        for switch in self._view.switches.values():
            if switch.answering:
                for port in switch.ports_in(Role.UNPROVEN):
                    self._probes.send(port)
