"""Plans keep coming, whatever a switch, the links or the planning process do."""

import math
from itertools import cycle

import pytest

from mtipfrr.control._settings import MODES
from mtipfrr.network._sources import read_network
from mtipfrr.planning._jobs import Effort
from support import frames
from support.graphs import SHAPES, random_network, ring
from support.simulation import Simulation, Streams

each_mode = pytest.mark.parametrize("mode", MODES)


def pairs_clear_of(sim, dpid):
    return [pair for pair in sim.connected_pairs() if dpid not in (h.port.dpid for h in pair)]


def cut_until_pairs_are_lost(sim, spare=()):
    """More failures at once than the tables cover."""
    for link in sim.random.sample(range(len(sim.links)), len(sim.links)):
        if link not in spare:
            sim.cut(link)
            if len(sim.cut_links) > 1 and sim.unreachable():
                return
    raise AssertionError("no pair was lost")


@each_mode
def test_a_switch_that_ignores_barriers_and_reconnects_holds_nothing_up(mode):
    sim = Simulation(read_network("grid:4"), mode=mode, scheme="best").introduce_hosts()
    sim.ignoring_barriers.add(6)
    own = [link for link, ends in enumerate(sim.links) if 6 in (end.dpid for end in ends)]
    for _ in range(2):
        cut_until_pairs_are_lost(sim, spare=own)
        sim.run_for(3)
        assert sim.unreachable(pairs_clear_of(sim, 6)) == []
        assert "switch s6 does not confirm" in sim.problems("slow switch")
        assert not sim.status()["protected"]
        sim.run_for(12)
        assert sim.unreachable(pairs_clear_of(sim, 6)) == []
        for link in sorted(sim.cut_links):
            sim.mend(link)
        sim.run_for(1)
    assert sum("s6 connected" in line for line in sim.log) > 2
    sim.ignoring_barriers.clear()
    status = sim.settle()
    assert (status["problems"], status["protected"]) == ([], mode != "reactive")
    assert sim.unreachable() == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "shape", "scheme"),
    [
        *(("protect", *own) for own in zip(SHAPES, cycle(["best", "srg"]))),
        *(("restore", *own) for own in zip(SHAPES, cycle(["srg", "best"]))),
    ],
)
def test_no_change_makes_a_loop_with_a_frozen_switchs_rules(mode, shape, scheme):
    network = random_network(shape, 4, most=6)
    sim = Simulation(network, mode=mode, scheme=scheme, lldp_interval=0.5).introduce_hosts()
    for link, frozen in zip(range(len(sim.links)), cycle(sim.switches)):
        sim.cut(link)
        sim.settle()
        sim.stall(frozen, 4)  # It keeps the repaired routes while the others get back the old.
        with Streams(sim):
            sim.mend(link)
            sim.run_for(3)
            other = sim.random.choice(sim.live_links())
            sim.cut(other)
            sim.unreachable()  # The model fails the test if a frame loops.
            sim.run_for(0.5)
            sim.unreachable()
            sim.mend(other)
            sim.run_for(1)
        sim.introduce_hosts()
        assert sim.unreachable() == []


@pytest.mark.parametrize("frozen", [1, 6, 11])
def test_freezing_a_switch_and_catching_it_up_lose_nothing(frozen):
    sim = Simulation(read_network("grid:4"), scheme="best").introduce_hosts()
    sim.stall(frozen, 5)
    sim.cut(13)
    with Streams(sim) as streams:
        sim.run_for(4)
        assert "round frozen" in sim.log[-1]
        assert sim.settle()["protected"]
    assert streams.lost == 0


@each_mode
def test_a_switch_that_is_always_slow_gets_its_rules_in_the_end(mode):
    sim = Simulation(read_network("grid:3"), mode=mode, lldp_interval=5).introduce_hosts()
    sim.lag[5] = 2.6
    sim.cut(0)
    sim.settle(limit=120)
    assert any("s5 is slow" in warning for warning in sim.warnings)
    assert sim.unreachable() == []


def test_a_host_that_moves_makes_no_loop_with_a_frozen_switch():
    sim = Simulation(ring(6)).introduce_hosts()
    mover = sim.hosts[0]
    sim.stall(3, 6)
    sim.move_host(mover, 4)
    sim.send(mover, frames.arp_request(mover.mac, mover.ip, mover.ip)[:-1] + b"\xff")
    with Streams(sim, [(host, mover) for host in sim.hosts[1:]]):
        sim.run_for(7)
    assert sim.introduce_hosts().unreachable() == []


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["best", "srg"])
@pytest.mark.parametrize("pace", [0.13, 0.25])
def test_links_that_change_faster_than_plans_come_do_not_keep_pairs_cut(scheme, pace):
    sim = Simulation(read_network("grid:4"), scheme=scheme).introduce_hosts()
    sim.plan_time = lambda job: 1.0
    cut_until_pairs_are_lost(sim, spare=[20])
    sim.cut(20)
    pairs = sim.connected_pairs()  # whether or not that link is up
    for turn in range(round(8 / pace)):
        (sim.mend if 20 in sim.cut_links else sim.cut)(20)
        sim.run_for(pace)
        if turn * pace > 4:
            assert sim.unreachable(pairs) == []
            assert "faster than plans are computed" in sim.problems("planning")
    assert (sim.settle()["protected"], sim.problems("planning")) == (True, "")


@pytest.mark.parametrize("scheme", ["srg", "mrc"])
def test_a_planning_process_that_hangs_is_replaced(scheme):
    sim = Simulation(read_network("grid:4"), scheme=scheme, plan_deadline=3).introduce_hosts()
    hung = len(sim.jobs) + 1
    sim.plan_time = lambda job: math.inf if len(sim.jobs) == hung else 0
    sim.slow_search = True
    cut_until_pairs_are_lost(sim)
    sim.run_for(3.5)
    assert (sim.unreachable(), sim.status()["protected"]) == ([], True)
    assert "missed its deadline of 3 s; falling back" in sim.problems("planning")


@pytest.mark.slow
@pytest.mark.parametrize("fate", ["hangs", "is killed"])
def test_a_scheme_that_never_answers_delays_only_the_first_plan(fate):
    sim = Simulation(read_network("grid:4"), scheme="mrt", plan_deadline=3).introduce_hosts()
    if fate == "hangs":
        sim.plan_time = lambda job: 0 if job.effort is Effort.FALLBACK else math.inf
    else:
        sim.dies_at = lambda job: job.effort is not Effort.FALLBACK
    for patience in (3.5, 1.5):
        cut_until_pairs_are_lost(sim)
        sim.run_for(patience)
        assert (sim.unreachable(), sim.status()["protected"]) == ([], True)
        assert ("deadline" if fate == "hangs" else "killed") in sim.problems("planning")
        for link in sorted(sim.cut_links):
            sim.mend(link)
        sim.run_for(2)
    sim.plan_time, sim.dies_at = lambda job: 0, lambda job: False
    sim.run_for(160)
    assert (sim.status()["topologies"], sim.problems("planning")) == (2, "")
