"""A failure on a flow's path together with one on its detour, with no controller."""

import pytest

from mtipfrr_lab import Lab
from support.lab import light_run

pytestmark = pytest.mark.lab


def test_detour_survives_both_cuts_and_best_does_not(tmp_path):
    # Under both schemes, the way round 1-2 crosses 4-5. The controller is not told of the pair.
    (groups := tmp_path / "groups").write_text("both: 1-2, 4-5")
    flags = ("--groups", groups, "--set=groups=", "--fail-group=both", "--controller-down")
    flags += ("--src=1", "--dst=2", "--scheme=detour,best")
    detour, best = light_run("grid:3", *flags, status=1)["trials"]
    assert (detour["recovered"], detour["looped"]) == (True, 0)
    assert "-".join(detour["path"]) == "1-4-7-8-5-2"
    assert (best["recoverable"], best["recovered"], best["looped"]) == (True, False, 0)


def test_a_flow_on_sprintus_survives_the_death_of_two_switches():
    with Lab("sprintus", tolerate=2, or_switches=True) as lab:
        flow = lab.flow("0", "31", mbit=1)
        lab.settle()
        lab.fail("controller")

        def path_after(switch):
            lab.fail(switch)
            lab.wait(until=lab.now() + 1)
            outcome = flow.read().outcomes[-1]
            assert (outcome.affected, outcome.recovered) == (True, True)
            assert switch not in outcome.path
            return outcome.path

        assert "29" in path_after("30")
        path_after("29")  # Without or_switches, this one stops the flow.
