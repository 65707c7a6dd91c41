"""Whatever parts two hosts is mended, or named with its true cause."""

import pytest

from mtipfrr._errors import InputError
from mtipfrr.control import _events as ev
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import MODES
from mtipfrr.network._graph import Link, Network
from support import frames
from support.graphs import ring
from support.simulation import Simulation

each_mode = pytest.mark.parametrize("mode", MODES)


def condition(sim):
    sim.assert_status_is_true()
    return sim.status()["condition"]


def cause(sim, source, goal):
    return sim.controller.path(sim.hosts[source].ip, sim.hosts[goal].ip)["cause"]


@each_mode
def test_one_cut_degrades_and_a_split_is_an_outage(mode):
    sim = Simulation(ring(5), mode=mode).introduce_hosts()
    words = [condition(sim)]
    for change, link in ((sim.cut, 0), (sim.cut, 1), (sim.mend, 0), (sim.mend, 1)):
        change(link)
        status = sim.settle()
        words.append(condition(sim))
        if words[-1] == "outage":
            assert status["cut_off_switches"] == ["s2"]
            assert cause(sim, 0, 1) == "switch s2 is in another part of the network"
    assert words == ["ok", "degraded", "outage", "degraded", "ok"]
    assert [e["detail"] for e in status["events"] if e["kind"] == "link_returned"] == [
        "s1-s2",
        "s2-s3",
    ]


@each_mode
@pytest.mark.parametrize("end", ["returns", "is forgotten"])
def test_a_dead_switch_and_its_hosts_stay_listed(mode, end):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    sim.power_off(2)
    for seconds in (1, 40):
        sim.run_for(seconds)
        assert (condition(sim), cause(sim, 0, 1)) == ("outage", "switch s2 is dead")
        assert [host["mac"] for host in sim.status()["unreachable"]] == [sim.hosts[1].mac]
    assert [own["name"] for own in sim.status()["lost_switches"]] == ["s2"]
    with pytest.raises(InputError, match="listed as lost"):
        sim.handle(ev.Forget("s1"))
    if end == "returns":
        sim.power_on(2)
    else:
        sim.handle(ev.Forget("s2"))
    sim.introduce_hosts()
    assert (condition(sim), sim.status()["failed_links"]) == ("ok", [])


def test_after_a_restart_what_the_topology_names_and_is_missing_counts():
    sim = Simulation(ring(5), inventory=Inventory(ring(5))).introduce_hosts()
    name = sim.inventory.name
    sim.kill_controller()
    sim.power_off(1)
    for switch in sim.switches.values():
        switch.wipe()
    sim.start_controller()
    sim.run_for(3)
    assert sim.status()["condition"] == "degraded"
    assert f"switch {name(1)} is in the topology file" in sim.problems("lost switch")
    sim.handle(ev.Forget(name(1)))
    assert condition(sim) == "ok"


@each_mode
def test_a_switch_without_its_controller_keeps_its_hosts_however_long(mode):
    sim = Simulation(ring(5), mode=mode, flood="controller").introduce_hosts()
    sim.disconnect(2)
    sim.run_for(60)
    assert (sim.unreachable(), condition(sim)) == ([], "degraded")
    assert "switch s2 has no control connection" in sim.problems("frozen")
    assert sim.status()["failed_links"] == []

    late = sim.add_host(4)
    sim.run_for(1)
    sim.send(late, frames.arp_request(late.mac, late.ip, late.ip))
    sim.run_for(3)
    assert condition(sim) == "outage"
    assert "switch s2 is out of the controller's reach" in cause(sim, 1, 5)
    sim.connect(2)
    assert (sim.introduce_hosts().unreachable(), condition(sim)) == ([], "ok")


def test_a_link_of_a_switch_without_its_controller_may_fail_and_return():
    sim = Simulation(ring(5)).introduce_hosts()
    sim.disconnect(2)
    for change in (sim.cut, sim.mend):
        sim.run_for(15)
        change(0)
        sim.run_for(3)
        assert (sim.unreachable(), condition(sim)) == ([], "degraded")
    assert sim.status()["failed_links"] == []


def test_a_switch_that_dies_behind_links_that_keep_their_carrier_is_found_out():
    sim = Simulation(ring(5)).introduce_hosts()
    sim.disconnect(2)
    sim.run_for(15)
    sim.off.add(2)
    sim.run_for(8)
    assert (condition(sim), cause(sim, 0, 1)) == ("outage", "switch s2 is dead")
    assert "neither answers nor returns probes" in sim.problems("failed link")
    assert sim.unreachable() == []


@pytest.mark.parametrize("end", ["loses power", "stalls", "loses control too"])
def test_a_silent_switch_beside_one_without_its_controller_is_judged_by_its_other_links(end):
    sim = Simulation(ring(5)).introduce_hosts()
    sim.disconnect(2)
    sim.run_for(15)
    (sim.power_off if end == "loses power" else sim.disconnect)(3)
    if end == "stalls":
        sim.off.add(3)
    sim.run_for(8)
    assert condition(sim) == ("degraded" if end == "loses control too" else "outage")
    assert len(sim.status()["links"]) == (5 if end == "loses control too" else 3)
    if end == "loses power":
        sim.run_for(20)
        assert condition(sim) == "outage"
        sim.power_on(3)
        sim.run_for(5)
        assert len(sim.status()["links"]) == 5


@pytest.mark.parametrize("why", ["max_hosts_per_port", "muted", "VLAN tags", "has sent anything"])
def test_the_path_to_a_refused_host_says_why(why):
    sim = Simulation(ring(3), max_hosts_per_port=1 + (why != "max_hosts_per_port"))
    near, far = sim.introduce_hosts().hosts[:2]
    hello = frames.arp_request("06:00:00:00:00:01", "10.7.7.7", "10.7.7.7")
    sim.run_for(1)
    for _ in range(1100 * (why == "muted")):
        sim.send(far, frames.arp_request(far.mac, "0.0.0.0", "10.7.7.8"))
    if why != "has sent anything":
        sim.send(far, frames.tagged(hello, 9) if why == "VLAN tags" else hello)
    sim.flush()
    with pytest.raises(InputError, match=why):
        sim.controller.path(near.ip, "06:00:00:00:00:01")


def test_bfd_down_is_not_called_port_down():
    sim = Simulation(ring(4)).introduce_hosts()
    sim.bfd_down.update(sim.links[0])
    sim.cut(0)
    assert "BFD is down on" in sim.settle()["failed_links"][0]["cause"]


def test_a_lost_carrier_that_is_reported_in_two_steps_is_not_called_bfd():
    sim = Simulation(ring(4)).introduce_hosts()
    sim.handle(ev.PortChanged(sim.links[0][0], alive=False, carrier=True))
    sim.cut(0)
    assert sim.settle()["failed_links"][0]["cause"] == "s1 port 2 is down"
    assert not any("BFD" in line for line in sim.log)


def test_a_shared_segment_is_named_and_does_not_flap():
    sim = Simulation(ring(6), flap_half_life=10).introduce_hosts()
    ports = [sim.new_port(dpid) for dpid in (1, 3, 5)]
    sim.segments.update({port: [other for other in ports if other != port] for port in ports})
    sim.run_for(20)
    assert sim.problems("shared segment").startswith("s1 port 4, s3 port 4, s5 port 4 hear")
    assert (sim.status()["damped"], len(sim.status()["links"])) == ([], 6)
    assert sim.unreachable() == []


@pytest.mark.parametrize(("mode", "needed"), [("protect", 1518), ("restore", 1514)])
def test_a_link_that_loses_full_size_frames_is_named(mode, needed):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    for longest, expected in ((needed, "ok"), (needed - 1, "degraded"), (needed, "ok")):
        sim.longest_frame[sim.links[0][1]] = longest
        sim.run_for(10)
        assert (condition(sim), bool(sim.problems("MTU"))) == (expected, expected != "ok")
    assert sim.status()["totals"]["link_failures"] == 0


def test_a_second_switch_with_one_datapath_id_is_named():
    sim = Simulation(ring(3)).introduce_hosts()
    sim.handle(ev.Duplicates(2, ("192.0.2.7:4000",)))
    assert "192.0.2.7:4000 has the id of s2" in sim.status()["condition_reason"]
    sim.handle(ev.Duplicates(2, ()))
    assert condition(sim) == "ok"


@pytest.mark.parametrize("name", ["s1-s2/2", "s2-s1/2", "s1:3", "1:3", "0x2:3"])
def test_drain_takes_one_of_parallel_links_by_any_of_its_names(name):
    sim = Simulation(Network(("a", "b"), (Link(0, 1), Link(0, 1))))
    sim.settle()
    sim.handle(ev.Drain(name, True))
    assert [link["drained"] for link in sim.settle()["links"]] == [False, True]
