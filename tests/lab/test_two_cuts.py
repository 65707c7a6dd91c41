"""A cut of a flow's path together with a cut of its detour, on Open vSwitch with no controller."""

import pytest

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
