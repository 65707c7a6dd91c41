"""Changes of rules are few, lose no frame, and need each of their safeguards."""

import pytest

from mtipfrr.control import _events as ev
from mtipfrr.control.reconciler import _ledger, _rollout
from mtipfrr.dataplane import _rounds
from mtipfrr.dataplane._rules import Effect
from mtipfrr.network._sources import read_network
from support import frames
from support.graphs import random_network, ring
from support.simulation import Simulation, Streams


def rules_of(sim):
    return {dpid: dict(switch.entries) for dpid, switch in sim.switches.items()}


def assert_nothing_is_lost(scheme, seed):
    network = random_network("biconnected", seed, most=10)
    sim = Simulation(network, scheme=scheme, seed=seed).introduce_hosts()
    for link in sim.random.sample(range(len(sim.links)), 3):
        sim.cut(link)
        sim.flush()
        with Streams(sim) as streams:
            sim.settle()
            sim.mend(link)
            sim.settle()
            for drained in (True, False):
                sim.handle(ev.Drain(f"s{sim.links[link][0].dpid}", drained))
                sim.settle()
        assert streams.lost == 0


@pytest.mark.parametrize("scheme", ["best", "mrc", "mrt", "srg"])
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_frames_in_flight_survive_every_change_of_plan(scheme, seed):
    assert_nothing_is_lost(scheme, seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "name", "nothing"),
    [
        (_rollout, "IN_FLIGHT_TIME", 0),
        (_rollout.Rollout, "_await", lambda *_: iter(())),
        (_ledger.Ledger, "_stage", lambda *_: ()),
        (_rounds._Order, "_arrives", lambda *_: False),
    ],
    ids=["the wait for frames", "barriers between rounds", "barriers in a batch", "turning back"],
)
def test_without_a_safeguard_frames_are_lost_or_loop(owner, name, nothing, monkeypatch):
    monkeypatch.setattr(owner, name, nothing)
    with pytest.raises(AssertionError):
        for seed in range(6):
            assert_nothing_is_lost("best", seed)


def test_a_failure_changes_few_rules_and_the_links_return_brings_back_the_same():
    sim = Simulation(read_network("sprintus"), scheme="best")
    sim.settle()
    whole, shares = rules_of(sim), []
    for link in range(0, len(sim.links), 9):
        before = sim.changes
        sim.cut(link)
        assert sim.settle()["protected"]
        shares.append((sim.changes - before) / sum(map(len, whole.values())))
        sim.mend(link)
        sim.settle()
        assert rules_of(sim) == whole
    assert 0 < sorted(shares)[len(shares) // 2] < 0.2


@pytest.mark.slow
def test_after_a_minute_a_fresh_plan_goes_in_only_if_it_saves_a_topology():
    network, outcomes = read_network("grid:4"), set()
    sim = Simulation(network, scheme="best", host_timeout=10**6, lldp_interval=20)
    sim.introduce_hosts()
    for link in range(0, len(sim.links), 3):
        sim.cut(link)
        repaired, changes = sim.settle()["topologies"], sim.changes
        sim.run_for(55)
        assert sim.changes == changes
        with Streams(sim) as streams:
            sim.run_for(10)
        saved = sim.status()["topologies"] < repaired
        assert (sim.changes > changes, streams.lost) == (saved, 0)
        outcomes.add(saved)
        sim.mend(link)
        sim.settle()
    assert outcomes == {True, False}


def test_the_codes_of_hosts_that_have_gone_are_forgotten(monkeypatch):
    monkeypatch.setattr("mtipfrr.dataplane._codes._FIRST_TIDYING", 50)
    sim = Simulation(ring(4)).introduce_hosts()
    host = sim.hosts[0]
    for number in range(1500):
        address = f"11.0.{number >> 8}.{number & 255}"
        sim.send(host, frames.arp_request(host.mac, address, sim.hosts[1].ip))
        sim.run_for(0.05)
    assert len(sim.controller._view.codes._names.things) < 500
    sim.assert_survives_each_cut()


@pytest.mark.parametrize("mode", ["protect", "restore"])
def test_a_barrier_parts_a_rule_from_the_table_that_it_leads_to(mode):
    """A switch may reorder whatever lies between two barriers."""
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    sim.power_off(2)
    sim.settle()
    steps, dependent = sim._steps, []

    def check(dpid, command):
        stages = getattr(command, "stages", ())
        added = [[c for c in stage if isinstance(c.value, Effect)] for stage in stages]
        for place, stage in enumerate(added):
            for goto in {change.value.goto for change in stage}:
                fills = [i for i, own in enumerate(added) if any(c.key.table == goto for c in own)]
                dependent.extend(other < place for other in fills)
        return steps(dpid, command)

    sim._steps = check
    sim.power_on(2)
    sim.introduce_hosts()
    assert dependent and all(dependent)
