"""A multicast stream, measured at each of its listeners."""

import pytest

from mtipfrr_lab import Lab
from support.lab import lab

pytestmark = pytest.mark.lab


def test_with_no_controller_a_cut_costs_only_the_listeners_behind_it_and_nothing_comes_twice():
    flags = ("--traffic=multicast", "--controller-down", "--fail=4-3")
    results = lab("run", "square", *flags)
    unicast, behind, *spared = results["trials"]
    assert list(results["summary"]) == ["protect", "protect multicast"]
    assert [own["flow"] for own in results["trials"]] == ["1>3", "1>3", "1>2", "1>4"]
    for own in (unicast, behind):
        assert (own["affected"], own["recovered"], own["path_before"]) == (True, True, list("143"))
    assert [(own["affected"], own["lost"]) for own in spared] == [(False, 0)] * 2
    for own in results["trials"]:
        assert (own["duplicates"], own["looped"], own["lost_replanning"]) == (0, 0, 0)
        assert own["sent_per_s"] == pytest.approx(85, rel=0.2)


def test_what_a_switch_delivers_twice_is_counted():
    with Lab("ring:3") as network:
        flow = network.flow("1", "2", 1, "multicast")
        network.fail("controller")
        assert flow.read().duplicates == 0
        twice = "priority=65000,udp,nw_dst=224.0.0.0/4,actions=strip_vlan,output:1,output:1"
        network.cmd("2", f"ovs-ofctl add-flow s2 {twice}")
        network.settle()
        assert flow.read().duplicates > 10
