"""New settings for a running controller."""

from dataclasses import fields

import pytest

from mtipfrr.control import _events as ev
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import MODES, RESTART, VLAN_SETTINGS, Settings
from mtipfrr.network._graph import Link, Network
from mtipfrr.network._sources import read_network
from mtipfrr.schemes._registry import make_plan
from support import frames
from support.graphs import ring
from support.simulation import Simulation, Streams


def reload(sim, inventory=None, **settings):
    sim.configure(**settings)
    sim.inventory = inventory or Inventory()
    sim.handle(ev.Reload(sim.settings, sim.inventory))
    return sim.status()["reload"]


def routes(sim):
    """With the plan's version left out."""
    table = sim.settings.pipeline.route
    return {
        (dpid, key.field("metadata"), key.field("in_port"), (key.field("vlan_vid") & 0xFFF) % 500)
        for dpid, switch in sim.switches.items()
        for key in switch.entries
        if getattr(key, "table", None) == table and key.field("metadata")
    }


def square(weight=1, names="s1 s2 s3 s4"):
    links = (Link(0, 1, weight), Link(1, 2), Link(2, 3), Link(3, 0))
    return Network(tuple(names.split()), links)


@pytest.mark.parametrize("mode", MODES)
def test_settings_that_do_not_bear_on_plans_change_no_rule(mode):
    def files():
        return Inventory(square(), saved_plan=make_plan(square(), "mrc"))

    sim = Simulation(square(), inventory=files(), mode=mode).introduce_hosts()
    before = (sim.changes, len(sim.jobs))
    assert reload(sim, files(), mode=mode, max_hosts=9)["changed"] == ["max_hosts"]
    sim.run_for(3)
    assert (sim.changes, len(sim.jobs)) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", [{"scheme": "mrc"}, {"scheme": "mrt"}, {"topologies": 5}, {"seed": 4}], ids=str
)
@pytest.mark.parametrize("midway", [False, True])
def test_new_planning_settings_give_their_plan_and_lose_nothing(change, midway):
    network, settings = read_network("grid:3"), {"scheme": "best"}
    sim = Simulation(network, **settings).introduce_hosts()
    before, fresh = (
        routes(sim),
        Simulation(network, prepare=lambda new: new.configure(**settings | change)),
    )
    fresh.settle()
    with Streams(sim) as streams:
        if midway:
            sim.plan_time = lambda job: 0.3
            reload(sim, scheme="lfa")
            sim.run_for(0.2)
        reload(sim, **settings | change)
        assert sim.settle()["protected"]
    assert streams.lost == 0
    assert routes(sim) == routes(fresh) != before
    assert sim.warnings == []
    sim.assert_survives_each_cut()


def test_a_plan_that_was_begun_under_the_old_settings_is_not_kept():
    sim = Simulation(read_network("grid:3"))
    sim.plan_time = lambda job: 0.3
    while not sim.jobs:
        sim.step()
    reload(sim, topologies=7)
    assert sim.settle()["topologies"] == 7


def test_a_new_recipe_that_gives_the_same_plan_changes_no_rule():
    sim = Simulation(read_network("grid:3"), scheme="best").introduce_hosts()
    before, jobs = sim.changes, len(sim.jobs)
    reload(sim, scheme="best", topology_flags="--weight dist")
    assert (sim.settle()["protected"], sim.changes) == (True, before)
    assert len(sim.jobs) > jobs


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("weight", "names"), [(9, "s1 s2 s3 s4"), (1, "a1 b2 c3 d4")])
def test_an_edited_topology_file_moves_the_traffic_or_renames_switches(mode, weight, names):
    sim = Simulation(square(), inventory=Inventory(square()), mode=mode).introduce_hosts()
    assert sim.path(*sim.hosts[:2]) == [1, 2]
    with Streams(sim) as streams:
        changed = reload(sim, Inventory(square(weight, names)), mode=mode)["changed"]
        status = sim.settle()
    assert (changed, streams.lost, sim.warnings) == (["the files' contents"], 0, [])
    assert sim.path(*sim.hosts[:2]) == ([1, 4, 3, 2] if weight > 1 else [1, 2])
    assert [switch["name"] for switch in status["switches"]] == names.split()


def test_what_needs_a_restart_is_named_and_the_rest_is_taken():
    sim = Simulation(ring(4)).introduce_hosts()
    outcome = reload(sim, mode="restore", cookie=5, max_hosts=9)
    assert (outcome["changed"], outcome["need_restart"]) == (["max_hosts"], ["mode", "cookie"])
    assert (sim.status()["mode"], sim.status()["condition"]) == ("protect", "ok")
    assert "only a restart can change cookie" in sim.problems("settings")
    reload(sim, max_hosts=9)
    assert sim.problems("settings") == ""


def test_a_bad_file_stays_in_the_status_until_a_good_one_is_read():
    sim = Simulation(ring(4)).introduce_hosts()
    sim.handle(ev.ReloadFailed("a.conf:3: nonsense"))
    assert "a.conf:3: nonsense" in sim.problems("settings") and "a.conf:3" in sim.warnings[-1]
    assert (reload(sim)["refused"], sim.problems("settings")) == (None, "")


@pytest.mark.parametrize("setting", ["ignore_ports", "host_ports"])
def test_a_link_is_ruled_out_only_once_it_is_drained(setting):
    sim = Simulation(ring(4)).introduce_hosts()
    with Streams(sim) as streams:
        assert "drain it first" in reload(sim, max_hosts=9, **{setting: "1:2"})["refused"]
        sim.handle(ev.Drain("s1-s2", True))
        sim.settle()
        assert reload(sim, max_hosts=9, **{setting: "1:2"})["changed"] == [setting, "max_hosts"]
        sim.run_for(5)
        assert (len(sim.status()["links"]), sim.status()["failed_links"]) == (3, [])
        reload(sim)
        assert len(sim.settle()["links"]) == 4
    assert streams.lost == 0


def test_a_hosts_port_can_be_declared_ignored_and_used_again():
    sim = Simulation(ring(3)).introduce_hosts()
    for settings, hosts in (({"host_ports": "1:1"}, 3), ({"ignore_ports": "1:1"}, 2), ({}, 3)):
        reload(sim, **settings)
        sim.flush()
        assert sim.forwards(*sim.hosts[:2]) == ("host_ports" in settings)
        assert len(sim.introduce_hosts().status()["hosts"]) == hosts


def test_timers_and_limits_follow_at_once():
    slow = {"lldp_interval": 900, "host_timeout": 9000, "flap_half_life": 900}
    sim = Simulation(ring(4), **slow).introduce_hosts()
    for _ in range(3):
        sim.cut(1)
        sim.run_for(0.5)
        sim.mend(1)
        sim.run_for(0.5)
    assert sim.status()["damped"]
    reload(sim, host_timeout=4, packet_in_rate=10)
    sim.deaf.update(sim.links[0])
    for number in range(50):
        sim.send(sim.hosts[0], frames.arp_request(sim.hosts[0].mac, "10.9.0.1", f"10.8.0.{number}"))
    sim.flush()
    assert sim.status()["muted_ports"] == ["s1 port 1"]
    sim.run_for(8)
    status = sim.status()
    assert (status["damped"], len(status["failed_links"]), status["hosts"]) == ([], 1, [])


def test_the_pipeline_is_made_only_of_vlans_and_of_settings_that_need_a_restart():
    """The ledgers hold codes that it has made."""
    live = {own.name for own in fields(Settings) if own.metadata["takes_effect"] is not RESTART}
    assert live.intersection(Settings.pipeline.func.__code__.co_names) == set(VLAN_SETTINGS)
