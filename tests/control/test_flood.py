"""Broadcasts, multicasts and frames for unknown hosts, where the switches spread them."""

from itertools import combinations

import pytest

from mtipfrr.control import _events as ev
from mtipfrr.dataplane._rules import METER_KEYS, Meter
from mtipfrr.network._sources import read_network
from support import frames
from support.graphs import SHAPES, network_of, random_network, ring
from support.simulation import GROUP, Simulation

CHORDED = read_network("grid:3")


class Multicasts:
    """While this is in force, slow frames are sent after every change of a rule."""

    def __init__(self, sim):
        self.sim, self.sent, self._changes = sim, [], None

    def __enter__(self):
        self.sim.after_step = self._send
        return self

    def _send(self):
        sim = self.sim
        if self._changes != sim.changes:
            self._changes, source = sim.changes, sim.random.choice(sim.hosts)
            frame = frames.ethernet(source.mac, GROUP, payload=sim.random.randbytes(46))
            self.sent.append((source, frame))
            sim.send_slowly(source, frame)

    def __exit__(self, *_):
        self.sim.after_step = None
        self.sim.land()
        self.sim.flush()

    def copies(self):
        hosts = self.sim.hosts
        return {
            h.inbox.count(frame) for source, frame in self.sent for h in hosts if h is not source
        }


@pytest.mark.parametrize("shape", SHAPES)
def test_with_no_controller_and_any_link_down_each_host_gets_each_frame_once(shape):
    sim = Simulation(random_network(shape, 1, most=8)).introduce_hosts()
    sim.kill_controller()
    assert sim.broadcast_faults() == []
    for link in sim.live_links():
        sim.cut(link)
        assert sim.broadcast_faults() == []
        sim.mend(link)


def test_a_tree_that_was_kept_for_a_frozen_switch_is_made_anew_when_that_answers():
    sim = Simulation(network_of((0, 1), (1, 2), (0, 2), (0, 3), (3, 2), (1, 3))).introduce_hosts()
    sim.stall(4, 100)
    sim.deaf |= {end for link in sim.links[3:] for end in link}
    sim.run_for(8)
    sim.disconnect(4)
    sim.stall(4, 0)
    for link in (0, 1, 2):  # Only the frozen switch can join the others now.
        sim.cut(link)
    sim.deaf.clear()
    sim.run_for(2)
    sim.connect(4)
    while not sim.status()["switches"][3]["connected"]:
        sim.step()
    # The chores fall due before its first answer, and the next plan only after it.
    sim.controller._chores_at = sim.now
    for _ in range(5):
        sim.handle(ev.Tick())
    sim.run_for(2)
    assert (sim.problems("broadcast"), sim.broadcast_faults()) == ("", [])


def test_no_set_of_failures_brings_a_frame_anywhere_twice():
    sim = Simulation(CHORDED).introduce_hosts()
    sim.kill_controller()
    for links in (own for size in (2, 3) for own in combinations(sim.live_links(), size)):
        for link in links:
            sim.cut(link)
        assert {copies for _, _, copies in sim.broadcast_faults()} <= {0}
        for link in links:
            sim.mend(link)


def test_strangers_talk_and_announcements_reach_everyone_with_no_controller():
    sim = Simulation(ring(4)).introduce_hosts()
    sim.kill_controller()
    sender, old_owner = sim.hosts[:2]
    for frame in (
        frames.arp_request(sender.mac, old_owner.ip, old_owner.ip),
        frames.ethernet("06:00:00:00:00:01", "06:00:00:00:00:02"),
        frames.ethernet(sender.mac, "01:80:c2:00:00:00", 38),  # spanning tree
    ):
        sim.send(sender, frame)
        assert [host.inbox.count(frame) for host in sim.hosts] == [0, 1, 1, 1]
    for last in range(1, 16):
        frame = frames.ethernet(sender.mac, f"01:80:c2:00:00:{last:02x}", 0x8809)
        assert sim.send(sender, frame) == [sender.port]


@pytest.mark.parametrize("seed", range(4))
def test_a_change_of_tree_neither_loses_nor_doubles_a_frame(seed):
    sim = Simulation(CHORDED, seed=seed).introduce_hosts()
    for change, link in ((sim.cut, seed), (sim.mend, seed)):
        change(link)
        with Multicasts(sim) as stream:
            sim.settle()
        assert stream.copies() == {1}


@pytest.mark.parametrize("flood", ["switches", "controller"])
def test_a_restart_that_changes_who_floods_doubles_nothing(flood):
    other = {"switches": "controller", "controller": "switches"}[flood]
    sim = Simulation(ring(4), flood=other).introduce_hosts()
    sim.kill_controller()
    sim.configure(flood=flood)
    sim.start_controller()
    with Multicasts(sim) as stream:
        sim.settle()
    assert max(stream.copies()) == 1
    fresh = Simulation(ring(4), flood=flood).introduce_hosts()
    assert [len(s.entries) for s in sim.switches.values()] == [
        len(s.entries) for s in fresh.switches.values()
    ]


def test_a_dead_switch_is_planned_round_and_a_switch_without_groups_is_repaired():
    def prepare(sim):
        sim.switches[3].has_groups = False

    sim = Simulation(CHORDED, prepare=prepare).introduce_hosts()
    for link in sim.live_links():
        sim.cut(link)
        sim.flush()
        assert sim.broadcast_faults() == []
        sim.mend(link)
        sim.settle()
    sim.power_off(1)
    sim.settle()
    assert sim.broadcast_faults() == []


def test_a_lone_switch_floods_with_no_controller():
    sim = Simulation(ring(3), prepare=lambda sim: [sim.add_host(1), sim.cut(0), sim.cut(2)])
    sim.introduce_hosts().kill_controller()
    assert sim.broadcast_faults() == []


def test_the_controller_sees_only_news_and_a_muted_port_keeps_its_traffic():
    sim = Simulation(ring(3), packet_in_rate=10).introduce_hosts()
    router = sim.hosts[0]
    for number in range(1024):
        sim.send(
            router, frames.arp_request(router.mac, router.ip, f"10.1.{number >> 8}.{number & 255}")
        )
    sim.flush()
    assert sim.status()["muted_ports"] == []
    for number in range(100):
        sim.send(router, frames.ethernet(f"06:00:00:00:00:{number:02x}", GROUP))
    sim.flush()
    assert sim.status()["muted_ports"] == ["s1 port 1"]
    assert sim.broadcast_faults() == []
    stranger = frames.ethernet("06:00:00:00:01:00", sim.hosts[1].mac)
    sim.send(router, stranger)
    assert stranger in sim.hosts[1].inbox


def test_a_new_host_at_full_speed_is_not_muted():
    sim = Simulation(ring(3)).introduce_hosts()
    for _ in range(2000):
        sim.send(sim.hosts[0], frames.ethernet("06:00:00:00:00:01", sim.hosts[1].mac))
    assert sim.settle()["muted_ports"] == []


@pytest.mark.parametrize("frozen", [1, 2, 4])
def test_the_tree_goes_round_a_frozen_switch_or_the_status_names_the_gap(frozen):
    sim = Simulation(random_network("parallel links", 0)).introduce_hosts()
    sim.disconnect(frozen)
    sim.run_for(3)
    for link in sim.random.sample(sim.live_links(), 4):
        sim.cut(link)
        sim.run_for(4)
        faults = sim.broadcast_faults()
        assert {copies for _, _, copies in faults} <= {0}
        assert bool(faults) == ("miss the hosts at" in sim.problems("broadcast"))
    sim.connect(frozen)
    sim.settle()
    assert (sim.broadcast_faults(), sim.problems("broadcast")) == ([], "")


def mesh(sim):
    for one, other in ((1, 3), (2, 4), (3, 5), (4, 1), (5, 2)):
        sim.add_link(one, other)


@pytest.mark.parametrize("frozen", range(1, 6))
def test_a_frozen_switch_becomes_a_leaf_when_the_old_tree_fails(frozen):
    sim = Simulation(ring(5), prepare=mesh).introduce_hosts()
    sim.disconnect(frozen)
    sim.run_for(3)
    apart = [k for k, ends in enumerate(sim.links) if frozen not in {end.dpid for end in ends}]
    for link in apart[:2]:
        sim.cut(link)
        sim.run_for(2)
    assert sim.broadcast_faults() == []


def test_the_labels_that_a_returning_root_still_sends_get_no_new_meaning():
    sim = Simulation(ring(5), prepare=mesh).introduce_hosts()
    sim.disconnect(1)
    sim.run_for(3)
    for link in (4, 3):
        sim.cut(link)
        sim.run_for(2)
    with Multicasts(sim) as stream:
        sim.connect(1)
        sim.settle()
    assert stream.copies() == {1}


def test_the_controller_floods_when_others_hang_on_a_frozen_switch_and_the_old_tree_fails():
    def prepare(sim):
        sim.cut(2)

    sim = Simulation(network_of((0, 1), (1, 2), (2, 3), (3, 4), (0, 5), (1, 5)), prepare=prepare)
    sim.introduce_hosts().disconnect(2)
    sim.run_for(3)
    for link in (0, 4):
        sim.cut(link)
    sim.run_for(2)
    assert (sim.broadcast_faults(), "out of date" in sim.problems("broadcast")) == ([], True)

    sim.mend(2)  # s3 and s4 are joined for the first time.
    sim.run_for(4)
    asker = sim.hosts[4]
    sim.send(asker, question := frames.arp_request(asker.mac, asker.ip, "10.9.9.9"))
    sim.flush()
    assert [sim.hosts[n].inbox.count(question) for n in (1, 2, 3, 5)] == [0, 1, 1, 1]
    assert "the controller floods" in sim.problems("broadcast")
    assert "at s5 miss the hosts at s2" in sim.problems("broadcast")
    sim.connect(2)
    sim.settle()
    assert (sim.broadcast_faults(), sim.problems("broadcast")) == ([], "")


def test_a_frozen_switch_that_floods_into_a_stalled_one_is_named_and_still_hears_all():
    sim = Simulation(CHORDED).introduce_hosts()
    sim.disconnect(2)
    sim.run_for(3)
    sim.disconnect(5)  # the root. Its ports keep their carrier.
    sim.deaf |= {end for link in sim.links for end in link if end.dpid == 5}
    sim.run_for(8)
    assert {(source, copies) for source, _, copies in sim.broadcast_faults()} == {(2, 0)}
    assert "at s2 miss the hosts at s1, s3, s4, s6, s7, s8, s9" in sim.problems("broadcast")


def test_the_controller_floods_where_no_tree_fits_and_says_so():
    sim = Simulation(ring(12), vlan_ids="10-17").introduce_hosts()
    assert "vlan_ids lacks room" in sim.problems("broadcast")
    assert sim.status()["condition"] == "degraded"
    with Multicasts(sim) as stream:
        sim.run_for(0.1)
    assert stream.copies() == {1}


def test_storm_rate_gives_each_host_port_a_meter_or_names_the_switch():
    def prepare(sim):
        sim.switches[3].meters = 0

    limits = "2:1 storm_rate=7"
    sim = Simulation(ring(3), prepare=prepare, storm_rate=100, first_meter=40, port_limits=limits)
    sim.introduce_hosts()

    def meters():
        found = (switch.entries.items() for switch in sim.switches.values())
        return [{k - METER_KEYS: v.rate for k, v in own if isinstance(v, Meter)} for own in found]

    assert meters() == [{41: 100}, {41: 7}, {}]
    assert [key.field("in_port") for key, v in sim.switches[1].entries.items() if v[-1] == 41] == [
        1
    ]
    assert sim.problems("broadcast") == "switch s3 lacks meters for storm_rate"
    sim.kill_controller()
    sim.configure()
    sim.start_controller()
    sim.settle()
    assert (meters(), sim.broadcast_faults()) == ([{}, {}, {}], [])
