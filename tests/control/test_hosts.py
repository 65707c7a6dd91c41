"""Hosts that arrive, move and leave, and hosts that misbehave."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtipfrr.control import _events as ev
from mtipfrr.control._settings import MODES
from mtipfrr.control.observers._frames import parse_frame
from mtipfrr.control.observers._tokens import Tokens
from mtipfrr.dataplane._wiring import Port
from support import frames
from support.graphs import ring
from support.simulation import Simulation, Streams

each_mode = pytest.mark.parametrize("mode", MODES)


def known_macs(sim):
    return {host["mac"] for host in sim.status()["hosts"]}


@each_mode
def test_a_late_host_that_has_not_spoken_is_reached(mode):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    late, caller = sim.add_host(3), sim.hosts[0]
    sim.settle()
    for frame in (sim.datagram(caller, late), frames.arp_request(caller.mac, caller.ip, late.ip)):
        sim.send(caller, frame)
        sim.flush()
        assert late.inbox.count(frame) == 1
    assert sim.introduce_hosts().unreachable() == []


@each_mode
@pytest.mark.parametrize("seed", range(5))
def test_a_host_moves_and_nothing_loops_meanwhile(mode, seed):
    sim = Simulation(ring(6), mode=mode, seed=seed).introduce_hosts()
    mover = sim.hosts[0]
    with Streams(sim, [(host, mover) for host in sim.hosts[1:]]):
        sim.move_host(mover, 4)
        # Sent the moment that the port is up, before the controller knows that it is a host's.
        sim.send(mover, frames.arp_request(mover.mac, mover.ip, mover.ip)[:-1] + b"\xff")
        sim.settle()
    assert [h["switch"] for h in sim.status()["hosts"] if h["mac"] == mover.mac] == ["s4"]
    assert sim.introduce_hosts().unreachable() == []


@each_mode
def test_a_silent_host_ages_out_and_a_talking_one_stays(mode):
    sim = Simulation(ring(3), mode=mode, host_timeout=8).introduce_hosts()
    for _ in range(15):
        assert sim.forwards(*sim.hosts[:2])
        assert sim.forwards(*sim.hosts[1::-1])
        sim.run_for(1)
    assert known_macs(sim) == {host.mac for host in sim.hosts[:2]}
    assert not any(sim.hosts[2].mac in str(switch.entries) for switch in sim.switches.values())


@each_mode
def test_an_address_that_moves_to_a_silent_host_is_found_by_asking_again(mode):
    sim = Simulation(ring(4), mode=mode, flood="controller").introduce_hosts()
    asker, old, new = sim.hosts[:3]
    question = frames.arp_request(asker.mac, asker.ip, old.ip)
    heard = []
    for _ in range(2):
        sim.send(asker, question)
        sim.run_for(1)
        heard.append(question in new.inbox)
    assert heard == [False, True]


@each_mode
@pytest.mark.parametrize("kind", [0x8100, 0x88A8])
@pytest.mark.parametrize("vlan_id", [1, 7, 3000, 3001, 3500, 3501])
def test_a_hosts_tagged_frame_is_refused_visibly(mode, kind, vlan_id):
    sim = Simulation(ring(3), mode=mode).introduce_hosts()
    source, goal = sim.hosts[:2]
    goal.inbox.clear()
    for _ in range(3):
        assert sim.send(source, frames.tagged(sim.datagram(source, goal), vlan_id, kind)) == [
            source.port
        ]
    sim.flush()
    assert goal.inbox == []
    assert sim.warnings == ["s1 port 1: refused a host's VLAN-tagged frame"]


@each_mode
def test_a_priority_tag_is_no_vlan(mode):
    sim = Simulation(ring(3), mode=mode).introduce_hosts()
    source, goal = sim.hosts[:2]
    for _ in range(3):  # by the controller, by the switches, and after a restart
        frame = sim.datagram(source, goal)
        sim.send(source, frames.tagged(frame, 5 << 13))
        assert (frame in goal.inbox) == (_ > 0)
        sim.settle()
        assert goal.inbox.count(frame) == 1
        sim.kill_controller()
        sim.start_controller()
        sim.settle()
    assert sim.warnings == []


@each_mode
def test_a_switch_that_does_not_count_ages_no_host_out(mode):
    sim = Simulation(ring(3), mode=mode, host_timeout=4).introduce_hosts()
    sim.switches[1].counts = False
    sim.run_for(8)
    assert known_macs(sim) == {sim.hosts[0].mac}


@each_mode
@pytest.mark.parametrize("delay", [0, 0.2, 2])
def test_a_new_cable_is_found_though_the_switches_own_frames_cross_it(mode, delay):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    ends = sim.links[sim.add_link(1, 3)]
    sim.deaf.update(ends if delay else ())  # Its first probes are lost.
    sim.run_for(delay)
    sim.deaf.clear()
    for near, far in (ends, ends[::-1]):
        frame = frames.solicitation(sim.mac_of(near), "::", "fe80::1")
        sim.in_flight.append((sim.now, far, frame, -200))  # It may circle while the probes cross.
    assert len(sim.settle()["links"]) == 5
    assert known_macs(sim) == {host.mac for host in sim.hosts}


def test_hosts_cannot_make_a_link_by_forging_replaying_or_relaying():
    sim = Simulation(ring(4))
    sim.settle()
    one, other = sim.hosts[0], sim.hosts[2]
    probes = {one: one.inbox[-1], other: other.inbox[-1]}

    def swap(frame_for=probes.get):
        sim.send(one, frame_for(other))
        sim.send(other, frame_for(one))
        sim.flush()
        assert len(sim.status()["links"]) == 4
        assert sim.status()["silent_ports"] == []

    swap(lambda host: frames.lldp(Tokens(b"guess", 9).issue(host.port, sim.now)))
    swap(lambda host: frames.lldp(frames.token_in(probes[host])[::-1]))
    sim.run_for(4)
    swap()
    assert "ignored a forged or replayed LLDP frame" in sim.warnings[0]

    fresh = {host: host.inbox[-1] for host in (one, other)}
    sim.send(one, frames.ethernet(one.mac, frames.BROADCAST))
    sim.settle()
    swap(fresh.get)


@pytest.mark.parametrize("delay", [0, 1, 5])
@pytest.mark.parametrize("speakers", [1, 2])
def test_a_known_host_cannot_relay_a_link_however_soon_after_the_start(delay, speakers):
    sim = Simulation(ring(4))
    sim.settle()
    sim.run_for(delay)
    one, other = sim.hosts[0], sim.hosts[2]
    probes = one.inbox[-1], other.inbox[-1]
    for host in (one, other)[:speakers]:
        sim.send(host, frames.ethernet(host.mac, frames.BROADCAST))
    sim.settle()
    sim.send(one, probes[1])
    sim.send(other, probes[0])
    status = sim.settle()
    assert (len(status["hosts"]), status["silent_ports"]) == (speakers, [])


def test_ports_declared_for_hosts_get_no_probe_to_relay():
    sim = Simulation(ring(3), host_ports="1:1")
    sim.run_for(3)
    assert sim.hosts[0].inbox == []
    assert sim.hosts[1].inbox != []
    assert sim.introduce_hosts().unreachable() == []


def test_a_token_works_once():
    tokens, port = Tokens(b"secret", 3), Port(1, 2)
    old, new = tokens.issue(port, 0), tokens.issue(port, 1)
    assert [tokens.redeem(token, 1) for token in (new, new, old)] == [port, None, None]


@each_mode
def test_frames_cut_off_anywhere_do_no_harm(mode):
    sim = Simulation(ring(3), mode=mode, packet_in_rate=10000).introduce_hosts()
    host = sim.hosts[0]
    for whole in (
        frames.arp_request(host.mac, host.ip, "10.0.0.2"),
        frames.solicitation(host.mac, "fd00::1", "fd00::2"),
        frames.tagged(sim.datagram(host, sim.hosts[1]), 5),
    ):
        for length in range(len(whole)):
            sim.handle(ev.PacketIn(host.port, length % 5, whole[:length]))
            sim.handle(ev.ProbeHeard(host.port, whole[:length]))
    assert sim.settle()["ready"]
    assert sim.unreachable() == []


@given(st.sampled_from([0x0806, 0x86DD, 0x8100]), st.binary(max_size=90))
def test_any_payload_can_be_parsed(kind, payload):
    source = "02:00:00:00:00:01"
    assert parse_frame(frames.ethernet(source, frames.BROADCAST, kind, payload)).source == source


@each_mode
def test_endless_new_addresses_are_capped_and_the_port_is_muted(mode):
    sim = Simulation(ring(4), mode=mode, flood="controller").introduce_hosts()
    rogue = sim.hosts[0]
    for number in range(3000):
        mac = "06:00:00:00:" + number.to_bytes(2, "big").hex(":")
        sim.send(rogue, frames.arp_request(mac, f"11.0.{number >> 8}.{number & 255}", "11.1.1.1"))
        if number % 100 == 0:
            sim.flush()
    status = sim.status()
    assert len(status["hosts"]) == 3 + 64
    assert status["muted_ports"] == ["s1 port 1"]
    assert len(sim.warnings) == 2
    for frame in (frames.lldp(b"x"), frames.arp_request(rogue.mac, rogue.ip, "11.1.1.1")):
        assert sim.switches[1].receive(1, frame) == []
    sim.cut(0)
    sim.flush()
    assert sim.unreachable() == []
    sim.run_for(3)
    assert sim.status()["muted_ports"] == []


def test_the_limits_on_addresses_hosts_and_flows_hold():
    sim = Simulation(ring(4), mode="restore", max_hosts=3, max_flows=4).introduce_hosts()
    host = sim.hosts[int(sim.status()["hosts"][0]["mac"][-1]) - 1]
    for number in range(30):
        sim.send(host, frames.arp_request(host.mac, f"11.0.0.{number + 1}", "11.1.1.1"))
    status = sim.settle()
    assert (len(status["hosts"]), status["flows"]) == (3, 4)
    assert status["hosts"][0]["addresses"] == [f"11.0.0.{number}" for number in range(23, 31)]


@pytest.mark.parametrize("padding", [b"", bytes(18), bytes(22), b"left in a buffer.."])
def test_a_broadcast_that_comes_back_padded_is_known_again(padding):
    sim = Simulation(ring(3), flood="controller").introduce_hosts()
    asker, repeater, other = sim.hosts
    question = frames.arp_request(asker.mac, asker.ip, "10.9.9.9")
    sim.send(asker, question)
    sim.flush()
    sim.send(repeater, question + padding)
    sim.flush()
    assert sum(frame.startswith(question) for frame in other.inbox) == 1
    assert "is there a loop?" in sim.warnings[0]


def test_two_host_ports_joined_behind_our_back_make_no_storm():
    sim = Simulation(ring(3), host_ports="1:4, 2:4").introduce_hosts()
    sim.add_link(1, 2)
    sim.run_for(1)
    frame = frames.ethernet(sim.hosts[2].mac, frames.BROADCAST)
    sim.send(sim.hosts[2], frame)
    sim.run_for(1)
    assert sim.hosts[0].inbox.count(frame) == 1
    assert "is in a loop with" in sim.warnings[0]
