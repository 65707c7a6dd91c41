"""Routers and bridges on host ports."""

import pytest

from mtipfrr.control._settings import MODES
from support import frames
from support.graphs import ring
from support.simulation import GROUP, Simulation

each_mode = pytest.mark.parametrize("mode", MODES)
VIRTUAL = "00:00:5e:00:01:01"


def join(sim, *ports):
    sim.bridged = {port: [other for other in ports if other != port] for port in ports}


def shut_ports(sim):
    return sim.problems("loop").count("is shut")


@each_mode
def test_a_virtual_address_that_moves_to_and_fro_is_followed_within_a_second(mode):
    sim = Simulation(ring(5), mode=mode).introduce_hosts()
    client, routers = sim.hosts[0], sim.hosts[2:4]
    for router in routers * 2:
        sim.send(router, frames.arp_request(VIRTUAL, "10.0.0.254", "10.0.0.254"))
        sim.run_for(0.8)
        frame = frames.ethernet(client.mac, VIRTUAL, payload=sim.random.randbytes(46))
        sim.send(client, frame)
        sim.flush()
        assert [host for host in sim.hosts if frame in host.inbox] == [router]
        assert (
            sim.controller.path(client.ip, "10.0.0.254")["to"]["switch"] == f"s{router.port.dpid}"
        )
    assert sim.warnings == []


@each_mode
def test_the_defaults_suit_a_router_and_a_port_may_have_its_own_limits(mode):
    limits = "2:1 packet_in_rate=10, 3:1 max_hosts_per_port=1"
    sim = Simulation(ring(3), mode=mode, flood="controller", port_limits=limits).introduce_hosts()
    for number in range(400):
        for host in sim.hosts[:2]:
            sim.send(host, frames.arp_request(host.mac, host.ip, f"10.1.0.{number % 250}"))
        if number % 5 == 0:
            sim.run_for(0.05)
    assert {warning.partition(" exceeds")[0] for warning in sim.warnings} == {"s2 port 1"}
    for host in sim.hosts[::2]:
        sim.send(host, frames.ethernet("06" + host.mac[2:], GROUP))
    assert [h["switch"] for h in sim.settle()["hosts"] if h["mac"].startswith("06")] == ["s1"]


@each_mode
def test_spanning_tree_is_carried(mode):
    sim = Simulation(ring(3), mode=mode).introduce_hosts()
    bpdu = frames.ethernet(sim.hosts[0].mac, "01:80:c2:00:00:00", 38)
    sim.send(sim.hosts[0], bpdu)
    sim.flush()
    assert [host.inbox.count(bpdu) for host in sim.hosts] == [0, 1, 1]


@each_mode
@pytest.mark.parametrize("dpids", [(1, 3), (2, 2), (1, 2, 3)])
def test_a_loop_through_a_bridge_is_cut_and_mended_when_it_is_gone(mode, dpids):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    ports = [sim.new_port(dpid) for dpid in dpids]
    sim.run_for(2)
    join(sim, *ports)
    sim.run_for(1.5)
    for _ in range(3):
        assert (shut_ports(sim), sim.status()["condition"]) == (len(ports) - 1, "degraded")
        frame = frames.ethernet(sim.hosts[3].mac, GROUP, payload=sim.random.randbytes(46))
        sim.send(sim.hosts[3], frame)
        sim.run_for(4)
        assert sim.hosts[0].inbox.count(frame) == 1
    assert sim.unreachable() == []
    join(sim)
    sim.run_for(6)
    assert (shut_ports(sim), sim.status()["condition"]) == (0, "ok")


@each_mode
def test_the_last_frames_of_a_storm_leave_no_silent_host_in_the_wrong_place(mode):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    ports, sender, silent = (sim.new_port(1), sim.new_port(3)), sim.hosts[3], sim.hosts[1]
    sim.run_for(2)
    join(sim, *ports)
    while not shut_ports(sim):
        sim.run_for(0.05)
    join(sim)  # The model's bridge would carry them on.
    for port in ports:
        sim.inject(port, frames.ethernet(silent.mac, GROUP))
    sim.flush()
    join(sim, *ports)
    sim.run_for(3)
    sim.send(sender, frame := frames.ethernet(sender.mac, silent.mac))
    sim.run_for(0.2)
    assert silent.inbox.count(frame) == 1


def test_a_new_port_that_would_close_a_loop_never_opens_even_after_a_restart():
    sim = Simulation(ring(4)).introduce_hosts()
    old = sim.new_port(1)
    sim.run_for(2)
    join(sim, old, new := sim.new_port(3))
    for _ in range(2):
        for _ in range(40):
            sim.run_for(0.05)
            assert sim.switches[3].receive(new.number, frames.ethernet(VIRTUAL, GROUP))[1:] == []
        assert sim.problems("loop").startswith(f"s3 port {new.number} is shut")
        sim.kill_controller()
        sim.start_controller()


def test_a_storm_that_has_muted_its_ports_is_still_ended():
    sim = Simulation(ring(4), packet_in_rate=10).introduce_hosts()
    ports = sim.new_port(1), sim.new_port(3)
    sim.run_for(2)
    for port in ports:
        for number in range(50):
            sim.inject(port, frames.ethernet(f"06:00:00:00:0{port.dpid}:{number:02x}", GROUP))
    sim.flush()
    assert len(sim.status()["muted_ports"]) == 2
    join(sim, *ports)
    sim.run_for(1.5)
    assert (shut_ports(sim), len(sim.status()["muted_ports"])) == (1, 2)


def test_a_host_that_sends_loop_probes_without_end_is_silenced_and_shuts_nothing():
    sim = Simulation(ring(3), packet_in_rate=10).introduce_hosts()
    forged = frames.ethernet(sim.hosts[0].mac, "03:6d:74:69:70:6c", 0x88B5, bytes([44]) * 46)
    for _ in range(200):
        sim.send(sim.hosts[0], forged)
    sim.flush()
    assert (sim.switches[1].receive(1, forged), shut_ports(sim)) == ([], 0)
