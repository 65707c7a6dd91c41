"""A master and its standby, and two controllers that are no pair."""

import pytest

from mtipfrr._errors import InputError
from mtipfrr.control import _events as ev
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import MODES, Assignment, parse_settings
from support import frames
from support.graphs import random_network, ring
from support.pair import Pair
from support.simulation import Simulation, Streams


def problems(sim, seat):
    return {problem["kind"]: problem["detail"] for problem in sim.status_at(seat)["problems"]}


@pytest.mark.parametrize("seed", range(6))
def test_of_two_that_start_together_one_is_master_and_each_hears_the_other(seed):
    sim = Pair(ring(4), seed=seed, inventory=Inventory(ring(4)))
    for number, seat in enumerate(sim.seats, 1):
        seat.controller._pairing._number = number * (20_000 if seed % 2 else 1)
    sim.introduce_hosts().run_for(3)
    assert any("stands down" in line for line in sim.log) == (seed % 2 == 0)  # Both claimed.
    master, standby = sim.by_rank()
    before = standby.changes
    sim.cut(0)
    sim.settle()
    sim.mend(0)
    sim.run_for(10)
    assert (sim.by_rank(), standby.changes) == ([master, standby], before)
    assert sim.status()["condition"] == "ok"
    assert sim.status()["pair"] == {"role": "master", "partner_heard": True, "switches": 4}
    assert problems(sim, standby) == {
        "pair": "this is the standby, with 4 switches; ask the master about the network"
    }
    with pytest.raises(InputError, match="ask the master"):
        sim.handle(ev.Drain("s1", True), standby)


def settled_pair(network, **options):
    sim = Pair(network, **options).introduce_hosts()
    sim.run_for(3)
    return sim, *sim.by_rank()


@pytest.mark.parametrize("mode", MODES)
def test_the_standby_takes_over_in_time_and_changes_nothing(mode):
    sim, *_ = settled_pair(ring(5), mode=mode)
    sim.handle(ev.Drain("s1-s2", True))
    sim.settle()
    changes = sim.changes
    with Streams(sim) as streams:
        for _ in range(2):
            master, _ = sim.by_rank()
            sim.kill(master)
            sim.run_for(3)
            status = sim.status()
            assert (status["ready"], len(status["hosts"])) == (True, 5)
            assert status["condition_reason"] == "pair: no standby is heard"
            sim.start_controller()
            sim.run_for(3)
            assert (sim.by_rank()[1], sim.status()["condition"]) == (master, "ok")
    assert (sim.changes, streams.lost) == (changes, 0)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("listened", "has_planned"), [(13, True), (2, False)])
def test_time_as_the_standby_counts_towards_the_wait_for_a_switch(mode, listened, has_planned):
    sim, master, standby = settled_pair(ring(5), mode=mode)
    sim.reach(standby, {2, 3, 4, 5})
    sim.run_for(listened)
    sim.kill(master)
    sim.deaf |= {end for link in sim.links for end in link if end.dpid == 1}  # It has hung.
    sim.run_for(7)
    assert sim.status()["ready"] == has_planned


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("fate", ["dies", "is stopped"])
def test_a_rollout_that_is_cut_short_is_finished_by_the_standby_alone(fate, seed):
    sim, master, standby = settled_pair(random_network("biconnected", seed % 3, most=6), seed=seed)
    whole = sum(len(switch.entries) for switch in sim.switches.values())
    sim.cut(0)
    start = sim.changes
    sim.settle()
    goal = sim.changes + sim.random.random() * (sim.changes - start) / 2
    sim.mend(0)
    while sim.changes < goal:
        sim.step()
    with Streams(sim) as streams:
        if fate == "dies":
            sim.kill(master)
        else:
            master.stopped = True
        sim.flush()
        written = master.changes
        sim.run_for(4)
        master.stopped = False
        sim.start_controller()
        sim.run_for(4)
    assert (sim.by_rank(), master.changes, streams.lost) == ([standby, master], written, 0)
    assert sum(len(switch.entries) for switch in sim.switches.values()) == whole
    assert sim.status()["protected"]


@pytest.mark.parametrize("meanwhile", ["stays connected", "is hung up on", "has a switch alone"])
def test_a_master_that_wakes_to_old_news_changes_nothing(meanwhile):
    sim, master, standby = settled_pair(ring(5), mode="restore")
    master.stopped, written = True, master.changes
    if meanwhile == "has a switch alone":
        sim.reach(standby, {2, 3, 4, 5})
    sim.cut(0)
    sim.run_for(5)
    for dpid in sim.switches if meanwhile == "is hung up on" else ():
        sim.hang_up(master, dpid)
    master.stopped = False
    sim.run_for(5)
    assert (sim.by_rank(), master.changes, master.refused) == ([standby, master], written, 0)


def test_a_master_that_never_heard_its_standby_is_refused_and_stands_down():
    sim, master, standby = settled_pair(ring(4))
    sim.kill(standby)
    sim.run_for(4)
    master.stopped, written = True, master.changes
    sim.start_controller()
    sim.run_for(6)
    sim.cut(0)
    master.stopped = False
    sim.run_for(4)
    assert (sim.by_rank(), master.changes) == ([standby, master], written)
    assert any("knows of a later master" in line for line in sim.log)


@pytest.mark.parametrize("held_up", ["the standby", "a master with no standby"])
def test_a_pause_that_threatens_nothing_changes_no_role(held_up):
    sim, master, standby = settled_pair(ring(4))
    if held_up != "the standby":
        sim.kill(standby)
        sim.run_for(4)
    paused, lines = standby if standby.controller else master, len(sim.log)
    paused.stopped = True
    sim.run_for(4)
    paused.stopped = False
    sim.run_for(4)
    assert sim.log[lines:] == []


def test_a_standby_whose_own_connections_hang_deposes_nobody():
    sim, master, standby = settled_pair(ring(4))
    standby.unheard = True
    sim.run_for(6)
    standby.unheard = False
    sim.run_for(3)
    assert (sim.by_rank(), sim.status()["condition"]) == ([master, standby], "ok")


def test_a_switch_may_reconnect_at_any_point_of_a_beat():
    sim, master, standby = settled_pair(ring(4))
    for _ in range(12):
        sim.hang_up(master, 1)
        master.dial_at.clear()
        sim.run_for(0.33)
        assert sim.by_rank() == [master, standby]


@pytest.mark.parametrize("shared", [1, 12])
def test_one_switch_that_both_reach_keeps_the_master_and_the_rest_is_frozen(shared):
    sim, master, standby = settled_pair(ring(12))
    sim.reach(master, sim.switches.keys() - {5, 6})
    sim.reach(standby, {shared, 5, 6})
    sim.run_for(20)
    status = sim.status()
    assert (sim.by_rank(), status["pair"]["partner_heard"]) == ([master, standby], True)
    assert [switch["dpid"] for switch in status["switches"] if switch["frozen"]] == [5, 6]
    assert sim.unreachable() == []


@pytest.mark.parametrize("mode", ["protect", "restore"])
@pytest.mark.parametrize("listened", [0, 13])
def test_with_no_switch_in_common_both_say_so_and_leave_the_routes_until_they_meet(mode, listened):
    sim, master, standby = settled_pair(ring(6), mode=mode)
    changes = sim.changes
    with Streams(sim) as streams:
        sim.reach(standby, {4, 5, 6})
        sim.run_for(listened)
        sim.reach(master, {1, 2, 3})
        sim.run_for(30)
        assert all("another controller" in problems(sim, seat) for seat in sim.seats)
        sim.reach(master, sim.switches)
        sim.reach(standby, sim.switches)
        sim.run_for(10)
    assert (sim.by_rank(), sim.status()["condition"]) == ([standby, master], "ok")
    assert (sim.changes, streams.lost) == (changes, 0)


def test_a_master_that_loses_all_switches_comes_back_as_the_standby():
    sim, master, standby = settled_pair(ring(4))
    sim.reach(master, ())
    sim.run_for(3)
    assert sim.by_rank() == [standby, master]
    assert sim.status_at(master)["condition"] == "outage"  # as far as it can tell
    sim.reach(master, sim.switches)
    sim.run_for(3)
    assert sim.by_rank() == [standby, master]
    assert list(problems(sim, master)) == ["pair"]


@pytest.mark.parametrize("left", [None, 5, 2**63 - 9, 2**64 - 9])
def test_any_generation_id_that_was_left_is_outbid_and_a_rebooted_switch_is_claimed(left):
    def leave(sim):
        sim.generations.update(dict.fromkeys(sim.switches if left else (), left))

    sim, master, standby = settled_pair(ring(4), prepare=leave)
    sim.power_off(1)
    sim.run_for(2)
    sim.power_on(1)
    sim.run_for(2)
    assert sim.introduce_hosts().unreachable() == []
    assert (sim.by_rank(), standby.lines[1].role.name) == ([master, standby], "SLAVE")


def test_a_switch_without_roles_is_named_and_never_written():
    sim = Pair(ring(4), prepare=lambda sim: sim.without_roles.add(2))
    sim.run_for(9)
    assert "switch s2 refuses roles" in sim.problems("pair")
    assert (sim.switches[2].entries, len(sim.status()["links"])) == ({}, 2)


def test_the_heartbeats_of_a_larger_network_cost_no_more():
    counts = []
    for size in (8, 30):
        sim = Pair(ring(size), mode="reactive")
        sim.run_for(8)
        before = sim.role_messages
        sim.run_for(3)
        counts.append(sim.role_messages - before)
    assert 0 < counts[1] < 1.2 * counts[0]


def test_two_that_are_no_pair_both_say_so_until_one_has_gone():
    sim = Pair(ring(4), paired=False)
    sim.run_for(5)
    assert all("another controller" in problems(sim, seat) for seat in sim.seats)
    assert (sim.status()["condition"], sim.role_messages) == ("degraded", 0)
    sim.kill(sim.seats[0])
    sim.run_for(12)
    assert sim.status()["condition"] == "ok"


def test_neither_a_host_nor_our_last_run_passes_for_another_controller():
    sim = Simulation(ring(3)).introduce_hosts()
    probe = frames.lldp(bytes(44))
    sim.inject(sim.links[0][0], probe)
    for _ in range(4):
        sim.send(sim.hosts[0], probe)
        sim.run_for(1)
        assert sim.problems("another controller") == ""


def test_a_dry_run_cannot_be_paired():
    with pytest.raises(InputError, match="cannot be paired"):
        parse_settings(Assignment("test", name, "true") for name in ("paired", "dry_run"))
