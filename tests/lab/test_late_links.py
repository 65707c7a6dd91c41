"""Ports whose far end is unknown: a link that passes frames late, and a host in a link's place."""

import time

import pytest

from mtipfrr_lab.experiments._broadcasts import Broadcasts
from mtipfrr_lab.testbed._faults import Faults
from support import frames
from support.lab import assert_all_talk, assert_no_crash, ip, mesh_of, ping, start
from support.wire import Wire, copies, unique_frame

pytestmark = pytest.mark.lab

LINK = 0  # of `square`, between the nodes 0 and 1
NEWCOMER = "10.0.0.99"


def set_absent(bed, what, *, absent):
    """`what` is the controller, node 0's control link, or nothing."""
    if what == "controller":
        (bed.controller.kill if absent else bed.controller.start)()
    elif what == "control link":
        # The switch hangs up, or TCP would deliver its news of the ports in the end.
        bed.set_reach(0, *([] if absent else [bed.controller]))


def add_silent_host(bed):
    host = bed.net.addHost("new")
    host.cmd("echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6")
    return host


@pytest.mark.parametrize("absent", ["nothing", "control link", "controller"])
@pytest.mark.parametrize("cable", ["old", "new"])
def test_a_link_that_has_carrier_long_before_it_passes_frames_loops_nothing(cable, absent):
    bed = start("square")
    faults, broadcasts = Faults(bed), Broadcasts(bed)
    assert_all_talk(bed)
    if cable == "old":
        faults.cut(link := LINK)
        bed.wait_ready()
        faults.mend_carrier_only(link)
    else:
        link = faults.add_silent_cable(0, 2)
    time.sleep(6 if cable == "old" else 2.5)  # Long enough to be taken for a host's port.

    def assert_each_broadcast_arrives_once():
        assert broadcasts.take_counts()[1] == 0
        assert broadcasts.unheard(mesh_of(bed).pairs) == []
        assert_all_talk(bed)

    broadcasts.start(100)
    set_absent(bed, absent, absent=True)
    faults.mend(link)
    time.sleep(2)
    assert_each_broadcast_arrives_once()
    set_absent(bed, absent, absent=False)
    assert len(bed.wait_ready()["hosts"]) == 4
    assert_each_broadcast_arrives_once()
    assert_no_crash(bed)


def test_a_host_that_has_never_spoken_hears_broadcasts_and_is_answered_at_once():
    bed = start("square")
    assert_all_talk(bed)
    host = add_silent_host(bed)
    cable = bed.net.addLink(host, bed.switches[0], params1={"ip": f"{NEWCOMER}/8"})
    bed.switches[0].attach(cable.intf2)
    time.sleep(2.5)
    bed.wait_ready()

    bed.controller.set_stopped(True)
    wire = Wire(host)
    Wire(bed.hosts[2]).send(frame := unique_frame(bed.hosts[2].MAC(), frames.BROADCAST))
    assert copies([wire], frame, 1) == [[frame]]
    bed.controller.set_stopped(False)

    # Its only ARP request must be enough.
    host.cmd(f"echo 1 > /proc/sys/net/ipv4/neigh/{cable.intf1}/mcast_solicit")
    host.cmd(f"echo 9000 > /proc/sys/net/ipv4/neigh/{cable.intf1}/retrans_time_ms")
    assert ping(host, bed.hosts[2].IP(), within=5)
    assert_no_crash(bed)


@pytest.mark.parametrize("absent", ["control link", "controller"])
@pytest.mark.parametrize("unplugged", ["before", "meanwhile"])
def test_a_host_that_takes_a_links_port_unseen_is_served(unplugged, absent):
    bed = start("square")
    faults, host = Faults(bed), add_silent_host(bed)
    far_switch, far_end = bed.switches[1], bed.cables[LINK].intf2
    assert far_end.node is far_switch
    assert_all_talk(bed)
    if unplugged == "before":
        faults.cut(LINK)
    bed.wait_ready()

    set_absent(bed, absent, absent=True)
    faults.cut(LINK)
    far_switch.detach(far_end)
    ip(far_switch, f"link set {far_end} netns {host.pid}")
    ip(host, f"address add {NEWCOMER}/8 dev {far_end}", f"link set {far_end} up")
    set_absent(bed, absent, absent=False)

    bed.wait_ready()
    assert ping(host, bed.hosts[2].IP(), within=15)
    assert_no_crash(bed)
