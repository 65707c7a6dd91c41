"""Thousands of random events, many of them while the controller is still busy with the last."""

import pytest

from mtipfrr.control._settings import MODES
from support.graphs import SHAPES, random_network
from support.simulation import Simulation

EVENTS = 150


def random_event(sim):
    pick = sim.random.choice
    on = sorted(sim.switches.keys() - sim.off)
    whole = sorted(set(range(len(sim.links))) - sim.cut_links)

    def restart():
        sim.kill_controller()
        sim.start_controller()

    def reconnect(dpid, reboot):
        sim.disconnect(dpid)
        if reboot:
            sim.switches[dpid].wipe()
        sim.connect(dpid)

    choices = [restart, lambda: reconnect(pick(on), False), lambda: reconnect(pick(on), True)]
    choices += [lambda: sim.cut(pick(whole))] * 4 * (len(sim.cut_links) < 3)
    choices += [lambda: sim.mend(pick(sorted(sim.cut_links)))] * 4 * bool(sim.cut_links)
    choices += [lambda: sim.power_off(pick(on))] * (len(sim.off) < 2)
    choices += [lambda: sim.power_on(pick(sorted(sim.off)))] * 2 * bool(sim.off)
    pick(choices)()


def rule_counts(sim):
    return [len(switch.entries) for switch in sim.switches.values()]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("shape", SHAPES)
def test_every_promise_holds_after_any_sequence_of_events(mode, shape, seed=0):
    sim = Simulation(random_network(shape, seed, most=7), mode=mode, seed=seed).introduce_hosts()
    at_first = rule_counts(sim)
    for _ in range(EVENTS):
        random_event(sim)
        if sim.random.random() < 0.5:
            for _ in range(sim.random.randrange(300)):
                sim.step()
            continue
        status = sim.introduce_hosts().status()
        assert sim.unreachable() == []
        assert not any(switch["refused"] for switch in status["switches"])
        if mode == "protect" and (links := sim.live_links()):
            assert status["protected"]
            sim.cut(link := sim.random.choice(links))
            assert sim.unreachable() == []
            sim.mend(link)

    for link in sorted(sim.cut_links):
        sim.mend(link)
    for dpid in sorted(sim.off):
        sim.power_on(dpid)
    assert rule_counts(sim.introduce_hosts()) == at_first
