"""What real switches flood, and the meters that limit it."""

import time

import pytest

from support import frames
from support.lab import assert_no_crash, start
from support.wire import Wire, copies, unique_frame

pytestmark = pytest.mark.lab

RATE = 100


def test_announcements_reach_all_and_storm_rate_holds_with_or_without_a_controller():
    bed = start("square", port_limits=f"1:1 storm_rate={RATE}")
    wires, macs = [*map(Wire, bed.hosts)], [host.MAC() for host in bed.hosts]

    def announce(place):
        own = bed.hosts[place]
        wires[place].send(frame := frames.arp_request(own.MAC(), own.IP(), own.IP()))
        assert [len(seen) for seen in copies(wires, frame, 3)] == [n != place for n in range(4)]

    def assert_limited():
        """h1's broadcasts are. Its unicasts are not, and nor are h2's broadcasts."""
        kinds = [(0, frames.BROADCAST), (0, macs[2]), (1, frames.BROADCAST)]
        kinds = [(wires[place], unique_frame(macs[place], goal)) for place, goal in kinds]
        began = time.monotonic()
        for _ in range(6 * RATE):
            for wire, frame in kinds:
                wire.send(frame)
            time.sleep(0.25 / RATE)
        time.sleep(0.2)
        seen, seconds = wires[2].take(), time.monotonic() - began
        limited, *others = (seen.count(frame) for _, frame in kinds)
        assert RATE <= limited <= RATE * (seconds + 1)  # A second's worth may come as a burst.
        assert others == [6 * RATE] * 2

    def installed():
        return [
            (switch.dpctl("dump-meters"), switch.dpctl("dump-flows", "--no-stats", "--sort"))
            for switch in bed.switches
        ]

    for place in range(4):
        announce(place)
    assert bed.wait_ready()["condition"] == "ok"

    before = installed()
    bed.controller.kill()
    for place in range(4):
        announce(place)
    assert_limited()

    bed.controller.start()
    assert [switch["changes_sent"] for switch in bed.wait_ready()["switches"]] == [0] * 4
    assert installed() == before
    assert_limited()
    assert_no_crash(bed)
