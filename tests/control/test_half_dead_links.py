"""Links that fall silent, lose some frames, or are only congested."""

from statistics import median

import pytest

from mtipfrr.control import _events as ev
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import MODES
from mtipfrr.schemes._registry import make_plan
from support.graphs import network_of, ring
from support.simulation import Simulation, Streams

each_mode = pytest.mark.parametrize("mode", MODES)
DIRECT, ROUND = [1, 2], [1, 4, 3, 2]


def way(sim):
    """From the first host to the second, whatever is lost on it."""
    loss, sim.loss = sim.loss, lambda port: 0
    path = sim.path(*sim.hosts[:2])
    sim.loss = loss
    return path


def lose(sim, share, when=lambda: True):
    """On the way from s1 to s2."""
    sim.loss = lambda port: share if port == sim.links[0][1] and when() else 0


def seconds_until(sim, holds, limit):
    began = sim.now
    while not holds():
        assert sim.now < began + limit, sim.log[-8:]
        sim.run_for(0.05)
    return sim.now - began


@each_mode
@pytest.mark.parametrize("deaf_ends", [(1,), (0, 1)])
def test_a_silent_fault_is_checked_at_once_and_not_at_the_next_interval(mode, deaf_ends):
    sim, gaps = Simulation(ring(4), mode=mode).introduce_hosts(), []
    for _ in range(7):
        sim.run_for(sim.random.random())
        sim.deaf = {sim.links[0][end] for end in deaf_ends}
        gaps.append(seconds_until(sim, lambda: sim.forwards(*sim.hosts[:2]), 2))
        sim.deaf = set()
        sim.settle()
    assert median(gaps) < 1


@pytest.mark.parametrize("frozen", [False, True])
def test_a_link_that_loses_three_frames_in_ten_has_not_failed(frozen):
    sim = Simulation(ring(4)).introduce_hosts()
    if frozen:
        sim.disconnect(2)
    sim.loss = lambda port: 0.3 * (port in sim.links[0])
    sim.run_for(60)
    assert sim.status()["totals"]["link_failures"] == 0


def test_a_queue_so_full_that_no_probe_passes_is_no_failure():
    sim = Simulation(ring(4), max_loss="off").introduce_hosts()
    far = sim.links[0][1]

    def other_frames_get_through():
        sim.received[far] += 1

    sim.after_step = other_frames_get_through
    lose(sim, 1)
    sim.run_for(8)
    assert sim.status()["totals"]["link_failures"] == 0
    sim.after_step = None
    sim.run_for(2)
    assert sim.status()["totals"]["link_failures"] == 1


@pytest.mark.parametrize("dpid", [1, 2])
def test_a_switch_that_is_slow_or_has_lost_our_rules_gets_no_link_blamed(dpid):
    sim = Simulation(ring(4)).introduce_hosts()
    for seconds in (0.2, 0.4, 1.5):
        sim.stall(dpid, seconds)
        sim.run_for(3)
    sim.switches[dpid].wipe()
    sim.run_for(12)
    assert not any("S2" in line or "avoiding" in line for line in sim.log)


@each_mode
def test_a_lossy_link_is_named_and_avoided_until_it_is_clean(mode):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    lose(sim, 0.1)
    seconds_until(sim, lambda: sim.problems("lossy link"), 60)
    sim.run_for(15)
    status = sim.status()
    link = status["links"][0]
    assert (status["condition"], link["avoided"], way(sim)) == ("degraded", True, ROUND)
    assert link["loss"] == [pytest.approx(0.1, abs=0.04), 0]
    assert "from s1 to s2; it is avoided" in sim.problems("lossy link")
    with Streams(sim, [tuple(sim.hosts[:2])]) as streams:
        sim.run_for(1)
        lose(sim, 0)
        seconds_until(sim, lambda: not sim.problems("lossy link"), 60)
        assert sim.settle()["condition"] == "ok"
    assert (streams.lost, way(sim), sim.status()["totals"]["link_failures"]) == (0, DIRECT, 0)


def test_a_lossy_link_is_the_last_resort_of_the_switches_and_comes_before_a_drained_one():
    sim = Simulation(ring(4)).introduce_hosts()
    lose(sim, 0.3)
    seconds_until(sim, lambda: sim.problems("lossy link"), 30)
    sim.handle(ev.Drain("s3-s4", True))
    sim.settle()
    assert way(sim) == DIRECT
    sim.handle(ev.Drain("s3-s4", False))
    sim.settle()
    sim.kill_controller()
    sim.cut(2)
    assert way(sim)[-2:] == DIRECT


def test_a_restart_keeps_traffic_off_a_lossy_link():
    sim = Simulation(ring(4)).introduce_hosts()
    lose(sim, 0.1)
    seconds_until(sim, lambda: sim.problems("lossy link"), 60)
    sim.settle()
    sim.kill_controller()
    sim.start_controller()
    with Streams(sim, [tuple(sim.hosts[:2])]) as streams:
        assert sim.settle()["condition"] == "degraded"
        sim.run_for(3)
    assert streams.lost == 0


@pytest.mark.parametrize("network", [ring(4), network_of((0, 1), (1, 2))], ids=["off", "cut link"])
def test_a_lossy_link_that_keeps_its_traffic_is_named_with_that_doubt(network):
    sim = Simulation(network, max_loss="off" if len(network.links) == 4 else "0.5%")
    lose(sim.introduce_hosts(), 0.3)
    seconds_until(sim, lambda: "load may be why" in sim.problems("lossy link"), 30)
    assert way(sim) == DIRECT


@pytest.mark.slow
def test_a_loss_below_the_threshold_is_left_alone():
    sim = Simulation(ring(4), max_loss="10%").introduce_hosts()
    lose(sim, 0.03)
    sim.run_for(120)
    assert not any("avoiding" in line for line in sim.log)


@pytest.mark.slow
def test_a_congested_link_is_out_once_and_briefly():
    sim = Simulation(ring(4), host_timeout=10**6).introduce_hosts()
    state, seconds_out = {"loaded": True}, 0
    lose(sim, 0.5, when=lambda: state["loaded"])
    for _ in range(600):
        sim.run_for(0.25)
        state["loaded"] = way(sim) == DIRECT
        seconds_out += 0.25 * (not state["loaded"])
    assert sum("avoiding" in line for line in sim.log) == 1 and 0 < seconds_out < 30
    assert sim.problems("congested link") and sim.status()["totals"]["link_failures"] == 0


def test_traffic_leaves_a_link_that_loses_full_size_frames_until_it_takes_them():
    sim = Simulation(ring(4)).introduce_hosts()
    sim.longest_frame[sim.links[0][1]] = 1400
    seconds_until(sim, lambda: way(sim) == ROUND, 12)
    sim.run_for(20)
    assert sim.problems("MTU") and way(sim) == ROUND
    sim.longest_frame.clear()
    seconds_until(sim, lambda: way(sim) == DIRECT, 3)


def test_avoiding_a_link_keeps_a_saved_plan_in_force():
    network = ring(4)
    inventory = Inventory(network, saved_plan=make_plan(network, "mrc"))
    sim = Simulation(network, inventory=inventory).introduce_hosts()
    lose(sim, 0.3)
    seconds_until(sim, lambda: sim.problems("lossy link"), 30)
    status = sim.settle()
    assert (status["saved_plan_in_use"], status["protected"], way(sim)) == (True, True, ROUND)
