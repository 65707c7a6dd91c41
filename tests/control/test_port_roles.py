"""A port is a host's only once that is proved, so a cable that works late loops nothing."""

import pytest

from mtipfrr.control._settings import MODES
from mtipfrr.dataplane._wiring import Port
from support import frames
from support.graphs import ring
from support.simulation import GROUP, Simulation

each_mode = pytest.mark.parametrize("mode", MODES)


def silent_cable(sim, kind):
    """A cable that has had carrier, and has passed no frame, for long enough to be given up."""
    if kind == "former link":
        sim.cut(link := 0)
        sim.settle()
        sim.deaf.update(sim.links[link])
        sim.mend(link)
    else:
        link = sim.add_link(1, 3)
        sim.deaf.update(sim.links[link])
    sim.run_for(6)
    return link


def most_copies(sim, seconds):
    """Of any multicast, at any host. The simulation itself fails if a frame circles."""
    sent = []
    for _ in range(round(seconds / 0.1)):
        for host in sim.hosts:
            sent.append(frames.ethernet(host.mac, GROUP, payload=sim.random.randbytes(46)))
            sim.send(host, sent[-1])
        sim.run_for(0.1)
    return max(host.inbox.count(frame) for host in sim.hosts for frame in sent)


@each_mode
@pytest.mark.parametrize("kind", ["former link", "unused ports"])
@pytest.mark.parametrize("meanwhile", ["nothing", "one end is frozen", "the controller is dead"])
def test_a_cable_that_passes_frames_late_loops_none(mode, kind, meanwhile):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    link = silent_cable(sim, kind)
    if meanwhile == "one end is frozen":
        sim.disconnect(1)
    elif meanwhile == "the controller is dead":
        sim.kill_controller()
    sim.deaf.clear()
    assert most_copies(sim, 2) <= 1
    assert sim.unreachable() == []
    if not sim.controller:
        sim.start_controller()
    sim.connect(1)
    status = sim.settle()
    assert (len(status["hosts"]), status["condition"]) == (4, "ok")
    assert {host["port"] for host in status["hosts"]} == {1}
    assert link in sim.usable_links()


@each_mode
@pytest.mark.parametrize("hearing_end", [0, 1])
def test_a_cable_that_begins_to_work_one_way_loops_nothing(mode, hearing_end):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    sim.deaf.remove(sim.links[silent_cable(sim, "unused ports")][hearing_end])
    assert most_copies(sim, 8) == 1
    assert {host["port"] for host in sim.status()["hosts"]} == {1}


@each_mode
def test_a_host_that_has_never_spoken_is_called_and_its_first_answer_arrives(mode):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    caller, quiet = sim.hosts[0], sim.add_host(3)
    sim.run_for(10)
    sim.send(caller, call := frames.arp_request(caller.mac, caller.ip, quiet.ip))
    sim.flush()
    assert quiet.inbox.count(call) == 1
    answers = [sim.datagram(quiet, caller) for _ in range(5)]
    for answer in answers:
        sim.send(quiet, answer)
    sim.run_for(0.25)
    assert [frame for frame in caller.inbox if frame in answers] == answers


def test_a_port_that_the_settings_give_to_hosts_needs_no_controller_for_its_first_frame():
    sim = Simulation(ring(4), host_ports="3:4").introduce_hosts()
    quiet = sim.add_host(3)
    sim.settle()
    sim.kill_controller()
    assert sim.forwards(quiet, sim.hosts[0])


@each_mode
@pytest.mark.parametrize("away", ["the controller", "its control link"])
def test_a_host_is_served_on_a_former_link_port_that_nobody_saw_bounce(mode, away):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    port, host = Port(1, 2), sim.hosts[2]
    if away == "the controller":
        sim.kill_controller()
    else:
        sim.disconnect(1)
    sim.cut(0)
    del sim.peer[port], sim.host_at[host.port]
    host.port, sim.host_at[port] = port, host
    sim.set_alive(port, True)
    sim.run_for(2)
    if not sim.controller:
        sim.start_controller()
    sim.connect(1)
    sim.run_for(9)
    status = sim.introduce_hosts().status()
    assert sim.unreachable() == []
    assert (status["failed_links"], status["silent_ports"]) == ([], [])
