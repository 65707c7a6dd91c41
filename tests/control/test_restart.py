"""Controllers and switches that come and go."""

import pytest

from mtipfrr.control._settings import MODES
from mtipfrr.dataplane._rules import Change
from mtipfrr.dataplane._wiring import Port
from mtipfrr.network._sources import read_network
from support import frames
from support.graphs import network_of, random_network, ring
from support.simulation import Simulation, Streams
from support.switch_model import ModelSwitch

each_mode = pytest.mark.parametrize("mode", MODES)


def rules_of(sim):
    return {dpid: dict(switch.entries) for dpid, switch in sim.switches.items()}


@each_mode
def test_a_restart_changes_nothing_even_if_switches_return_slowly(mode):
    sim = Simulation(random_network("cut nodes", 2), mode=mode).introduce_hosts()
    before, pairs = sim.changes, sim.connected_pairs()
    sim.kill_controller()
    sim.without_controller = set(sim.switches)
    sim.start_controller()
    with Streams(sim, pairs) as streams:
        for dpid in sim.switches:
            sim.connect(dpid)
            sim.run_for(8 / len(sim.switches))
        sim.settle()
    assert (sim.changes - before, streams.lost) == (0, 0)


def test_a_switch_that_the_old_plan_left_out_does_not_prolong_the_wait_for_another():
    sim = Simulation(network := ring(5)).introduce_hosts()
    links = [n for n, link in enumerate(network.links) if 0 in (link.a, link.b)]
    sim.disconnect(1)
    for link in links:
        sim.cut(link)
    sim.run_for(15)
    sim.kill_controller()
    sim.without_controller = {1, 5}
    sim.start_controller()
    sim.run_for(8)
    for link in links:
        sim.mend(link)
    sim.connect(1)
    sim.run_for(6)
    sim.send(sim.hosts[1], frame := frames.ethernet(sim.hosts[1].mac, sim.hosts[0].mac))
    assert frame in sim.hosts[0].inbox
    assert sim.controller.path(sim.hosts[1].mac, sim.hosts[0].mac)["outcome"] == "delivered"


def test_a_switch_that_the_old_plan_left_out_is_not_waited_for():
    sim = Simulation(ring(5)).introduce_hosts()
    sim.disconnect(1)
    sim.deaf |= {end for link in sim.links for end in link if end.dpid == 1}
    sim.run_for(8)
    sim.kill_controller()
    sim.without_controller = {1}
    sim.start_controller()
    sim.run_for(5)
    assert (sim.status()["ready"], len(sim.status()["links"])) == (True, 3)


@pytest.mark.parametrize("without", ["1", "3", "1,2,3,4"])
def test_a_restart_changes_nothing_on_switches_without_groups(without):
    sim = Simulation(ring(4), no_groups=without).introduce_hosts()
    before = sim.changes
    sim.kill_controller()
    sim.start_controller()
    sim.settle()
    assert sim.changes == before


@each_mode
@pytest.mark.parametrize("seed", range(12))
def test_a_controller_killed_in_the_middle_of_an_update_is_taken_over(mode, seed):
    network = random_network("biconnected", seed % 3, most=6)
    sim = Simulation(network, mode=mode, seed=seed).introduce_hosts()
    whole = sum(map(len, rules_of(sim).values()))
    sim.cut(0)
    start = sim.changes
    sim.settle()
    update_size, start = sim.changes - start, sim.changes
    sim.mend(0)
    # Most of an update is adding and removing, so also aim at the switch-over in its middle.
    share = sim.random.random() if seed % 2 else sim.random.uniform(0.45, 0.6)
    deadline = sim.now + 2
    while sim.changes - start < share * update_size and sim.now < deadline:
        sim.step()
    sim.kill_controller()
    assert sim.unreachable() == []
    with Streams(sim) as streams:
        sim.start_controller()
        sim.settle()
    assert streams.lost == 0
    assert sum(map(len, rules_of(sim).values())) == whole


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["best", "mrc"])
@pytest.mark.parametrize("link", [0, 2])
def test_a_restart_adopts_a_repaired_plan_unless_the_settings_have_changed(scheme, link):
    sim = Simulation(read_network("grid:4"), scheme=scheme).introduce_hosts()
    sim.cut(5 * link)
    sim.settle()
    changes = sim.changes
    for _ in range(2):
        sim.kill_controller()
        sim.start_controller()
        assert (sim.settle()["protected"], sim.changes) == (True, changes)
    sim.kill_controller()
    sim.configure(scheme=scheme, topologies=7)
    sim.start_controller()
    assert sim.settle()["topologies"] == 7


@pytest.mark.parametrize("seed", range(4))
def test_a_restart_does_not_adopt_tables_that_have_a_gap(seed):
    sim = Simulation(read_network("grid:3"), scheme="best", seed=seed).introduce_hosts()
    sim.cut(0)
    sim.settle()
    sim.kill_controller()
    switch = sim.switches[5]
    backups = [k for k in switch.entries if not isinstance(k, int) and k.table == 4]
    backups = [k for k in backups if (k.field("vlan_vid") & 0xFFF) % 500 and len(k.match) == 2]
    switch.apply(Change(sim.random.choice(sorted(backups)), None, True))
    sim.start_controller()
    assert sim.settle()["protected"]
    sim.assert_survives_each_cut()


def test_edges_that_stamp_different_versions_are_brought_to_a_third_plan():
    network = network_of((0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (1, 3))
    sim = Simulation(network, scheme="lfa").introduce_hosts()  # Its choices can make circles.
    key, deadline = sim.settings.pipeline.stamp_key(), sim.now + 2
    sim.cut(4)
    while len({switch.entries[key] for switch in sim.switches.values()}) == 1:
        assert sim.now < deadline
        sim.step()
    sim.kill_controller()
    sim.mend(4)
    sim.add_link(1, 2)
    sim.configure()
    with Streams(sim) as streams:
        sim.start_controller()
        assert sim.settle()["protected"]
    assert streams.lost == 0


@each_mode
def test_a_failure_while_no_controller_runs_is_found_by_the_next(mode):
    sim = Simulation(ring(5), mode=mode).introduce_hosts()
    sim.kill_controller()
    sim.cut(1)
    sim.start_controller()
    sim.settle(limit=2)
    assert sim.path(sim.hosts[0], sim.hosts[2]) == [1, 5, 4, 3]


@pytest.mark.parametrize(("before", "after"), [("protect", "restore"), ("reactive", "protect")])
def test_a_change_of_mode_leaves_no_rule_of_the_old_one(before, after):
    sim = Simulation(ring(4), mode=before).introduce_hosts()
    sim.kill_controller()
    sim.configure(mode=after)
    sim.start_controller()
    sim.introduce_hosts()
    assert rules_of(sim) == rules_of(Simulation(ring(4), mode=after).introduce_hosts())


@pytest.mark.parametrize(
    ("question", "addresses"),
    [(frames.arp_request, ("10.9.0.1", "10.9.0.2")), (frames.solicitation, ("fd00::1", "fd00::2"))],
)
def test_known_hosts_find_each_other_with_no_controller_and_a_dead_link(question, addresses):
    sim = Simulation(ring(5)).introduce_hosts()
    asker, owner = sim.hosts[0], sim.hosts[2]
    sim.send(owner, question(owner.mac, addresses[1], addresses[0]))
    sim.settle()
    sim.kill_controller()
    sim.cut(1)
    frame = question(asker.mac, *addresses)
    sim.send(asker, frame)
    assert owner.inbox[-1][6:] == frame[6:]


@each_mode
def test_a_rebooted_switch_is_filled_again_and_a_reconnected_one_left_alone(mode):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    rules, changes = rules_of(sim), sim.changes
    sim.disconnect(2)
    sim.run_for(5)
    sim.connect(2)
    sim.settle()
    assert sim.changes == changes
    sim.disconnect(2)
    sim.switches[2].wipe()
    sim.connect(2)
    sim.settle()
    assert rules_of(sim) == rules


def test_losing_every_control_connection_for_long_disturbs_nothing():
    sim = Simulation(ring(4)).introduce_hosts()
    changes = sim.changes
    for dpid in sim.switches:
        sim.disconnect(dpid)
    sim.run_for(30)
    for dpid in sim.switches:
        sim.connect(dpid)
        sim.run_for(1)
    assert sim.settle()["protected"]
    assert sim.changes == changes


@each_mode
def test_switches_join_and_leave(mode):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    sim.switches[5] = ModelSwitch(5)
    newcomer = sim.add_host(5)
    sim.add_link(5, 1)
    sim.add_link(5, 3)
    sim.run_for(2)  # Cabled long before it connects, so its neighbours take it for a host.
    sim.send(newcomer, frames.ethernet(newcomer.mac, frames.BROADCAST))
    sim.connect(5)
    sim.introduce_hosts()
    assert len(sim.connected_pairs()) == 20
    assert sim.unreachable() == []

    sim.power_off(2)
    sim.run_for(11)
    status = sim.settle()
    assert [switch["dpid"] for switch in status["switches"]] == [1, 3, 4, 5]
    assert len(status["hosts"]) == 4
    assert sim.unreachable() == []
    sim.power_on(2)
    assert sim.introduce_hosts().unreachable() == []


@each_mode
def test_both_parts_of_a_split_network_work_and_then_heal(mode):
    sim = Simulation(ring(6), mode=mode).introduce_hosts()
    sim.cut(0)
    sim.cut(3)
    sim.settle()
    assert len(sim.connected_pairs()) == 12
    assert sim.unreachable() == []
    assert not sim.forwards(sim.hosts[0], sim.hosts[1])
    sim.mend(3)
    sim.settle()
    assert len(sim.connected_pairs()) == 30
    assert sim.unreachable() == []


def test_a_port_that_was_a_link_can_take_a_host():
    sim = Simulation(ring(4)).introduce_hosts()
    sim.cut(0)
    sim.settle()
    port, host = Port(1, 2), sim.hosts[2]
    del sim.peer[port], sim.host_at[host.port]
    host.port, sim.host_at[port] = port, host
    sim.set_alive(port, True)
    sim.run_for(6)
    assert sim.introduce_hosts().unreachable() == []
