"""BFD that the controller sets, and BFD that others do, on real Open vSwitch."""

import os
import signal
import time

import pytest

from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._system import run, wait_for
from support.commands import command
from support.graphs import network_of
from support.lab import assert_no_crash, losing_nothing, ping, popen, problems, start

pytestmark = pytest.mark.lab

INTERVAL = 300  # ms; a busy machine would miss a shorter one
SQUARE_WITH_TAIL = network_of((0, 1), (1, 2), (2, 3), (3, 0), (3, 4))
BIRD = """
router id {own};
protocol device {{ }}
protocol bfd {{ interface "*" {{ interval 300 ms; }}; neighbor {other}; }}
"""


def ports_with_bfd(bed):
    """(node, port number), by the switches' own databases."""
    words = ("ovs-vsctl", "--bare", "--columns=ofport", "find", "Interface", "bfd:enable=true")
    return {
        (n, int(port)) for n, own in enumerate(bed.switches) for port in own.ovs(*words).split()
    }


def link_ports(bed):
    return {end for link in bed.live_links() for end in bed.ports[link].items()}


def reload(bed, **settings):
    bed.controller.settings.update(settings)
    bed.controller.write_settings()
    bed.controller.ask("reload")
    return bed.wait_ready()


def set_by_hand(bed, link, node):
    interface = bed.switches[node].intfs[bed.ports[link][node]]
    bed.switches[node].ovs("ovs-vsctl", "set", "Interface", interface, "bfd:enable=true")


@pytest.mark.parametrize("mode", ["protect", "restore"])
def test_turning_it_on_adding_a_cable_and_turning_it_off_lose_nothing(mode):
    bed = start(SQUARE_WITH_TAIL, mode=mode)
    with losing_nothing(bed, (0, 2), (4, 1), mbit=0.5):
        status = reload(bed, bfd=INTERVAL)
        assert ports_with_bfd(bed) == link_ports(bed)
        assert {k["silent_fault"]["noticed_by"] for k in status["links"]} == {"bfd"}
        bed.add_cable(0, 2)
        bed.wait_ready()
        assert ports_with_bfd(bed) == link_ports(bed)
        status = reload(bed, bfd=0)
    assert ports_with_bfd(bed) == set()
    assert (status["totals"]["link_failures"], status["condition"]) == (0, "ok")
    assert_no_crash(bed)


def test_a_port_gives_way_when_its_far_end_is_replaced_and_gets_bfd_again():
    bed = start("square", bfd=INTERVAL)
    node, port = min(bed.ports[0].items())
    interface = bed.switches[node].intfs[port]
    Faults(bed).cut(0, "down")
    bed.wait_ready()
    with losing_nothing(bed, (0, 1), mbit=0.5):
        bed.switches[node].ovs("ovs-vsctl", "clear", "Interface", interface, "bfd", "external_ids")
        for end, number in bed.ports[0].items():
            bed.switches[end].set_port(number, up=True)
        bed.dead_links.clear()
        bed.wait_ready()
    assert ports_with_bfd(bed) == link_ports(bed)


def test_the_operators_bfd_harms_only_its_link_and_outlasts_remove_rules():
    bed = start("square", bfd=0)
    node, port = min(bed.ports[0].items())
    set_by_hand(bed, 0, node)
    bed.dead_links.add(0)
    bed.wait_ready()
    reload(bed, bfd=INTERVAL)
    with losing_nothing(bed, (0, 1), mbit=0.5):
        time.sleep(6)  # until the other end is no link's any more, and hears the hellos
    status = bed.controller.status()
    assert (status["totals"]["link_failures"], len(status["hosts"])) == (1, 4)
    assert command("mtipfrr-controller", "remove-rules").returncode == 0
    assert ports_with_bfd(bed) == {(node, port)}


def test_routers_run_their_own_bfd_across_ours():
    bed = start("square", bfd=INTERVAL)
    routers = bed.hosts[0], bed.hosts[2]
    for own, other in (routers, routers[::-1]):
        (config := SCRATCH / f"{own}.conf").write_text(BIRD.format(own=own.IP(), other=other.IP()))
        popen(own, "bird", "-f", "-c", config, "-s", SCRATCH / f"{own}.socket")

    def sessions():
        socket = SCRATCH / f"{routers[0]}.socket"
        return run(["birdc", "-s", socket, "show bfd sessions"]) if socket.exists() else ""

    wait_for(lambda: " Up " in sessions(), "the routers' session", 20)
    before = sessions()  # with the time since which it is up, to within a few ms
    with losing_nothing(bed, (0, 2), mbit=0.5):
        time.sleep(4)
    assert sessions().split(" Up ")[1].split(".")[0] == before.split(" Up ")[1].split(".")[0]
    assert bed.controller.status()["totals"]["link_failures"] == 0


def test_a_database_that_is_silent_absent_or_refusing_is_named_and_costs_nothing():
    bed = start(SQUARE_WITH_TAIL)
    silent, absent, _, refusing, _ = bed.switches
    os.kill(int((silent.directory / "ovsdb-server.pid").read_text()), signal.SIGSTOP)
    absent.appctl("-t", "ovsdb-server", "ovsdb-server/remove-remote", "ptcp:6640")
    # As another server's backup, a database can only be read.
    refusing.appctl("-t", "ovsdb-server", "ovsdb-server/set-active-ovsdb-server", "unix:none")
    refusing.appctl("-t", "ovsdb-server", "ovsdb-server/connect-active-ovsdb-server")
    with losing_nothing(bed, (0, 2), (4, 1), mbit=0.5):
        status = reload(bed, bfd=INTERVAL)
    named = problems(status, "database")
    assert "has not answered" in named and "cannot be reached" in named
    assert "refuses" in problems(status, "BFD")
    assert (status["condition"], status["totals"]["link_failures"]) == ("degraded", 0)
    assert ping(bed.hosts[4], bed.hosts[2].IP())
