"""Thousands of random events, many of them while the controller is still busy with the last."""

import os

import pytest

from mtipfrr.control._settings import MODES
from mtipfrr.dataplane._pipeline import NOTE
from support import frames
from support.graphs import SHAPES, random_network
from support.simulation import Simulation, Streams

EVENTS = 50
SEEDS = int(os.environ.get("STATEFUL_SEEDS", 1))
SCHEMES = {
    "protect": ("best", "mrc", "srg", "mrt"),
    "restore": ("best", "mrt"),
    "reactive": ("best",),
}
RUNS = [(mode, scheme) for mode in MODES for scheme in SCHEMES[mode]]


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

    def move():
        host = pick(sim.hosts)
        sim.set_alive(host.port, False)
        sim.move_host(host, pick(on))
        sim.send(host, frames.arp_request(host.mac, host.ip, host.ip))

    def lose_the_control_network():
        for dpid in on:
            sim.disconnect(dpid)
        sim.run_for(pick((0.1, 2, 12)))
        for dpid in on:
            sim.connect(dpid)

    def mend_late():
        link = pick(sorted(sim.cut_links))
        sim.deaf.update(sim.links[link])
        sim.mend(link)
        sim.run_for(pick((0.3, 1.2, 5.5)))
        sim.deaf.clear()

    choices = [restart, lambda: reconnect(pick(on), False), lambda: reconnect(pick(on), True)]
    choices += [mend_late] * bool(sim.cut_links)
    choices += [lose_the_control_network, move, lambda: sim.stall(pick(on), pick((0.5, 3, 6)))]
    choices += [lambda: sim.cut(pick(whole))] * 4 * (len(sim.cut_links) < 3)
    choices += [lambda: sim.mend(pick(sorted(sim.cut_links)))] * 4 * bool(sim.cut_links)
    choices += [lambda: sim.power_off(pick(on))] * (len(sim.off) < 2)
    choices += [lambda: sim.power_on(pick(sorted(sim.off)))] * 2 * bool(sim.off)
    pick(choices)()


def is_long_note(key):
    """These stay after the first loss or drain, so that an older one cannot come back."""
    return not isinstance(key, int) and key.priority == NOTE and key.field("arp_tpa")


def count_rules(sim):
    """With the groups that none uses. How many rules share one depends on the flood's labels."""
    count = 0
    for entries in (switch.entries for switch in sim.switches.values()):
        users = [user for own in entries.values() for user in getattr(own, "buckets", [own])]
        actions = [action for user in users for action in getattr(user, "actions", ())]
        used_groups = {value for kind, value in actions if kind == "group"}
        count += sum(key not in used_groups and not is_long_note(key) for key in entries)
    return count


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "scheme"), RUNS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(SEEDS))
def test_every_promise_holds_after_any_sequence_of_events(mode, scheme, shape, seed):
    check_a_sequence(shape, seed, mode=mode, scheme=scheme)


def check_a_sequence(shape, seed, mode, **settings):
    network = random_network(shape, seed, most=7)
    sim = Simulation(network, mode=mode, seed=seed, packet_in_rate=10**6, **settings)
    at_first, homes = count_rules(sim.introduce_hosts()), [h.port.dpid for h in sim.hosts]
    everyone = [(a, b) for a in sim.hosts for b in sim.hosts if a is not b]
    for _ in range(EVENTS):
        random_event(sim)
        if sim.random.random() < 0.5:
            with Streams(sim, everyone, finish=False):  # Frames may be lost, but none may loop.
                for _ in range(sim.random.randrange(300)):
                    sim.step()
            continue
        sim.run_for(sim.stalled_for)
        status = sim.introduce_hosts().status()
        assert sim.unreachable() == []
        assert not any(switch["refused"] for switch in status["switches"])
        if mode == "protect" and (links := sim.live_links()):
            assert status["protected"]
            assert sim.broadcast_faults() == []
            sim.cut(link := sim.random.choice(links))
            assert sim.unreachable() == sim.broadcast_faults() == []
            sim.mend(link)

    for link in sorted(sim.cut_links):
        sim.mend(link)
    for dpid in sorted(sim.off):
        sim.power_on(dpid)
    for host, home in zip(sim.hosts, homes, strict=True):
        sim.set_alive(host.port, False)
        sim.move_host(host, home)
    sim.run_for(sim.stalled_for + 1)
    assert count_rules(sim.introduce_hosts()) == at_first


@pytest.mark.parametrize("mode", MODES)
def test_one_more_sequence_for_a_quick_run(mode):
    check_a_sequence("cut nodes", SEEDS, mode, scheme="best")


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_the_same_holds_for_plans_of_several_failures(shape):
    check_a_sequence(shape, 0, "protect", scheme="detour")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "scheme"), [*zip(MODES, ["best"] * 3, strict=True), ("protect", "detour")]
)
@pytest.mark.parametrize("seed", range(2 * SEEDS))
def test_the_same_holds_with_multipath(mode, scheme, seed):
    check_a_sequence(SHAPES[seed % 2 * 3], seed, mode, scheme=scheme, multipath=True)
