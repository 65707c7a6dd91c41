"""What the controller says of itself is what the switches do."""

import pytest

from mtipfrr._errors import InputError
from mtipfrr.control._settings import MODES
from support.graphs import SHAPES, random_network, ring
from support.simulation import Simulation


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_path_that_is_shown_is_the_one_that_frames_take(mode, shape):
    sim = Simulation(random_network(shape, 2, most=6), mode=mode).introduce_hosts()
    for stage in (lambda: None, lambda: (sim.cut(0), sim.flush()), sim.settle):
        stage()
        for source, goal in sim.connected_pairs():
            shown = sim.controller.path(source.ip, goal.mac.upper())
            assert shown["outcome"] == "delivered"
            assert shown["switches"] == [f"s{dpid}" for dpid in sim.path(source, goal)]
    with pytest.raises(InputError, match="no host"):
        sim.controller.path("10.9.9.9", goal.ip)


def test_a_failure_is_listed_until_it_is_mended_and_is_counted_and_timed():
    sim = Simulation(ring(4)).introduce_hosts()
    assert (sim.status()["summary"], sim.status()["problems"]) == ("protected", [])
    isolated = [name for t in sim.status()["backup_topologies"] for name in t["isolated_switches"]]
    assert sorted(isolated) == ["s1", "s2", "s3", "s4"]
    sim.cut(0)
    sim.flush()
    assert sim.status()["summary"] == "not protected: the switches have yet to confirm a plan"
    status = sim.settle()
    assert [(link["a"], link["b"]) for link in status["failed_links"]] == [("s1", "s2")]
    assert status["timings"]["protection"]["last"] == status["events"][-1]["seconds"] > 0
    sim.cut(2)
    sim.settle()
    assert (
        sim.controller.path(sim.hosts[0].mac, sim.hosts[1].mac)["outcome"] == "no rule sends it on"
    )
    sim.mend(0)
    sim.mend(2)
    status = sim.settle()
    assert (status["failed_links"], status["totals"]["link_failures"]) == ([], 2)
