"""Sends LLDP probes, knows them again, and counts those that have had no answer.

A plain probe is reported by the switch that it reaches. A mirrored one is sent back by a rule of
that switch, so it needs no control connection there, and tests both directions at once.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from mtipfrr.control._commands import SendProbe
from mtipfrr.control.observers._tokens import LIFETIME, Tokens
from mtipfrr.control.view._roles import Role
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._wiring import Port

_HESITATION = 0.5  # seconds for which a switch has kept us waiting, before we test it from outside
_SELDOM = 4  # A probe that need not go with every heartbeat goes with one in this many.
_LEAST_PATIENCE = 0.04  # seconds for an answer, on top of twice what the last ones took
_COPIES_AFTER_A_MISS = 6  # so that a link which loses some frames does not seem to lose all
_HEADER_SIZE, _TAG_SIZE = 14, 4


class _HardProbe(NamedTuple):
    """A frame that a link may lose although it carries plain probes."""

    missed: Counter[Port]
    size: int
    vlan_ids: tuple[int, ...]


class Probes:
    def __init__(self, view: View, secret: bytes) -> None:
        self._view = view
        # Each kind has its own serial numbers, since one may overtake the other.
        self._plain = Tokens(secret, LIFETIME)
        self._mirrored = Tokens(secret + b"mirrored", LIFETIME)
        # By the port that sent them: probes in a row that have had no answer.
        self.missed_echoes = Counter[Port]()
        self._missed_full_size = Counter[Port]()
        self._missed_two_tags = Counter[Port]()
        self._awaited: dict[Port, float] = {}  # on links in use, with the time of sending
        self._delays: dict[Port, float] = {}  # the longest that its probes have lately taken

    # Sending

    def send(self, port: Port) -> None:
        """Send a plain probe, and a mirrored one where that may not be reported."""
        self.send_plain(port)
        if self._far_end_may_be_mute(port):
            self.send_mirrored(port)

    def send_plain(self, port: Port, size: int = 0, vlan_ids: tuple[int, ...] = ()) -> bytes:
        """Returns its token."""
        token = self._plain.issue(port, self._view.now)
        self._view.send(SendProbe(port, token, size=size, vlan_ids=vlan_ids))
        return token

    def send_mirrored(self, port: Port) -> None:
        view = self._view
        if port not in view.settings.host_ports:
            is_second_try = port in self.missed_echoes and self.silent_peer(port)
            self.missed_echoes[port] += 1
            for _ in range(_COPIES_AFTER_A_MISS if is_second_try else 1):
                view.send(SendProbe(port, self._mirrored.issue(port, view.now), mirrored=True))

    def send_in_turn(self, port: Port, *, has_cable: bool) -> None:
        """Send what is due with the switch's next heartbeat."""
        switch = self._view.switches[port.dpid]
        state, turn = switch.ports[port.number], switch.heartbeats % _SELDOM
        if not state.alive or state.role is Role.IGNORED or port in self._view.settings.host_ports:
            return
        if state.role is Role.HOST and turn == 0:
            self.send_mirrored(port)
        if state.hosts:  # Two of them could relay a plain probe, and pass for a link.
            return
        if has_cable and not self.silent_peer(port):
            self._send_over_cable(port, turn)
        else:
            self.send(port)

    def _send_over_cable(self, port: Port, turn: int) -> None:
        """Most are mirrored, which halves our work. Now and then a plain one shows that the same
        port is still at the far end, and a hard one that the link takes what hosts send."""
        hard_probes = self._hard_probes()
        self._awaited[port] = self._view.now
        has_sent_a_hard_one = False
        for place, (missed, size, vlan_ids) in enumerate(hard_probes):
            if port in missed:
                for _ in range(_COPIES_AFTER_A_MISS):
                    self.send_plain(port, size, vlan_ids)
                missed[port] += 1
            elif place == turn:
                self.send_plain(port, size, vlan_ids)
                missed[port], has_sent_a_hard_one = 1, True
        if has_sent_a_hard_one:
            return
        if turn and self._far_end_mirrors(port):
            self.send_mirrored(port)
        else:
            self.send_plain(port)

    def _far_end_mirrors(self, port: Port) -> bool:
        view, peer = self._view, self._view.peers.get(port)
        far = view.switches.get(peer.dpid) if peer else None
        return far is not None and not far.ledger.refused and not view.settings.dry_run

    def _hard_probes(self) -> list[_HardProbe]:
        tags, probes = self._view.pipeline.tags_on_links, []
        our_tag = tags[:1] if self._view.pipeline.protect else ()
        if self._view.settings.host_mtu:
            probes.append(_HardProbe(self._missed_full_size, _HEADER_SIZE + self.mtu(), our_tag))
        if len(tags) == 2:
            probes.append(_HardProbe(self._missed_two_tags, 0, tags))
        return probes

    def mtu(self) -> int:
        """The MTU that a link needs."""
        return self._view.settings.host_mtu + _TAG_SIZE * len(self._view.pipeline.tags_on_links)

    def silent_peer(self, port: Port) -> Port | None:
        """The far end of the port's link, if that switch may be unable to report our probes."""
        peer = self._view.peers.get(port)
        far = self._view.switches.get(peer.dpid) if peer else None
        return peer if far and (not far.answering or far.waited > _HESITATION) else None

    def _far_end_may_be_mute(self, port: Port) -> bool:
        view = self._view
        role, peer = view.switches[port.dpid].ports[port.number].role, view.peers.get(port)
        if role in (Role.ON_TRIAL, Role.ECHOING):
            return True
        if peer is None:
            return role is Role.LINK
        return peer.dpid not in view.switches or self.silent_peer(port) is not None

    # Answers

    def sender_of(self, token: bytes) -> Port | None:
        """The port that sent this plain probe, if it is genuine and fresh. It works once."""
        return self._plain.redeem(token, self._view.now)

    def is_echo(self, port: Port, token: bytes) -> bool:
        """Whether this is a fresh mirrored probe of the port's own. It works once."""
        return self._mirrored.redeem(token, self._view.now) == port

    def is_foreign(self, token: bytes) -> bool:
        return self._plain.is_foreign(token) and self._mirrored.is_foreign(token)

    def answered(self, sender: Port, token: bytes) -> float:
        """Take note that a probe has reached the port that it should. Returns when it was sent."""
        sent_at = Tokens.issued_at(token)
        self._awaited.pop(sender, None)
        self._delays[sender] = max(self._view.now - sent_at, 0.9 * self._delays.get(sender, 0))
        return sent_at

    def patience(self, port: Port) -> float:
        """Returns the seconds after which a probe over this port's link is overdue."""
        far = self._view.peers.get(port, port)
        return _LEAST_PATIENCE + 2 * max(self._delays.get(port, 0), self._delays.get(far, 0))

    def take_missed(self) -> list[tuple[Port, float]]:
        """Returns, once, each port of a link whose probe is overdue, and when that was sent."""
        view = self._view
        missed = [
            (port, sent_at)
            for port, sent_at in self._awaited.items()
            if view.switches[port.dpid].heartbeat_batch is None
            and view.now >= sent_at + self.patience(port)
        ]
        for port, _ in missed:
            del self._awaited[port]
        return missed

    def arrived(self, sender: Port, size: int, tags: int) -> None:
        if size >= self._view.settings.host_mtu:
            self._missed_full_size.pop(sender, None)
        if tags > 1:
            self._missed_two_tags.pop(sender, None)

    def link_lost(self, port: Port) -> None:
        self._missed_full_size.pop(port, None)
        self._missed_two_tags.pop(port, None)
        self._awaited.pop(port, None)

    def port_removed(self, port: Port) -> None:
        self._plain.forget(port)
        self._mirrored.forget(port)
        for by_port in (self.missed_echoes, self._awaited, self._delays):
            by_port.pop(port, None)

    # For the status

    def too_narrow(self) -> list[Port]:
        """The ports whose links carry small probes, and lose those of full size."""
        return self._failing(self._missed_full_size)

    def blind_to_inner_tags(self) -> set[int]:
        """The switches that do not know a probe with two tags for one."""
        peers = self._view.peers
        return {peers[port].dpid for port in self._failing(self._missed_two_tags) if port in peers}

    def _failing(self, missed: Counter[Port]) -> list[Port]:
        most = self._view.settings.lldp_misses + 1
        return sorted(port for port, lost in missed.items() if lost > most)
