"""Each of these shows, in frames, the harm that one safeguard of the controller prevents.

They know only what goes into the controller and what the switches then do. The simulation fails
a test as soon as a frame loops.
"""

from itertools import combinations

import pytest

from mtipfrr.control import _events as ev
from support import frames
from support.graphs import network_of, ring
from support.simulation import GROUP, Simulation, Streams


def complete(size):
    return network_of(*combinations(range(size), 2))


def first_tags(sim):
    """By switch, the VLAN id that its host's frames get for the next switch."""
    tags = {}
    for dpid, switch in sim.switches.items():
        source, goal = sim.hosts[dpid - 1], sim.hosts[dpid % len(sim.switches)]
        ((_, frame, _),) = switch.receive(source.port.number, sim.datagram(source, goal))
        tags[dpid] = frames.tags_in(frame)[0]
    return tags


def step_until(sim, holds):
    deadline = sim.now + 5
    while not holds():
        assert sim.now < deadline
        sim.step()


def stop_between_versions(sim):
    """Step until the first switch sends its host's frames onto a new version of the routes.
    Returns the others."""
    before = first_tags(sim)
    step_until(sim, lambda: first_tags(sim) != before)
    return [dpid for dpid, tag in first_tags(sim).items() if tag == before[dpid]]


def unreachable_without(sim, links):
    """The pairs that the switches would fail if these links died now. The controller is not
    told, and the links are back at once."""
    ends = [end for link in links for end in sim.links[link]]
    sim.cut_links.update(links)
    for end in ends:
        sim.switches[end.dpid].alive[end.number] = False
    unreachable = sim.unreachable()
    sim.cut_links.difference_update(links)
    for end in ends:
        sim.switches[end.dpid].alive[end.number] = True
    return unreachable


def assert_ready_throughout(sim, *, failures, every):
    """Until the network has settled, try each set of further failures after `every` changes."""
    checked_at = [sim.changes]

    def check():
        if sim.changes >= checked_at[-1] + every:
            checked_at.append(sim.changes)
            for links in combinations(sim.live_links(), failures):
                assert unreachable_without(sim, links) == [], links

    sim.after_step = check
    sim.settle()
    assert len(checked_at) > 1


def test_frames_do_not_circle_through_a_frozen_switch_that_missed_a_hosts_move():
    """s3 still sends them to s1, whose way to s4 now leads through s2 and s3."""
    sim = Simulation(network_of((0, 1), (1, 2), (2, 0), (2, 3))).introduce_hosts()
    sim.disconnect(3)
    sim.run_for(0.5)
    sim.handle(ev.Drain("s1-s3", True))
    sim.run_for(1)
    mover, *others = sim.hosts
    sim.move_host(mover, 4)
    sim.run_for(1.5)
    sim.send(mover, frames.arp_request(mover.mac, mover.ip, mover.ip))
    sim.run_for(1)
    for host in others:
        path = sim.path(host, mover)
        assert len(path) == len(set(path))
    assert sim.forwards(others[-1], mover)


def test_frames_do_not_circle_through_a_switch_that_refuses_to_change_a_route():
    """Its old route to s4 leads to s2, whose new one leads back through s3."""
    triangle, ways_to_s4 = [(0, 1), (1, 2), (2, 0)], [(1, 3), (0, 4), (4, 5), (5, 3)]
    sim = Simulation(network_of(*triangle, *ways_to_s4)).introduce_hosts()
    source, goal = sim.hosts[0], sim.hosts[3]
    assert sim.path(source, goal) == [1, 2, 4]
    sim.switches[1].out_of_memory = True
    for link in ("s1-s2", "s2-s4"):
        sim.handle(ev.Drain(link, True))
    sim.run_for(1)
    path = sim.path(source, goal)
    assert len(path) == len(set(path))


@pytest.mark.parametrize("link", [2, 3])
def test_plans_for_two_failures_survive_the_second_while_one_replaces_the_other(link):
    """A mixture of their rules would not, though few of them differ."""
    sim = Simulation(complete(5), scheme="detour").introduce_hosts()
    sim.cut(link)
    assert_ready_throughout(sim, failures=1, every=8)


def test_two_failures_are_survived_when_a_new_plan_follows_one_that_was_cut_short():
    """Both versions of the routes carry traffic then, so neither is free for the new plan."""
    sim = Simulation(complete(4), scheme="detour").introduce_hosts()
    sim.handle(ev.Drain("s1-s2", True))
    assert stop_between_versions(sim)
    sim.kill_controller()
    sim.start_controller()
    sim.flush()
    sim.handle(ev.Drain("s1-s3", True))
    assert_ready_throughout(sim, failures=2, every=4)


def test_a_switch_that_freezes_on_the_old_version_of_the_routes_keeps_its_traffic():
    """The other switches must keep that version's rules for it."""
    sim = Simulation(ring(5), scheme="detour").introduce_hosts()
    sim.handle(ev.Drain("s1-s2", True))
    sim.disconnect(stop_between_versions(sim)[0])
    with Streams(sim) as streams:
        sim.run_for(2)
    assert (streams.lost, sim.unreachable()) == (0, [])


def test_broadcasts_still_reach_everyone_when_a_switch_has_no_room_for_a_new_tree():
    sim = Simulation(ring(5)).introduce_hosts()
    sim.switches[1].capacity = sim.switches[1].rules
    sim.add_link(1, 3)
    sim.run_for(1.5)
    for source in sim.hosts:
        sim.send(source, frame := frames.ethernet(source.mac, GROUP))
        sim.flush()
        assert [h.inbox.count(frame) for h in sim.hosts if h is not source] == [1] * 4
