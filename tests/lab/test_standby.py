"""A pair of controllers, on real Open vSwitch."""

import time

import pytest

from mtipfrr_lab.scripting._measure import Window, measure
from mtipfrr_lab.testbed._capture import Capture
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._system import wait_for
from mtipfrr_lab.testbed._testbed import installed_path
from mtipfrr_lab.testbed._traffic import Mesh, Stream
from support.lab import DIAMOND, assert_no_crash, boot, losing_nothing, start

pytestmark = pytest.mark.lab

READY = {"role": "standby", "partner_heard": True, "switches": 4}


def wait_for_both(bed):
    bed.wait_ready()
    wait_for(lambda: (bed.standby.status() or {}).get("pair") == READY, "the standby")
    return bed.wait_until(lambda status: status["condition"] == "ok", "the standby to be heard")


def changes_sent(status):
    return sum(switch["changes_sent"] for switch in status["switches"])


def hears_a_rival(controller):
    status = controller.status()
    return status and any(p["kind"] == "another controller" for p in status["problems"])


def test_a_cut_just_after_the_masters_death_costs_only_the_cut_and_protection_returns():
    bed = start(DIAMOND, standby=True)
    mesh, faults = Mesh(bed), Faults(bed)
    assert mesh.unreachable(mesh.pairs, timeout=10) == []
    wait_for_both(bed)
    capture, stream, link = Capture(bed), Stream(bed, 0, 2, 2), installed_path(bed, 0, 2)[1][-1]
    began = time.time()
    time.sleep(0.5)
    bed.controller.kill()
    cut_at = time.time()
    faults.cut(link)
    routes = bed.switches[0].dpctl("dump-groups")
    assert bed.standby.status()["pair"]["role"] == "standby"
    bed.wait_for_takeover()
    assert bed.wait_ready()["protected"]
    assert bed.switches[0].dpctl("dump-groups") != routes
    ended = time.time()
    time.sleep(0.3)
    found = measure(capture.take()[stream.flow], Window(began, cut_at, ended, ended), [link])
    assert (found.recovered, found.lost_replanning, found.looped) == (True, 0, 0)
    # All that is lost was sent before the standby could have done anything.
    assert all(-100 < sent < 500 for sent, received in found.series if received is None)

    bed.controller.kill()
    faults.cut(installed_path(bed, 0, 2)[1][0])
    assert mesh.unreachable([(0, 2), (2, 0)], timeout=5) == []
    assert_no_crash(bed)


def test_a_stopped_master_is_replaced_with_no_change_and_wakes_as_the_standby():
    bed = start(DIAMOND, "os-ken", standby=True)
    with losing_nothing(bed, (0, 2)):
        wait_for_both(bed)
        sleeper = bed.controller
        sleeper.set_stopped(True)
        bed.wait_for_takeover()
        assert changes_sent(bed.wait_ready()) == 0
        Faults(bed).cut(4)  # The sleeper will wake to news of this, and the flow does not use it.
        bed.wait_ready()
        sleeper.set_stopped(False)
        status = bed.wait_until(lambda status: status["pair"]["partner_heard"], "the standby")
    assert (bed.standby, sleeper.status()["pair"]["role"]) == (sleeper, "standby")
    assert (status["protected"], status["totals"]["damaged_rules"]) == (True, 0)
    assert " -> S2 " not in sleeper.log() and "Traceback" not in sleeper.log()


def test_controllers_that_each_reach_only_some_switches_lose_nothing():
    bed = start("square", standby=True)
    with losing_nothing(bed, (0, 2)):
        wait_for_both(bed)
        first, second = bed.controller, bed.standby
        bed.set_reach(0, first)
        bed.set_reach(2, second)
        bed.set_reach(3, second)
        time.sleep(2.5)
        status = first.status()
        assert [switch["frozen"] for switch in status["switches"]] == [False, False, True, True]
        assert (status["pair"]["role"], second.status()["pair"]["role"]) == ("master", "standby")

        bed.set_reach(1, first)  # Now they share none.
        wait_for(lambda: hears_a_rival(first) and hears_a_rival(second), "both to say so")
        for node in range(4):
            bed.set_reach(node, first, second)
        assert changes_sent(wait_for_both(bed)) == 0
    assert (bed.controller, "knows of a later master" in first.log()) == (second, True)


def test_two_controllers_that_are_no_pair_say_so():
    # They undo each other's rules, so there is no waiting for the network to be ready.
    bed = boot("square", standby=True, paired=False)
    wait_for(lambda: hears_a_rival(bed.controller) and hears_a_rival(bed.standby), "both to say so")
    assert "another controller's probes reach" in bed.controller.log()
