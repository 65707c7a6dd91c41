"""Reading the capture while traffic goes on."""

import time

import pytest

from mtipfrr_lab.testbed._capture import Capture
from mtipfrr_lab.testbed._traffic import Mesh, Stream
from support.lab import start


@pytest.mark.lab
def test_a_slow_reading_takes_only_what_had_come_and_leaves_the_rest_for_the_next(monkeypatch):
    """Else each tap fills while the others are read, and a busy machine never catches up."""
    bed = start("ring:3")
    assert Mesh(bed).unreachable([(0, 1)], timeout=10) == []
    capture, stream, read_at = Capture(bed), Stream(bed, 0, 1, 1), []
    identify = capture._identify

    def identify_slowly(*frame):
        read_at.append(time.time())
        time.sleep(0.5 if len(read_at) == 1 else 0)
        return identify(*frame)

    time.sleep(1)
    monkeypatch.setattr(capture, "_identify", identify_slowly)
    traffic = capture.take()
    datagrams = traffic[stream.flow]
    times = [seen.time for own in datagrams.values() for seen in own.sightings]
    assert max(times + [own.received or 0 for own in datagrams.values()]) < read_at[0]

    first = len(datagrams)
    capture.take(traffic)
    assert len(datagrams) == max(datagrams) - min(datagrams) + 1 > first
