"""Find links by LLDP, and tell host ports from link ports."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple, Protocol

from mtipfrr.control._commands import SendProbe
from mtipfrr.control._fabric import Fabric, PortState, Role, Switch
from mtipfrr.control._findings import LinkFound, LinkLost
from mtipfrr.control.topology._damping import Damping
from mtipfrr.control.topology._tokens import Tokens
from mtipfrr.dataplane._wiring import Cable, Port, far_ends

# A port that comes up is probed at this pace, and is taken for a host's if nothing answers.
EAGER_PROBE_INTERVAL = 0.15
_UNDECIDED_TIME = 0.5
TOKEN_LIFETIME = 3.0
_LOST_CABLES_KEPT = 5000
_RIVAL_MEMORY = 5  # probe intervals
_TRIAL_EVERY = 4  # heartbeats
_HESITATION = 0.5  # seconds for which a switch has kept us waiting, before we test it from outside


class HostSide(Protocol):
    """Is told when a port begins and ceases to be a host's."""

    def opened(self, port: Port) -> None: ...
    def closed(self, port: Port) -> None: ...


class _Heard(NamedTuple):
    """The last probe that came in at a port, with both switches' heartbeat counts at the time."""

    sender: Port
    sender_heartbeats: int
    own_heartbeats: int


class Discovery:
    """A cable is in use while each end hears the other, both are alive, and it is not damped."""

    def __init__(self, fabric: Fabric, edge: HostSide, secret: bytes) -> None:
        self._fabric = fabric
        self._edge = edge
        self._tokens = Tokens(secret, TOKEN_LIFETIME)
        self._damping = Damping(fabric)
        self._heard: dict[Port, _Heard] = {}
        self._eager: dict[Port, float] = {}  # port -> time of its next probe
        # Link ports that have lost carrier since they last proved it, with the heartbeat count.
        self._unproven: dict[Port, int] = {}
        self.cables: set[Cable] = set()
        self.damped: set[Cable] = set()
        self._peers: dict[Port, Port] = {}  # where each port last had a link to
        self._senders: dict[Port, dict[Port, int]] = {}  # heard lately, with the heartbeat count
        self._foreign: dict[Port, tuple[float, float]] = {}  # the first and last foreign probes
        self.rival_ports: list[Port] = []  # where another controller is heard
        # Probes in a row that have had no answer.
        self._mirrored, self._full_size, self._two_tags = (Counter[Port]() for _ in range(3))
        # Since they last answered: the switches that have returned a probe, and those that have
        # lost a link in a way that their death would explain.
        self._forwarding, self._doubted = set[int](), set[int]()

    def assume_role(self, port: Port, role: Role) -> None:
        """Take an earlier controller's word for what a port is."""
        state = self._fabric.port(port)
        if state and state.role is Role.UNDECIDED:
            self._set_role(port, state, role)

    def port_changed(self, port: Port, *, alive: bool, cause: str = "") -> None:
        fabric = self._fabric
        switch = fabric.switches[port.dpid]
        state = switch.ports.setdefault(port.number, PortState())
        # A port that a reload has named is in use, and must first be seen to go down.
        if port in fabric.settings.ignore_ports and not state.alive:
            state.role = Role.IGNORED
            fabric.plan(port.dpid, fabric.pipeline.silent_rules(port.number))
        was_alive, state.alive = state.alive, alive
        if state.role is Role.IGNORED or alive == was_alive:
            return
        if not alive:
            self._eager.pop(port, None)
            self._unproven.pop(port, None)
            self._senders.pop(port, None)
            self._silence(port, cause or f"{fabric.port_name(port)} is down")
            if state.role in (Role.EDGE, Role.SHUT):
                self._set_role(port, state, Role.UNDECIDED)
        else:
            self._came_up(port, state)

    def _came_up(self, port: Port, state: PortState) -> None:
        fabric = self._fabric
        if port in fabric.settings.host_ports:
            self._set_role(port, state, Role.EDGE)
            return
        state.alive_since = fabric.now
        if state.role is Role.LINK:
            self._unproven[port] = fabric.switches[port.dpid].heartbeats
        self._eager[port] = fabric.now + EAGER_PROBE_INTERVAL
        self._probe(port)

    def shut(self, port: Port) -> None:
        self._eager.pop(port, None)
        self._set_role(port, self._fabric.switches[port.dpid].ports[port.number], Role.SHUT)

    def reopen(self, port: Port) -> None:
        state = self._fabric.switches[port.dpid].ports[port.number]
        self._set_role(port, state, Role.UNDECIDED)
        self._came_up(port, state)

    def port_removed(self, port: Port) -> None:
        """After it has been reported dead."""
        if self._fabric.switches[port.dpid].connected:  # A lost switch returns with its cables.
            self._peers.pop(port, None)
        del self._fabric.switches[port.dpid].ports[port.number]
        self._tokens.forget(port)
        for rules_of in (self._fabric.pipeline.link_rules, self._fabric.pipeline.silent_rules):
            self._fabric.unplan(port.dpid, rules_of(port.number))

    def probe_heard(self, port: Port, token: bytes, size: int, tags: int) -> bool:
        """Returns whether the probe was believed."""
        fabric = self._fabric
        sender = self._tokens.redeem(token, fabric.now)
        if sender is None and self._tokens.is_foreign(token):
            self._foreign_probe(port)
        if sender == port and (peer := self._silent_peer(port)):
            self._mirror_heard(port, peer)
            return True
        if sender is None or sender == port or not self._may_be_cabled(sender, port):
            return False
        for end in (sender, port):
            self._unproven.pop(end, None)
            self._set_role(end, fabric.switches[end.dpid].ports[end.number], Role.LINK)
        if size >= fabric.settings.host_mtu:
            self._full_size.pop(sender, None)
        if tags > 1:
            self._two_tags.pop(sender, None)
        if self._is_shared(port, sender):
            return True
        self._mirrored.pop(port, None)
        beats = (fabric.switches[end.dpid].heartbeats for end in (sender, port))
        news = port not in self._heard
        self._heard[port] = _Heard(sender, *beats)
        if self._sender_at(sender) == port:
            self._offer(Cable.between(port, sender))
        elif news:
            self._probe(port)
        return True

    def _foreign_probe(self, port: Port) -> None:
        """A host could forge one, so only those on links count."""
        fabric, state = self._fabric, self._fabric.port(port)
        if state and state.role is Role.LINK:
            first, _ = self._foreign.get(port, (fabric.now, 0))
            self._foreign[port] = (first, fabric.now)

    def _watch_rivals(self) -> None:
        fabric = self._fabric
        recent = fabric.now - _RIVAL_MEMORY * max(1, fabric.settings.lldp_interval)
        self._foreign = {port: own for port, own in self._foreign.items() if own[1] > recent}
        # The last probes of a controller that has just been replaced all come at once.
        lasting = [
            port for port, (first, last) in self._foreign.items() if last > first + _HESITATION
        ]
        if lasting and not self.rival_ports:
            fabric.warn(f"another controller's probes reach {fabric.port_name(min(lasting))}")
        self.rival_ports = sorted(lasting)

    def _is_shared(self, port: Port, sender: Port) -> bool:
        fabric, senders = self._fabric, self._senders.setdefault(port, {})
        news = sender not in senders
        senders[sender] = fabric.switches[port.dpid].heartbeats
        if news and len(senders) == 2:
            cause = f"{fabric.port_name(port)} is on a segment that several switches share"
            fabric.warn(f"{cause}: it is not used")
            self._silence(port, cause)
        return len(senders) > 1

    def _silent_peer(self, port: Port) -> Port | None:
        """The far end of the port's link, if that switch may be unable to report our probes."""
        peer = self._peers.get(port)
        far = self._fabric.switches.get(peer.dpid) if peer else None
        return peer if far and (not far.answering or far.waited > _HESITATION) else None

    def _mirror_heard(self, port: Port, peer: Port) -> None:
        """The link works both ways, and the switch behind it forwards."""
        switches, near, far = (
            self._fabric.switches,
            self._fabric.port(port),
            self._fabric.port(peer),
        )
        if near and far and near.alive and len(self._senders.get(port, ())) < 2:
            far.alive = True
            self._set_role(port, near, Role.LINK)
            self._forwarding.add(peer.dpid)
            self._doubted.discard(peer.dpid)
            self._mirrored.pop(port, None)
            self._unproven.pop(port, None)
            for end, sender in ((port, peer), (peer, port)):
                beats = switches[sender.dpid].heartbeats, switches[end.dpid].heartbeats
                self._heard[end] = _Heard(sender, *beats)
            self._offer(Cable.between(port, peer))

    def _may_be_cabled(self, one: Port, other: Port) -> bool:
        fabric = self._fabric
        states = [state for end in (one, other) if (state := fabric.port(end))]
        if len(states) < 2 or not all(s.alive and s.role is not Role.IGNORED for s in states):
            return False
        if {one, other} & fabric.settings.host_ports:
            return False
        if not any(state.hosts for state in states):
            return True
        # Two hosts could relay a live probe. But a switch that has only just connected may have
        # been mistaken for a host by its neighbour.
        return any(
            state.role is not Role.EDGE
            and fabric.now - fabric.switches[end.dpid].since < TOKEN_LIFETIME
            for end, state in zip((one, other), states, strict=True)
        )

    def probe_switch(self, switch: Switch) -> None:
        for number in switch.ports:
            self.probe_if_idle(Port(switch.dpid, number))

    def probe_if_idle(self, port: Port) -> None:
        switch = self._fabric.switches[port.dpid]
        state = switch.ports[port.number]
        wanted = state.alive and state.role is not Role.IGNORED and not state.hosts
        if wanted and port not in self._fabric.settings.host_ports:
            self._probe_in_turn(port, switch.heartbeats)

    def _probe_in_turn(self, port: Port, heartbeats: int) -> None:
        """Now and then with a frame that is harder to carry. While that fails, a plain probe
        keeps the link in use."""
        fabric, pipeline, plain = self._fabric, self._fabric.pipeline, True
        ours, theirs = tuple(pipeline.vlan_ids[: pipeline.protect]), tuple(pipeline.vlans.all[1:2])
        trials = [(self._full_size, self.frame_size(), ours)] * bool(fabric.settings.host_mtu)
        trials += [(self._two_tags, 0, ours + theirs)] * bool(ours and theirs)
        failing = any(port in missed for missed, _, _ in trials)
        for turn, (missed, size, tags) in enumerate(trials):
            due = port in missed or heartbeats % _TRIAL_EVERY == turn
            if due and self._cable_at(port) and not self._silent_peer(port):
                missed[port], plain = missed[port] + 1, failing
                token = self._tokens.issue(port, fabric.now)
                fabric.send(SendProbe(port, token, size=size, vlan_ids=tags))
        if plain:
            self._probe(port)

    def frame_size(self) -> int:
        """Of the largest that a link must carry."""
        pipeline = self._fabric.pipeline
        return self._fabric.settings.host_mtu + 14 + 4 * (pipeline.protect + bool(pipeline.vlans))

    def heartbeat_confirmed(self, switch: Switch) -> None:
        """Give up on ports that stay silent.

        Silence is counted in both switches' heartbeats and not in seconds, so that a busy
        controller or a slow switch never looks like a dead link.
        """
        fabric, misses = self._fabric, self._fabric.settings.lldp_misses
        self._forwarding.discard(switch.dpid)
        self._doubted.discard(switch.dpid)
        for number, state in switch.ports.items():
            port = Port(switch.dpid, number)
            if len(senders := self._senders.get(port, {})) > 1:
                recent = switch.heartbeats - misses
                self._senders[port] = {own: at for own, at in senders.items() if at >= recent}
            if heard := self._heard.get(port):
                sender = fabric.switches.get(heard.sender.dpid)
                if self._mirrored[port] > misses and self._silent_peer(port):
                    name = fabric.inventory.name(heard.sender.dpid)
                    self._forwarding.discard(heard.sender.dpid)
                    self._silence(port, f"switch {name} neither answers nor returns probes")
                elif switch.heartbeats - heard.own_heartbeats > misses and (
                    sender is None or sender.heartbeats - heard.sender_heartbeats > misses
                ):
                    self._withdraw(port, f"no LLDP reaches {fabric.port_name(port)}")
                    del self._heard[port]
            elif switch.heartbeats - self._unproven.get(port, switch.heartbeats) > misses:
                del self._unproven[port]
                self._set_role(port, state, Role.EDGE)

    def tick(self) -> None:
        fabric = self._fabric
        for port, due in list(self._eager.items()):
            state = fabric.switches[port.dpid].ports[port.number]
            if self._cable_at(port):
                del self._eager[port]
            elif fabric.now - state.alive_since >= _UNDECIDED_TIME:
                del self._eager[port]
                self.assume_role(port, Role.EDGE)
            elif fabric.now >= due and not state.hosts:
                self._eager[port] = fabric.now + EAGER_PROBE_INTERVAL
                self._probe(port)
        for cable in sorted(self.damped):
            self._offer(cable)
        self._damping.tidy(fabric.now)
        self._watch_rivals()
        self._drop_links_of_the_dead()
        reused = {p for c in fabric.lost_cables for p in c if (s := fabric.port(p)) and s.hosts}
        self._forget_lost(reused)

    def _drop_links_of_the_dead(self) -> None:
        """Nobody can test a link between two silent switches. It goes with a switch that has
        lost all the links that could be tested."""
        switches = self._fabric.switches
        self._doubted &= switches.keys()
        for dpid in [own for own in sorted(self._doubted) if switches[own].frozen]:
            ports = [Port(dpid, number) for number in switches[dpid].ports]
            peers = [self._peers[port] for port in ports if self._cable_at(port) in self.cables]
            if not any(switches[peer.dpid].answering for peer in peers):
                name, doubted = self._fabric.inventory.name(dpid), set(self._doubted)
                for port in ports:
                    self._silence(port, f"switch {name} is silent, and has lost its other links")
                self._doubted = doubted - {dpid}

    def shared_segments(self) -> list[list[Port]]:
        segments = {(*sorted((port, *own)),) for port, own in self._senders.items() if len(own) > 1}
        return [list(ports) for ports in sorted(segments)]

    def too_narrow(self) -> list[Port]:
        """The ports whose links carry small probes, and lose those of full size."""
        return self._failing(self._full_size)

    def blind_to_inner_tags(self) -> set[int]:
        """The switches that do not know a probe with two tags for one."""
        return {self._peers[port].dpid for port in self._failing(self._two_tags)}

    def _failing(self, missed: Counter[Port]) -> list[Port]:
        most = self._fabric.settings.lldp_misses + 1
        return sorted(port for port, lost in missed.items() if lost > most)

    def undecided_ports(self) -> list[Port]:
        return list(self._eager)

    def unanswered_ports(self) -> list[Port]:
        """Live ports that led to a switch, and now have no two-way link."""
        return sorted(
            port
            for switch in self._fabric.switches.values()
            for number, state in switch.ports.items()
            if state.alive and state.role is Role.LINK
            if not self._cable_at(port := Port(switch.dpid, number))
        )

    def _probe(self, port: Port) -> None:
        self._fabric.send(SendProbe(port, self._tokens.issue(port, self._fabric.now)))
        if self._silent_peer(port):
            self._mirrored[port] += 1
            token = self._tokens.issue(port, self._fabric.now)
            self._fabric.send(SendProbe(port, token, mirrored=True))

    def _sender_at(self, port: Port) -> Port | None:
        return self._heard[port].sender if port in self._heard else None

    def _cable_at(self, port: Port) -> Cable | None:
        peer = self._sender_at(port)
        return Cable.between(port, peer) if peer and self._sender_at(peer) == port else None

    def _set_role(self, port: Port, state: PortState, role: Role) -> None:
        before, state.role = state.role, role
        if before is role:
            return
        if before is not Role.LINK and role is not Role.EDGE:
            self._edge.closed(port)
        pipeline = self._fabric.pipeline
        for own, rules_of in ((Role.LINK, pipeline.link_rules), (Role.SHUT, pipeline.shut_rules)):
            if own is role:
                self._fabric.plan(port.dpid, rules_of(port.number))
            elif own is before:
                self._fabric.unplan(port.dpid, rules_of(port.number))
        if role is Role.EDGE:
            self._edge.opened(port)

    def _offer(self, cable: Cable) -> None:
        fabric = self._fabric
        if cable in self.cables or cable.a.dpid == cable.b.dpid:
            return
        if wait := self._damping.wait(cable, fabric.now):
            if cable not in self.damped:
                name = fabric.inventory.cable_name(cable)
                fabric.warn(f"link {name} is flapping: out of use for {wait:.0f} s")
            self.damped.add(cable)
            return
        self.damped.discard(cable)
        self.cables.add(cable)
        self._peers.update(far_ends([cable]))
        fabric.forgotten.discard((cable.a.dpid, cable.b.dpid))
        if cable in fabric.lost_cables:
            fabric.record("link_returned", fabric.inventory.cable_name(cable))
        self._forget_lost(set(cable))
        for end in cable:
            fabric.switches[end.dpid].cables += 1
        fabric.findings.append(LinkFound(cable))

    def _forget_lost(self, ports: set[Port]) -> None:
        lost = self._fabric.lost_cables
        for cable in [cable for cable in lost if not ports.isdisjoint(cable)]:
            del lost[cable]

    def _withdraw(self, port: Port, cause: str) -> None:
        if (cable := self._cable_at(port)) is None:
            return
        self._damping.failed(cable, self._fabric.now)
        self.damped.discard(cable)
        if cable in self.cables:
            self.cables.remove(cable)
            self._doubted |= {cable.a.dpid, cable.b.dpid} - self._forwarding
            lost = self._fabric.lost_cables
            lost[cable] = cause
            if len(lost) > _LOST_CABLES_KEPT:
                del lost[next(iter(lost))]
            for end in cable:
                self._full_size.pop(end, None)
                self._two_tags.pop(end, None)
                self._fabric.switches[end.dpid].cables -= 1
            self._fabric.findings.append(LinkLost(cable, cause))

    def _silence(self, port: Port, cause: str) -> None:
        """Forget both directions, so that the link has to prove itself anew."""
        self._withdraw(port, cause)
        heard = self._heard.pop(port, None)
        if heard and self._sender_at(heard.sender) == port:
            del self._heard[heard.sender]
