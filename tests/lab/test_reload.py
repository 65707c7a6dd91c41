"""`mtipfrr-controller reload` and SIGHUP, on real Open vSwitch."""

import signal

import pytest

from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._testbed import installed_path
from support.commands import command
from support.lab import assert_no_crash, losing_nothing, start

pytestmark = pytest.mark.lab


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_new_settings_and_files_are_taken_with_no_loss_and_bad_ones_are_not(framework):
    def weigh(first_link):
        rows = f"source,target,weight\ns1,s2,{first_link}\ns2,s3,1\ns3,s4,1\ns4,s1,1\n"
        (SCRATCH / "weights.csv").write_text(rows)

    weigh(1)
    bed = start("square", framework, topology=SCRATCH / "weights.csv")
    with losing_nothing(bed, (0, 1)):
        weigh("heavy")
        done = command("mtipfrr-controller", "reload")
        assert (done.returncode, "weights.csv:2" in done.stderr) == (2, True)
        assert installed_path(bed, 0, 1)[0] == [0, 1]

        weigh(9)
        bed.controller.send_signal(signal.SIGHUP)
        bed.wait_until(lambda status: status["reload"]["changed"], "the reload")
        bed.wait_ready()
        assert installed_path(bed, 0, 1)[0] == [0, 3, 2, 1]

        bed.controller.settings |= {"scheme": "mrt", "cookie": 5}
        bed.controller.write_settings()
        done = command("mtipfrr-controller", "reload")
        assert (done.returncode, done.stdout) == (1, "changed scheme\n")
        assert "only a restart can change cookie" in done.stderr
        status = bed.wait_ready()
        assert (status["scheme"], status["topologies"], status["protected"]) == ("mrt", 2, True)
    assert_no_crash(bed)
