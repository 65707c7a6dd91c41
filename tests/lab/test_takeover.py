"""An upgrade, on real Open vSwitch: this controller takes over the rules that a release left.

Each file in left_by_* is what `ovs-ofctl dump-groups` and `dump-flows --no-stats` showed of
`square` under that release, once all hosts had sent to each other. 0.1.0 is revision f7846a7.
"""

import itertools
import re
import time
from pathlib import Path

import pytest

from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._testbed import installed_path
from support.lab import assert_all_talk, assert_no_crash, losing_nothing, start

pytestmark = pytest.mark.lab

DUMPS = sorted(Path(__file__).parent.glob("left_by_*/*.txt"))
DRAINED = {"protect-drained-switch": ["s4"], "restore-drained-link": ["s3:3", "s4:2"]}


def fill(bed, path):
    dumps = re.split(r"# s\d\n", path.read_text())[1:]
    for switch, dump in zip(bed.switches, dumps, strict=True):
        switch.dpctl("del-flows")
        switch.dpctl("del-groups")
        for command, opening in (("add-groups", "group_id="), ("add-flows", "cookie=")):
            lines = [line for line in dump.splitlines(keepends=True) if line.startswith(opening)]
            (file := SCRATCH / command).write_text("".join(lines))
            switch.dpctl(command, str(file))
    # These hosts have been talking for a while, and need no controller to find each other.
    for host, other in itertools.permutations(bed.hosts, 2):
        host.cmd(f"ip neighbour replace {other.IP()} lladdr {other.MAC()} dev {host.defaultIntf()}")


@pytest.mark.parametrize("dump", DUMPS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_it_takes_over_from_a_release_and_loses_no_datagram(dump):
    mode = dump.stem.partition("-")[0]
    bed = start("square", mode=mode)
    bed.controller.kill()
    fill(bed, dump)
    with losing_nothing(bed, (0, 2), (3, 1), mbit=2):
        bed.controller.start()
        bed.wait_ready()
        time.sleep(1.5)  # Rules that it takes for unused may go a little later.
        status = bed.wait_ready()
    assert status["protected"] == (mode != "reactive")
    assert len(status["hosts"]) == 4
    assert status["flows"] == (0 if mode == "protect" else 4 * 3)
    drained = DRAINED.get(dump.stem, [])
    assert status["problems"] == [{"kind": "drained", "detail": name} for name in drained]
    if drained:
        assert installed_path(bed, 0, 2)[0] == [0, 1, 2]

    faults = Faults(bed)
    link = installed_path(bed, 0, 2)[1][-1]
    faults.cut(link)
    bed.wait_ready()
    assert installed_path(bed, 0, 2)[1]
    assert_all_talk(bed)
    if mode == "protect":
        faults.mend(link)
        bed.wait_ready()
        bed.controller.kill()
        faults.cut(installed_path(bed, 0, 2)[1][-1])
        assert_all_talk(bed)
    assert_no_crash(bed)
