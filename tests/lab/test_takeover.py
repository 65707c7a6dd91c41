"""An upgrade, on real Open vSwitch: this controller takes over the rules that 0.1.0 left.

Each file in left_by_0.1.0 is what `ovs-ofctl dump-groups` and `dump-flows --no-stats` showed of
`square` under revision f7846a7, once all hosts had sent to each other.
"""

import itertools
import re
import time
from pathlib import Path

import pytest

from mtipfrr_lab.testbed._capture import Capture
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._testbed import installed_path
from mtipfrr_lab.testbed._traffic import Mesh, Stream
from support.lab import assert_no_crash, start

pytestmark = pytest.mark.lab

LEFT = Path(__file__).with_name("left_by_0.1.0")


def fill(bed, case):
    dumps = re.split(r"# s\d\n", (LEFT / f"{case}.txt").read_text())[1:]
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


@pytest.mark.parametrize("case", ["protect", "protect-second-version", "restore", "reactive"])
def test_it_takes_over_from_the_release_and_loses_no_datagram(case):
    mode = case.partition("-")[0]
    bed = start("square", mode=mode)
    bed.controller.kill()
    fill(bed, case)
    mesh, capture, faults = Mesh(bed), Capture(bed), Faults(bed)
    assert mesh.unreachable(mesh.pairs, timeout=10) == []

    streams = [Stream(bed, 0, 2, 5), Stream(bed, 3, 1, 5)]
    time.sleep(0.5)
    began = time.time()
    bed.controller.start()
    bed.wait_ready()
    time.sleep(1.5)  # Rules that it takes for unused may go a little later.
    status, ended = bed.wait_ready(), time.time()
    time.sleep(0.5)
    traffic = capture.take()
    for stream in streams:
        stream.stop()
        datagrams = traffic[stream.flow]
        sent = {n: d.sightings[0].time for n, d in datagrams.items() if d.sightings}
        assert min(sent.values()) < began < ended < max(sent.values())
        due = range(min(sent), max(n for n, when in sent.items() if when < ended))
        assert [n for n in due if n not in sent or not datagrams[n].received] == []
    assert status["protected"] == (mode != "reactive")
    assert (len(status["hosts"]), status["problems"]) == (4, [])
    assert status["flows"] == (0 if mode == "protect" else len(mesh.pairs))

    link = installed_path(bed, 0, 2)[1][-1]
    faults.cut(link)
    bed.wait_ready()
    assert installed_path(bed, 0, 2)[1]
    assert mesh.unreachable(mesh.pairs, timeout=10) == []
    if mode == "protect":
        faults.mend(link)
        bed.wait_ready()
        bed.controller.kill()
        faults.cut(installed_path(bed, 0, 2)[1][-1])
        assert mesh.unreachable(mesh.pairs, timeout=10) == []
    assert_no_crash(bed)
