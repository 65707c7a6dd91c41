"""Which cables work, by the probes that cross them."""

from __future__ import annotations

from typing import NamedTuple

from mtipfrr.control._events import ProbeHeard
from mtipfrr.control.observers._checks import Checks
from mtipfrr.control.observers._damping import Damping
from mtipfrr.control.observers._ports import Ports
from mtipfrr.control.observers._probes import Probes
from mtipfrr.control.observers._quality import Quality
from mtipfrr.control.observers._tokens import LIFETIME
from mtipfrr.control.view._findings import LinkFound, LinkLost
from mtipfrr.control.view._roles import Evidence, Role
from mtipfrr.control.view._switch import Switch
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._wiring import Cable, Port

_LOST_CABLES_KEPT = 5000


class _Heard(NamedTuple):
    """The last probe that came in at a port, with both switches' heartbeat counts at the time."""

    sender: Port
    sender_heartbeats: int
    own_heartbeats: int


class Links:
    """A cable is in use while each end hears the other, both are alive, and it is not damped.

    Silence is counted in both switches' barriers and not in seconds, so that a busy controller or
    a slow switch never looks like a dead link. `Checks` does that quickly; heartbeats stand behind.
    """

    def __init__(self, view: View, probes: Probes, ports: Ports, quality: Quality) -> None:
        self._view, self._probes, self._ports, self._quality = view, probes, ports, quality
        self._checks = Checks(view, probes)
        self._damping = Damping(view)
        self._heard: dict[Port, _Heard] = {}
        self._senders: dict[Port, dict[Port, int]] = {}  # heard lately, with the heartbeat count
        self._echoes: dict[Port, int] = {}  # from switches that we do not know, likewise
        # Since they last answered: the switches that have returned a probe, and those that have
        # lost a link in a way that their death would explain.
        self._forwarding: set[int] = set()
        self._doubted: set[int] = set()
        self.cables: set[Cable] = set()
        self.damped: set[Cable] = set()

    # Probes

    def take_turn(self, switch: Switch) -> None:
        for number in switch.ports:
            port = Port(switch.dpid, number)
            self._probes.send_in_turn(port, has_cable=self._cable_at(port) is not None)

    def probe_heard(self, probe: ProbeHeard) -> bool:
        """Returns whether the probe was believed."""
        port, sender = probe.port, self._probes.sender_of(probe.token)
        if sender is None:
            return self._probes.is_echo(port, probe.token) and self._echo_heard(port, probe.token)
        if sender == port or not self._may_be_cabled(sender, port):
            return False
        self._ports.weigh(sender, Evidence.PROBE)
        self._ports.weigh(port, Evidence.PROBE)
        self._probes.arrived(sender, probe.size, probe.tags)
        if self._is_shared(port, sender):
            return True
        self._probes.missed_echoes.pop(port, None)
        if self._view.peers.get(sender, port) == port:
            sent_at = self._probes.answered(sender, probe.token)
            self._checks.heard(Cable.between(port, sender), (port,), sent_at)
        is_news = port not in self._heard
        self._hear(port, sender)
        if self._sender_at(sender) == port:
            self._offer(Cable.between(port, sender))
        elif is_news:
            self._probes.send(port)
        return True

    def _echo_heard(self, port: Port, token: bytes) -> bool:
        """The port's cable works both ways, and the switch behind it forwards."""
        view, near = self._view, self._view.port(port)
        if near is None or not near.alive:
            return False
        self._probes.missed_echoes.pop(port, None)
        sent_at, peer = self._probes.answered(port, token), self._probes.silent_peer(port)
        far = view.port(peer) if peer else None
        if not peer and (cable := self._cable_at(port)):
            self._checks.heard(cable, cable, sent_at)
            self._hear_both_ends(cable)
        elif peer and far and far.role is Role.LINK and not self._is_on_a_segment(port):
            far.alive = True
            self._forwarding.add(peer.dpid)
            self._doubted.discard(peer.dpid)
            self._hear_both_ends(Cable.between(port, peer))
            self._offer(Cable.between(port, peer))
        else:
            role = near.role
            self._echoes[port] = view.switches[port.dpid].heartbeats
            self._ports.weigh(port, Evidence.ECHO)
            if near.role is not role:
                self._probes.send(port)
        return True

    def _hear(self, port: Port, sender: Port) -> None:
        far, near = self._view.switches[sender.dpid], self._view.switches[port.dpid]
        self._heard[port] = _Heard(sender, far.heartbeats, near.heartbeats)

    def _hear_both_ends(self, cable: Cable) -> None:
        for near, far in (cable, cable[::-1]):
            self._hear(near, far)
            self._ports.weigh(near, Evidence.PROBE)

    def _may_be_cabled(self, one: Port, other: Port) -> bool:
        view = self._view
        states = {end: state for end in (one, other) if (state := view.port(end))}
        usable = [s for s in states.values() if s.alive and s.role is not Role.IGNORED]
        if len(usable) < 2 or not view.settings.host_ports.isdisjoint(states):
            return False
        if not any(state.hosts for state in usable):
            return True
        # Two hosts could relay a live probe. But a switch that has only just connected may have
        # been mistaken for a host by its neighbour.
        return any(
            state.role in (Role.NEW, Role.LINK)
            and view.now - view.switches[end.dpid].since < LIFETIME
            for end, state in states.items()
        )

    def _is_shared(self, port: Port, sender: Port) -> bool:
        """Note the sender. Returns whether the port hears others too."""
        view, senders = self._view, self._senders.setdefault(port, {})
        is_news = sender not in senders
        senders[sender] = view.switches[port.dpid].heartbeats
        if is_news and len(senders) == 2:
            cause = f"{view.port_name(port)} is on a segment that several switches share"
            view.warn(f"{cause}: it is not used")
            self._disprove(port, cause)
        return len(senders) > 1

    def _is_on_a_segment(self, port: Port) -> bool:
        return len(self._senders.get(port, ())) > 1

    # Silence

    def port_down(self, port: Port, cause: str) -> None:
        self._senders.pop(port, None)
        self._echoes.pop(port, None)
        self._disprove(port, cause)

    def heartbeat_confirmed(self, switch: Switch, *, routes_rest: bool) -> None:
        """Give up on the switch's ports that have stayed silent.

        Only the probes may be what a link loses. So it keeps its role, and with that its rules,
        until the routes have left it and `routes_rest`.
        """
        oldest = switch.heartbeats - self._view.settings.lldp_misses
        self._forwarding.discard(switch.dpid)
        self._doubted.discard(switch.dpid)
        for number, state in switch.ports.items():
            port = Port(switch.dpid, number)
            if self._is_on_a_segment(port):
                senders = self._senders[port]
                self._senders[port] = {own: at for own, at in senders.items() if at >= oldest}
            if heard := self._heard.get(port):
                self._mind_silence(port, heard, oldest)
                continue
            has_fallen_silent = state.alive and state.answered_at < oldest
            if state.role in (Role.LINK, Role.ECHOING) and has_fallen_silent and routes_rest:
                self._ports.weigh(port, Evidence.SILENCE)

    def _mind_silence(self, port: Port, heard: _Heard, oldest: int) -> None:
        view, misses = self._view, self._view.settings.lldp_misses
        far = view.switches.get(heard.sender.dpid)
        has_sent_enough = far is None or far.heartbeats - heard.sender_heartbeats > misses
        if self._probes.missed_echoes[port] > misses and self._probes.silent_peer(port):
            self._forwarding.discard(heard.sender.dpid)
            name = view.name(heard.sender.dpid)
            self._disprove(port, f"switch {name} neither answers nor returns probes")
        elif heard.own_heartbeats < oldest and has_sent_enough:
            self._withdraw(port, f"no LLDP reaches {view.port_name(port)}")
            del self._heard[port]

    def tick(self) -> None:
        view = self._view
        for cable, deaf_end, has_lost_a_probe in self._checks.tick():
            if cable not in self.cables:
                continue
            if deaf_end:
                self._disprove(deaf_end, f"no LLDP reaches {view.port_name(deaf_end)}")
            else:
                self._hear_both_ends(cable)
                if has_lost_a_probe:
                    self._quality.suspect(cable)
        for cable in sorted(self.damped):
            self._offer(cable)
        self._damping.tidy(view.now)
        self._drop_links_of_the_dead()
        for cable in list(view.lost_cables):
            if self._has_given_way_to_a_host(cable):
                view.forget_lost_cable(cable)

    def _has_given_way_to_a_host(self, cable: Cable) -> bool:
        """A switch that has hung may still send its own frames, which pass for a host's."""
        view = self._view
        if not any(state.hosts for end in cable if (state := view.port(end))):
            return False
        return all(end.dpid in view.switches or end.dpid in view.forgotten for end in cable)

    def _drop_links_of_the_dead(self) -> None:
        """Nobody can test a link between two silent switches. It goes with a switch that has
        lost all the links that could be tested."""
        view, switches = self._view, self._view.switches
        self._doubted &= switches.keys()
        for dpid in [own for own in sorted(self._doubted) if switches[own].frozen]:
            ports = [Port(dpid, number) for number in switches[dpid].ports]
            peers = [view.peers[port] for port in ports if self._cable_at(port) in self.cables]
            if not any(switches[peer.dpid].answering for peer in peers):
                doubted = self._doubted - {dpid}  # Its death casts no doubt on its neighbours.
                cause = f"switch {view.name(dpid)} is silent, and has lost its other links"
                for port in ports:
                    self._disprove(port, cause)
                self._doubted = doubted

    # Cables

    def _sender_at(self, port: Port) -> Port | None:
        return self._heard[port].sender if port in self._heard else None

    def _cable_at(self, port: Port) -> Cable | None:
        peer = self._sender_at(port)
        return Cable.between(port, peer) if peer and self._sender_at(peer) == port else None

    def _offer(self, cable: Cable) -> None:
        """Take a cable whose ends hear each other into use, unless it flaps."""
        view = self._view
        for end in cable:
            self._ports.cabled(end)
        if cable in self.cables or cable.a.dpid == cable.b.dpid:
            return
        name = view.inventory.cable_name(cable)
        if wait := self._damping.wait(cable, view.now):
            if cable not in self.damped:
                view.warn(f"link {name} is flapping: out of use for {wait:.0f} s")
            self.damped.add(cable)
            return
        self.damped.discard(cable)
        self.cables.add(cable)
        if view.peers.get(cable.a) != cable.b:
            view.forgotten.discard((cable.a.dpid, cable.b.dpid))
            view.remember_cable(cable)
        if cable in view.lost_cables:
            view.record("link_returned", name)
        for lost in [lost for lost in view.lost_cables if cable.a in lost or cable.b in lost]:
            del view.lost_cables[lost]
        for end in cable:
            view.switches[end.dpid].cables += 1
        view.findings.append(LinkFound(cable))

    def _withdraw(self, port: Port, cause: str) -> None:
        view = self._view
        if (cable := self._cable_at(port)) is None:
            return
        self._damping.failed(cable, view.now)
        self.damped.discard(cable)
        if cable not in self.cables:
            return
        self.cables.remove(cable)
        self._doubted |= {cable.a.dpid, cable.b.dpid} - self._forwarding
        view.lost_cables[cable] = cause
        if len(view.lost_cables) > _LOST_CABLES_KEPT:
            view.forget_lost_cable(next(iter(view.lost_cables)))
        for end in cable:
            self._probes.link_lost(end)
            view.switches[end.dpid].cables -= 1
        view.findings.append(LinkLost(cable, cause))

    def _disprove(self, port: Port, cause: str) -> None:
        """Forget both directions, so that the link has to prove itself anew."""
        self._withdraw(port, cause)
        heard = self._heard.pop(port, None)
        if heard and self._sender_at(heard.sender) == port:
            del self._heard[heard.sender]

    # Questions

    def has_cable(self, port: Port) -> bool:
        return self._cable_at(port) is not None

    def leads_to_a_stranger(self, port: Port) -> bool:
        """Whether a switch that we are not connected to returns the port's probes."""
        oldest = self._view.switches[port.dpid].heartbeats - self._view.settings.lldp_misses
        return port in self._echoes and self._echoes[port] >= oldest and not self.has_cable(port)

    def is_out_of_sight(self, port: Port) -> bool:
        """Whether an earlier controller's link may still work here, though we have not found it."""
        state = self._view.port(port)
        leads_on = state is not None and state.alive and state.role is Role.LINK
        return self._view.taking_over and leads_on and not self.has_cable(port)

    def unanswered_ports(self) -> list[Port]:
        """Live ports that led to a switch, and now have no two-way link."""
        view, unanswered = self._view, []
        for switch in view.switches.values():
            for number, state in switch.ports.items():
                port = Port(switch.dpid, number)
                was_a_link = state.role is Role.UNPROVEN and port in view.peers
                led_to_a_switch = was_a_link or state.role in (Role.LINK, Role.ECHOING)
                if state.alive and led_to_a_switch and not self.has_cable(port):
                    unanswered.append(port)
        return sorted(unanswered)

    def shared_segments(self) -> list[list[Port]]:
        shared = filter(self._is_on_a_segment, self._senders)
        segments = {tuple(sorted((port, *self._senders[port]))) for port in shared}
        return [list(ports) for ports in sorted(segments)]
