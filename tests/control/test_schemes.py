"""Every scheme in the controller, and protection while `best` searches."""

import pytest

from mtipfrr.control._planning import compute
from mtipfrr.schemes._registry import SCHEMES
from support.commands import ROOT
from support.graphs import random_network, ring
from support.simulation import Simulation, Streams


def assert_survives_each_cut(sim):
    for link in sim.live_links():
        sim.cut(link)
        sim.flush()
        assert sim.unreachable() == []
        sim.mend(link)
        if sim.controller:
            sim.settle()


@pytest.mark.parametrize("mode", ["protect", "restore"])
@pytest.mark.parametrize("scheme", [*SCHEMES, f"{ROOT}/examples/my_scheme.py:scheme"])
def test_the_rules_of_every_scheme_survive_every_cut(scheme, mode):
    sim = Simulation(random_network("cut nodes", 3, most=7), scheme=scheme, mode=mode)
    assert sim.introduce_hosts().status()["protected"]
    assert sim.warnings == []
    if mode == "protect":
        sim.kill_controller()
    assert_survives_each_cut(sim)


def test_the_network_is_protected_however_long_the_search_takes():
    network = random_network("biconnected", 3)
    sim = Simulation(network, scheme="best").introduce_hosts()
    sim.slow_search = True
    for link in (0, 5):  # The second failure comes in the middle of a search.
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
    assert sim.status()["protected"]
