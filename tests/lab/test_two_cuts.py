"""A cut of a flow's path together with a cut of its detour, on Open vSwitch with no controller."""

import pytest

from support.lab import lab

pytestmark = pytest.mark.lab


def test_detour_survives_both_cuts_and_best_does_not(tmp_path):
    # Under both schemes, the way round 2-23 crosses 28-12. The controller is not told of the pair.
    (groups := tmp_path / "groups").write_text("both: 2-23, 28-12")
    flags = ("--groups", groups, "--set=groups=", "--fail-group=both", "--controller-down")
    detour, best = lab("run", "sprintus", "--scheme=detour,best", *flags, status=1)["trials"]
    assert (detour["recovered"], detour["looped"]) == (True, 0)
    # It turns back at 28, through three switches that it has passed already.
    assert "-".join(detour["path"]) == "0-2-26-28-26-2-0-1-12-29-30-7-31"
    assert (best["recoverable"], best["recovered"], best["looped"]) == (True, False, 0)
