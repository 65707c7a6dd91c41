"""Every scheme in the controller, and protection while `best` searches."""

import pytest

from mtipfrr.control._inventory import Inventory
from mtipfrr.network._sources import read_network, read_risks
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr.planning._compute import compute
from mtipfrr.schemes._registry import FULL_COVERAGE
from mtipfrr.schemes.shared_risk._layer_merging import Merging
from support.commands import ROOT
from support.graphs import random_network, ring
from support.simulation import Simulation, Streams


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["protect", "restore"])
@pytest.mark.parametrize("scheme", [*FULL_COVERAGE, f"{ROOT}/examples/my_scheme.py:scheme"])
def test_the_rules_of_every_scheme_survive_every_cut(scheme, mode):
    sim = Simulation(random_network("cut nodes", 3, most=7), scheme=scheme, mode=mode)
    assert sim.introduce_hosts().status()["protected"]
    assert sim.warnings == []
    if mode == "protect":
        sim.kill_controller()
    sim.assert_survives_each_cut()


def test_the_network_is_protected_however_long_the_search_takes():
    network = random_network("biconnected", 3)
    sim = Simulation(network, scheme="best").introduce_hosts()
    sim.slow_search = True
    sim.add_link(1, 4)  # No earlier plan can be repaired to fit.
    sim.run_for(1.5)
    for link in (0, 5):  # Each failure comes in the middle of a search.
        sim.cut(link)
        assert sim.unreachable() == []
        sim.run_for(0.6)
        status = sim.status()
        assert (status["protected"], status["quiet"], len(sim.searches)) == (True, False, 1)
    with Streams(sim) as streams:
        sim.handle(compute(sim.searches.pop()))
        sim.settle()
    assert streams.lost == 0
    assert "searching" not in sim.log[-1]


def test_a_restart_keeps_the_searched_plan_unless_the_network_has_lost_a_link():
    sim = Simulation(random_network("biconnected", 3), scheme="best").introduce_hosts()
    changes = sim.changes
    sim.kill_controller()
    sim.start_controller()
    sim.settle()
    assert sim.changes == changes

    sim.kill_controller()
    sim.cut(1)
    sim.slow_search = True
    sim.start_controller()
    sim.run_for(2)
    assert (sim.status()["protected"], len(sim.searches)) == (True, 1)


def test_a_scheme_that_raises_is_reported_and_replaced(tmp_path):
    (tmp_path / "my.py").write_text("def f(network):\n    raise KeyError(7)")
    sim = Simulation(ring(4), scheme=f"{tmp_path}/my.py:f").introduce_hosts()
    assert "my.py:2: KeyError: 7; using rmrc" in sim.warnings[0]
    status = sim.status()
    assert (status["protected"], status["scheme_in_force"]) == (True, "rmrc")
    assert (status["condition"], "my.py:f" in status["fallback"]) == ("degraded", True)


def test_a_scheme_is_given_all_that_the_topology_says(tmp_path):
    (tmp_path / "n.csv").write_text("a,b,capacity,delay\ns1,s2,10,1\ns2,s3,20,2\ns3,s1,30,3")
    (tmp_path / "my.py").write_text(
        "import mtipfrr\ndef f(network):\n"
        "    assert {(k.capacity, k.delay) for k in network.links} == {(10, 1), (20, 2), (30, 3)}\n"
        "    return mtipfrr.plan(network)"
    )
    network, scheme = read_network(tmp_path / "n.csv", print), f"{tmp_path}/my.py:f"
    status = Simulation(network, inventory=Inventory(network), scheme=scheme).settle()
    assert (status["scheme_in_force"], status["fallback"]) == (scheme, None)


def test_a_whole_group_is_survived_with_no_controller_where_mrc_loses_packets(tmp_path):
    (groups := tmp_path / "groups").write_text("duct: s1-s2, s3-s6\nsite: s5, s8\nold: s77")
    risks = read_risks(ReadOptions(groups=str(groups)), print)
    network, lost = read_network("grid:3"), {}
    for scheme in ("srg", "mrc"):
        sim = Simulation(network, inventory=Inventory(risks=risks), scheme=scheme)
        assert sim.introduce_hosts().status()["protected"] == (scheme == "srg")
        assert any("groups:3: " in warning and "s77" in warning for warning in sim.warnings)
        sim.kill_controller()
        sim.power_off(5)
        sim.power_off(8)
        lost[scheme] = sim.unreachable()
    assert lost["srg"] == [] != lost["mrc"]


@pytest.mark.parametrize(("scheme", "covered"), [("mnp", False), ("lfa", False), ("hlp", True)])
def test_alternates_are_installed_and_their_gaps_are_reported(scheme, covered):
    sim = Simulation(ring(5), scheme=scheme).introduce_hosts()
    assert not sim.status()["protected"]
    sim.kill_controller()
    sim.cut(0)
    assert (sim.unreachable() == []) == covered


def test_layers_are_rebuilt_in_part_and_return_with_their_link(monkeypatch):
    builds, merge = [], Merging.layers
    monkeypatch.setattr(Merging, "layers", lambda self: builds.append(1) or merge(self))
    sim = Simulation(read_network("grid:4"), scheme="layers").introduce_hosts()
    rules, before = [switch["planned"] for switch in sim.status()["switches"]], len(builds)
    sim.cut(7)
    assert (sim.settle()["protected"], len(builds)) == (True, before)
    sim.mend(7)
    assert [switch["planned"] for switch in sim.settle()["switches"]] == rules
