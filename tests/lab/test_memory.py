"""What the controller must not forget or guess when it, or its control network, has been away."""

import time
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest

from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._testbed import installed_path
from support.lab import DIAMOND, assert_all_talk, assert_no_crash, losing_nothing, start

pytestmark = pytest.mark.lab

restarted_or_replaced = pytest.mark.parametrize(
    "standby", [False, True], ids=["restart", "standby"]
)


def replace_controller(bed):
    """By a restart, or by the standby if there is one. Returns the successor's settled status."""
    if bed.standby:
        bed.wait_until(lambda status: status["pair"]["partner_heard"], "the standby")
    master = bed.controller
    master.kill()
    if bed.standby:
        bed.wait_for_takeover()
    master.start()
    return bed.wait_ready()


def losses(status):
    return (
        [switch["name"] for switch in status["lost_switches"]],
        sorted(link["id"] for link in status["failed_links"]),
        [host["mac"] for host in status["unreachable"]],
    )


def test_switches_that_stay_away_after_an_outage_of_the_control_network_keep_their_traffic():
    bed = start("ring:6")
    faults = Faults(bed)
    with losing_nothing(bed, (0, 4), (5, 2), mbit=0.5):
        for node in range(6):
            faults.set_control_link(node, up=False)
        time.sleep(12)
        for node in range(4):
            faults.set_control_link(node, up=True)
        time.sleep(20)
    assert_all_talk(bed)
    status = bed.controller.status()
    assert [switch["frozen"] for switch in status["switches"]] == [False] * 4 + [True] * 2
    assert (status["condition"], losses(status)) == ("degraded", ([], [], []))

    for node in (4, 5):
        faults.set_control_link(node, up=True)
    assert bed.wait_ready()["condition"] == "ok"
    assert_no_crash(bed)


def test_a_new_controller_calls_no_outage_for_a_switch_that_it_cannot_reach_and_that_forwards():
    bed = start("barbell")
    with losing_nothing(bed, (0, 3), (4, 2), mbit=0.5):
        Faults(bed).set_control_link(2, up=False)  # All traffic between the halves crosses it.
        bed.controller.restart()
        bed.wait_until(lambda status: len(status["links"]) >= 5, "the other switches")
        time.sleep(20)  # until it has stopped waiting for that one
    status = bed.controller.status()
    assert (status["condition"], status["unreachable"]) == ("degraded", [])
    assert_no_crash(bed)


@restarted_or_replaced
def test_an_outage_is_remembered_until_it_is_forgotten(standby):
    bed = start(DIAMOND, standby=standby)
    faults = Faults(bed)
    assert_all_talk(bed)
    faults.cut(4)
    faults.power_off(2)
    bed.wait_until(lambda status: status["lost_switches"], "the switch to be missed")
    before = bed.wait_ready()
    switches, links, hosts = losses(before)
    assert (switches, len(links), hosts) == (["s3"], 3, [bed.hosts[2].MAC()])

    after = replace_controller(bed)
    assert (after["condition"], losses(after)) == ("outage", losses(before))
    assert len(after["backup_topologies"]) == after["topologies"]
    if not standby:  # Only the first of a pair serves a page.
        with pytest.raises(HTTPError, match="503"):
            urlopen("http://127.0.0.1:8653/health/network", timeout=20)

    bed.controller.ask("forget", "s3")
    forgotten = losses(bed.wait_ready())
    assert forgotten == ([], ["2:4-4:4"], [])
    assert losses(replace_controller(bed)) == forgotten
    assert_no_crash(bed)


@restarted_or_replaced
def test_a_drain_outlives_its_switch_and_an_undrain_outlives_old_notes(standby):
    bed = start("square", standby=standby)
    faults = Faults(bed)
    assert_all_talk(bed)
    bed.controller.ask("drain", "s4")
    faults.power_off(3)
    bed.wait_ready()
    replace_controller(bed)
    faults.power_on(3)
    assert bed.wait_ready()["drained"] == ["s4"]
    assert installed_path(bed, 0, 2)[0] == [0, 1, 2]

    # These two keep their notes of the drain, and are the first that the next controller meets.
    away, others = (0, 3), (1, 2)
    controllers = [own for own in (bed.controller, bed.standby) if own]
    for node in away:
        bed.set_reach(node)
    bed.wait_until(lambda status: sum(s["connected"] for s in status["switches"]) == 2, "two to go")
    bed.controller.ask("undrain", "s4")
    for own in controllers:
        own.kill()
    for node in others:
        bed.set_reach(node)
    for own in controllers:
        own.start()
    for own in controllers:
        own.wait_until_listening()
    for node in (*away, *others):
        bed.set_reach(node, *controllers)
        time.sleep(0.5)
    assert bed.wait_ready()["drained"] == []
    assert_all_talk(bed)
    assert replace_controller(bed)["drained"] == []
    assert_no_crash(bed)
