"""Measuring, what-if and rebalance, held against what becomes of frames."""

from dataclasses import replace

import pytest

from mtipfrr._errors import InputError, NotNow
from mtipfrr.control import _events as ev
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import MODES
from mtipfrr.control.view._rates import Demands, Rate
from mtipfrr.network._sources import read_network
from mtipfrr.planning._questions import answer
from support.graphs import random_network, ring
from support.pair import Pair
from support.simulation import Simulation, Streams
from support.traffic import carry


def network(topo, kind=Simulation, capacity=1, **settings):
    """Its switches have their datapath ids in their names, and each link has that many Mbit/s."""
    graph = read_network(topo) if isinstance(topo, str) else topo
    names = tuple(f"s{node + 1}" for node in range(len(graph.nodes)))
    links = tuple(replace(link, weight=1, capacity=capacity) for link in graph.links)
    inventory = Inventory(replace(graph, nodes=names, links=links))
    return kind(graph, inventory=inventory, **{"measure": 2} | settings).introduce_hosts()


def measured(sim, peak=False):
    rows = sim.controller.demands(peak=peak)["demands"]
    return {(int(a[1:]), int(b[1:])): rate for a, b, rate in rows}


def what_if(sim, *names):
    changes, found = sim.changes, answer(sim.controller.what_if(names))
    sim.run_for(0.2)
    assert sim.changes == changes
    return found


def utilization(sim):
    return {
        (link[near], link[far]): share
        for link in sim.status()["links"]
        for near, far, share in zip("ab", "ba", link["utilization"], strict=True)
        if share > 0.05
    }


def restart(sim):
    sim.kill_controller()
    sim.start_controller()
    return sim.settle()


@pytest.mark.parametrize("mode", MODES)
def test_only_a_switchs_own_hosts_count_also_across_a_failure_and_a_restart(mode):
    sim, demands = network(ring(6), mode=mode), {(1, 3): 0.6, (2, 3): 0.3, (5, 1): 0.4}
    for change in (lambda: None, lambda: sim.cut(1), lambda: restart(sim)):
        change()
        carry(sim, demands)
        assert measured(sim) == pytest.approx(demands, rel=0.06)
        assert max(measured(sim, peak=True).values()) < 0.64
    sim.run_for(5)
    assert measured(sim) == {} and measured(sim, peak=True).keys() == demands.keys()


def test_measuring_is_off_by_default_and_a_reload_turns_it_on_and_off():
    sim = network(ring(4), measure=0)
    rules = sim.switches[1].rules
    with pytest.raises(InputError, match="set measure"):
        measured(sim)
    for measure, more_rules in ((2, 3), (0, 0)):
        sim.configure(measure=measure)
        sim.handle(ev.Reload(sim.settings, sim.inventory))
        sim.settle()
        assert sim.switches[1].rules == rules + more_rules


@pytest.mark.parametrize(
    "readings",
    [
        [(2**32 - 10**6, 5, 5), (0, 10, 10)],  # It wraps.
        [(10**9, 100, 5), (10**5, 1, 10)],  # It is reset.
        [(0, 1, 5), (10**6, 3, 10)],  # Its rule is replaced, and keeps the count.
        [(0, 5, 8), (10**6, 10, 10)],  # The first answer is held up.
        [(0, 5, 5), (10**5, 5.01, 5.01)],  # It is read twice at once.
        [(None, None, 5), (10**9, 10, 10)],
    ],
)
def test_no_mishap_of_a_counter_makes_a_spike(readings):
    rate = Rate()
    for octets, age, now in readings:
        rate.take(ev.Count(bytes=octets, age=age), now)
    assert (rate.mbit or 0) <= 1.6 + 1e-9
    rate.take(ev.Count(bytes=octets + 10**6, age=age + 5), now + 5)
    assert rate.mbit == pytest.approx(1.6, rel=0.11)


def test_a_peak_lasts_an_hour():
    demands = Demands()
    for now, rate in ((0, 9), (600, 2), (1200, 5), (1800, 1)):
        demands.take(1, {2: rate}, now)
    peaks = [demands.peaks(now) for now in (3500, 3700, 4900, 5500)]
    assert peaks == [{1: {2: 9}}, {1: {2: 5}}, {1: {2: 1}}, {}]


def test_a_link_that_stays_nearly_full_is_named_and_the_ports_speed_is_its_capacity():
    sim = Simulation(ring(4), prepare=lambda own: setattr(own, "speed_mbit", 0.2)).introduce_hosts()
    carry(sim, {(1, 2): 0.19}, seconds=32)
    assert sim.status()["condition"] == "degraded"
    assert "of 0.2 Mbit/s from s1 to s2" in sim.problems("overloaded link")
    sim.run_for(12)
    assert sim.status()["condition"] == "ok"


@pytest.mark.parametrize("multipath", [False, True])
def test_the_foreseen_loads_are_those_of_the_cut_at_once_and_after_planning(multipath):
    sim, demands = network("grid:3", multipath=multipath), {(1, 9): 0.7, (4, 6): 0.6}
    carry(sim, demands)
    found = what_if(sim, "s5-s6")
    assert found["overflows"] == any(k["utilization"] > 1 for k in found["links_at_once"])

    def foreseen(key):
        links = (link for link in found[key] if link["utilization"] > 0.05)
        return {(link["from"], link["to"]): link["utilization"] for link in links}

    sim.plan_time = lambda job: 7.5
    sim.cut(next(n for n, (a, b) in enumerate(sim.links) if (a.dpid, b.dpid) == (5, 6)))
    carry(sim, demands)
    assert utilization(sim) == pytest.approx(foreseen("links_at_once"), abs=0.12)
    with pytest.raises(NotNow):
        what_if(sim)
    carry(sim, demands)
    assert utilization(sim) == pytest.approx(foreseen("links_after_planning"), abs=0.12)


@pytest.mark.parametrize("shape", ["biconnected", "bridges", "cut nodes", "parallel links"])
@pytest.mark.parametrize("seed", range(2))
def test_who_is_cut_off_lost_and_rerouted_is_exact(shape, seed):
    sim = network(random_network(shape, seed, most=7), seed=seed, measure=0)
    links, dpid = sim.random.sample(range(len(sim.links)), 2), sim.random.choice([*sim.switches])
    found = what_if(sim, *(f"s{sim.links[n][0].dpid}:{sim.links[n][0].number}" for n in links))
    both = what_if(sim, f"s{dpid}, {found['failed'][0]}")
    before = {pair: sim.send(pair[0], sim.datagram(*pair)) for pair in sim.connected_pairs()}
    sim.kill_controller()
    for link in links:
        sim.cut(link)
    dead = {end for link in links for end in sim.links[link]}
    hit = [pair for pair in sim.connected_pairs() if dead.intersection(before[pair])]
    for key, arrives in (("rerouted", True), ("losing_traffic", False)):
        pairs = [own for own in hit if sim.forwards(*own) == arrives]
        assert sorted(found[key]["pairs"]) == sorted(
            (f"s{a.port.dpid}", f"s{b.port.dpid}") for a, b in pairs
        )
    assert found["cut_off_hosts"] == [
        {key: value for key, value in host.items() if key != "cause"}
        for host in sorted(restart(sim)["unreachable"], key=lambda host: host["mac"])
    ]
    assert f"s{dpid}" in [host["switch"] for host in both["cut_off_hosts"]]


@pytest.mark.parametrize("mode", MODES)
def test_single_failures_are_ranked_by_harm_and_new_weak_spots_are_named(mode):
    sim = network("barbell", mode=mode)
    carry(sim, {(1, 2): 0.6, (1, 3): 0.6})
    ranked = {own["name"]: own for own in what_if(sim)["failures"]}
    assert next(iter(ranked)) == "s3-s4" and ranked["s3-s4"]["cut_off_hosts"] == 3
    if mode == "reactive":
        assert (ranked["s1-s2"]["losing_traffic"], ranked["s1-s2"]["rerouted"]) == (2, 0)
    else:
        assert ranked["s1-s2"]["utilization"] == pytest.approx(1.2, rel=0.06)
    found = what_if(sim, "s1-s2")
    assert found["overflows"] and not found["cut_off_hosts"]
    assert "link s1-s3 is a bridge: the only way to s1" in found["unprotected"]
    with pytest.raises(InputError, match="did you mean 's1-s2'"):
        what_if(sim, "s1-s22")


DEMANDS = {(4, 6): 0.8, (2, 8): 0.8, (5, 6): 0.4}


def rebalance(sim):
    question = sim.controller.balance()
    found = answer(question)
    sim.handle(ev.Rebalance(found.plan, question.wiring.cables))
    return found


@pytest.mark.parametrize("kind", [Simulation, Pair])
def test_a_rebalance_loses_nothing_and_outlasts_a_new_controller(kind):
    sim = network("grid:3", kind, capacity=2)
    carry(sim, DEMANDS)
    with Streams(sim) as streams:
        found = rebalance(sim)
        status = sim.settle()
    assert streams.lost == 0 and found.worst_balanced < 0.9 * found.worst_now
    assert (status["rebalanced"], status["condition"], status["protected"]) == (True, "ok", True)
    for _ in range(2):
        changes = sim.changes
        if kind is Pair:
            sim.kill(sim.by_rank()[0])
            sim.run_for(3)
            sim.start_controller()
        else:
            restart(sim)
        sim.run_for(3)
        assert sim.settle()["scheme_in_force"] == "rebalanced plan" and sim.changes == changes
    carry(sim, DEMANDS)
    again = answer(sim.controller.balance())
    assert again.worst_now == pytest.approx(again.worst_balanced, rel=0.08)
    sim.assert_survives_each_cut()
    assert sim.status()["rebalanced"]
    sim.handle(ev.Rebalance(None))
    assert sim.settle()["scheme_in_force"] == "mrc"


def test_a_link_that_dies_while_no_controller_runs_leaves_a_rebalanced_network_protected():
    sim = network("grid:3")
    carry(sim, DEMANDS)
    rebalance(sim)
    sim.settle()
    sim.kill_controller()
    sim.cut(0)
    assert restart(sim)["rebalanced"]
    sim.assert_survives_each_cut()


def test_a_failure_during_a_rebalance_wins_and_obstacles_are_named():
    sim = network("grid:3")
    with pytest.raises(InputError, match="is not measured yet"):
        sim.controller.balance()
    carry(sim, DEMANDS)
    question = sim.controller.balance()
    sim.cut(0)
    sim.flush()
    with pytest.raises(InputError, match="changed meanwhile"):
        sim.handle(ev.Rebalance(answer(question).plan, question.wiring.cables))
    sim.handle(ev.Drain("s5", True))
    assert not sim.settle()["rebalanced"]
    with pytest.raises(InputError, match="s5 is drained"):
        sim.controller.balance()
