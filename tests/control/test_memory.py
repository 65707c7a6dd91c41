"""What is out of reach is not taken for dead, and a new controller knows what the last one did."""

import pytest

from mtipfrr.control import _events as ev
from mtipfrr.control._settings import MODES
from mtipfrr.network._sources import read_network
from support import frames
from support.graphs import ring
from support.pair import Pair
from support.simulation import Simulation, Streams

each_mode = pytest.mark.parametrize("mode", MODES)


def restart(sim):
    sim.kill_controller()
    sim.start_controller()


# Switches out of reach


@each_mode
@pytest.mark.parametrize("away", [{1, 2}, {1, 4}, {2, 3, 4, 5}])
@pytest.mark.parametrize("restarts", [False, True])
def test_switches_that_do_not_return_from_a_control_outage_keep_their_traffic(mode, away, restarts):
    sim = Simulation(ring(6), mode=mode).introduce_hosts()
    for dpid in sim.switches:
        sim.disconnect(dpid)
    if restarts:
        restart(sim)
    with Streams(sim) as streams:
        sim.run_for(12)
        for dpid in sim.switches.keys() - away:
            sim.connect(dpid)
        sim.run_for(30)
        assert sim.status()["condition"] == "degraded" and sim.problems("frozen")
        for dpid in away:
            sim.connect(dpid)
        assert sim.settle()["condition"] == "ok"
    assert streams.lost == 0


def test_a_switch_that_has_died_during_a_control_outage_is_given_up():
    sim = Simulation(ring(5)).introduce_hosts()
    for dpid in sim.switches:
        sim.disconnect(dpid)
    sim.power_off(1)
    sim.run_for(12)
    for dpid in (2, 3, 4, 5):
        sim.connect(dpid)
    sim.run_for(12)
    assert [host["switch"] for host in sim.settle()["unreachable"]] == ["s1"]
    assert sim.unreachable() == []


def test_the_old_routes_are_kept_for_an_absent_switch_only_while_they_serve():
    sim = Simulation(read_network("grid:3")).introduce_hosts()
    sim.disconnect(1)
    restart(sim)
    sim.run_for(15)
    far_from_it = [n for n, link in enumerate(sim.links) if link[0].dpid in (5, 6)]
    sim.cut(far_from_it[0])
    sim.run_for(2)
    assert sim.unreachable() == []
    sim.cut(far_from_it[-1])
    sim.run_for(2)
    others = [pair for pair in sim.connected_pairs() if sim.hosts[0] not in pair]
    assert sim.status()["protected"] and sim.unreachable(others) == []


def test_a_link_between_two_dead_switches_is_still_listed_after_a_restart():
    sim = Simulation(ring(6)).introduce_hosts()
    sim.power_off(2)
    sim.power_off(3)
    sim.run_for(15)
    failed = {link["id"] for link in sim.status()["failed_links"]}
    restart(sim)
    sim.run_for(15)
    assert {link["id"] for link in sim.status()["failed_links"]} == failed and len(failed) == 3
    sim.handle(ev.Forget("s2"))
    sim.run_for(1)
    restart(sim)
    sim.run_for(15)
    assert [(link["a"], link["b"]) for link in sim.status()["failed_links"]] == [("s3", "s4")]


def test_the_old_routes_go_when_a_new_cable_joins_switches_that_they_do_not():
    sim = Simulation(read_network("barbell")).introduce_hosts()
    ends_of_b = {end for link in sim.links for end in link if end.dpid == 2}
    sim.disconnect(2)
    sim.deaf |= ends_of_b
    sim.run_for(20)
    sim.disconnect(3)  # the cut node
    sim.run_for(5)
    sim.deaf -= ends_of_b
    sim.connect(2)
    sim.run_for(8)
    restart(sim)
    sim.run_for(20)
    assert sim.forwards(sim.hosts[0], sim.hosts[3])
    assert sim.controller.path(sim.hosts[0].mac, sim.hosts[3].mac)["reachable"] is None
    sim.add_link(1, 4)
    sim.send(sim.hosts[1], frames.arp_request(sim.hosts[1].mac, "10.0.0.2", "10.0.0.1"))
    sim.run_for(5)
    assert sim.unreachable([own for own in sim.connected_pairs() if sim.hosts[2] not in own]) == []
    stranded, other = sim.hosts[2].mac, sim.hosts[0].mac
    assert sim.controller.path(stranded, other)["reachable"] is None
    assert sim.controller.path(other, stranded)["reachable"] is False


@pytest.mark.parametrize("new_home", [2, 4, 5, 6])
def test_a_host_that_moves_past_an_absent_switch_loops_nothing(new_home):
    sim = Simulation(ring(6)).introduce_hosts()
    sim.disconnect(1)
    restart(sim)
    sim.run_for(15)
    mover = sim.hosts[1 if new_home != 2 else 5]
    sim.set_alive(mover.port, False)
    sim.move_host(mover, new_home)
    sim.run_for(1)
    sim.send(mover, frames.arp_request(mover.mac, mover.ip, mover.ip))
    with Streams(sim, [(host, mover) for host in sim.hosts if host is not mover]):
        sim.run_for(2)
        sim.connect(1)
        sim.settle()
    assert sim.unreachable() == []


# Losses


@each_mode
@pytest.mark.parametrize("dead_for", [None, 0.01, 2, 15], ids=lambda own: f"dead for {own}")
def test_a_restart_hides_no_outage(mode, dead_for):
    """With None, it dies while no controller runs."""
    sim = Simulation(ring(5), mode=mode).introduce_hosts()
    if dead_for is None:
        sim.kill_controller()
    sim.power_off(1)
    sim.run_for(dead_for or 1)
    for _ in range(2):
        restart(sim)
        sim.run_for(2)
        status = sim.status()
        assert status["condition"] == "outage"
        assert [host["mac"] for host in status["unreachable"]] == [sim.hosts[0].mac]
        assert [switch["name"] for switch in status["lost_switches"]] == ["s1"]
        assert len(status["failed_links"]) == 2
    sim.power_on(1)
    assert sim.introduce_hosts().status()["condition"] == "ok"
    restart(sim)
    assert sim.settle()["condition"] == "ok"


def test_the_frames_of_a_hung_switch_do_not_hide_its_lost_links():
    sim = Simulation(ring(5)).introduce_hosts()
    sim.disconnect(1)
    sim.deaf |= {end for link in sim.links for end in link if end.dpid == 1}
    sim.run_for(20)
    restart(sim)
    sim.run_for(20)
    own, neighbours = sim.links[0]
    sim.inject(neighbours, frames.solicitation(sim.mac_of(own), "::", "fe80::1"))
    sim.run_for(1)
    assert len(sim.status()["failed_links"]) == 2


@each_mode
def test_a_link_that_is_down_is_listed_after_a_restart_until_it_is_forgotten(mode):
    sim = Simulation(ring(5), mode=mode).introduce_hosts()
    sim.cut(0)
    before = sim.settle()
    restart(sim)
    assert sim.settle()["failed_links"][0]["id"] == before["failed_links"][0]["id"]
    assert sim.status()["condition"] == "degraded"
    sim.handle(ev.Forget("s1-s2"))
    sim.settle()
    restart(sim)
    assert sim.settle()["condition"] == "ok"


@pytest.mark.parametrize("scheme", ["best", "mrc"])
def test_the_backup_topologies_of_an_adopted_plan_are_shown(scheme):
    sim = Simulation(read_network("grid:3"), scheme=scheme).introduce_hosts()
    sim.cut(0)
    sim.settle()
    changes = sim.changes
    restart(sim)
    status = sim.settle()
    assert sim.changes == changes
    assert len(status["backup_topologies"]) == status["topologies"]
    isolated = {link for own in status["backup_topologies"] for link in own["isolated_links"]}
    assert isolated and isolated <= {link["id"] for link in status["links"]}
    for tag, topology in enumerate(status["backup_topologies"], 1):
        for switch in status["switches"]:
            used = sim.controller.tree(tag, switch["name"])["next"]
            assert set(used.values()).isdisjoint(topology["isolated_links"])
            assert set(used).isdisjoint(topology["isolated_switches"])


@pytest.mark.parametrize("name", ["s1", "10.0.0.1"])
def test_what_the_operator_has_forgotten_stays_so(name):
    sim = Simulation(ring(5)).introduce_hosts()
    sim.power_off(1)
    sim.run_for(12)
    sim.handle(ev.Forget(name))
    before = sim.settle()
    restart(sim)
    after = sim.settle()
    assert after["unreachable"] == []
    assert all(after[field] == before[field] for field in ("condition", "lost_switches"))


# Drains


@each_mode
def test_a_drain_outlives_its_switch_and_the_controller(mode):
    sim = Simulation(ring(5), mode=mode).introduce_hosts()
    sim.handle(ev.Drain("s2", True))
    sim.settle()
    sim.power_off(2)
    restart(sim)
    sim.run_for(3)
    sim.power_on(2)
    assert sim.introduce_hosts().status()["drained"] == ["s2"]
    assert 2 not in sim.path(sim.hosts[0], sim.hosts[2])


@pytest.mark.parametrize("away", [1, 2, 5])
@pytest.mark.parametrize("returns", ["first", "last"])
def test_an_undrain_stays_undone_when_a_switch_that_missed_it_returns(away, returns):
    sim = Simulation(ring(8)).introduce_hosts()
    sim.handle(ev.Drain("s2", True))
    sim.settle()
    sim.disconnect(away)
    sim.handle(ev.Drain("s2", False))
    sim.run_for(2)
    sim.kill_controller()
    sim.without_controller = set(sim.switches)
    sim.start_controller()
    for dpid in sorted(sim.switches, key=lambda own: own == away, reverse=returns == "first"):
        sim.connect(dpid)
        sim.run_for(0.3)
    assert sim.settle()["drained"] == []
    assert sim.path(sim.hosts[0], sim.hosts[2]) == [1, 2, 3]


def test_an_order_given_before_the_notes_are_found_is_kept_with_them():
    sim = Simulation(ring(8)).introduce_hosts()
    for name, drained in (("s3", True), ("s3", False), ("s2", True)):
        sim.handle(ev.Drain(name, drained))
        sim.settle()
    sim.kill_controller()
    sim.without_controller = set(sim.switches) - {8}
    sim.start_controller()
    sim.flush()
    sim.handle(ev.Drain("s8", True))
    for dpid in sim.switches:
        sim.connect(dpid)
    assert sim.settle()["drained"] == ["s2", "s8"]
    restart(sim)
    assert sim.settle()["drained"] == ["s2", "s8"]


def test_the_notes_move_on_when_their_holders_die():
    sim = Simulation(read_network("grid:3")).introduce_hosts()
    sim.handle(ev.Drain("s9", True))
    for dpid in range(1, 7):
        sim.settle()
        sim.power_off(dpid)
    sim.settle()
    restart(sim)
    assert sim.settle()["drained"] == ["s9"]


def test_a_standby_takes_over_drains_and_losses():
    sim = Pair(ring(6))
    sim.run_for(5)
    sim.introduce_hosts()
    sim.handle(ev.Drain("s2", True))
    sim.settle()
    sim.power_off(2)
    sim.run_for(12)
    sim.kill(sim.by_rank()[0])
    sim.run_for(4)
    status = sim.status()
    assert (status["pair"]["role"], status["drained"]) == ("master", ["s2"])
    assert [host["addresses"] for host in status["unreachable"]] == [[sim.hosts[1].ip]]
