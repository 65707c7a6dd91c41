"""Hosts' VLANs on real Open vSwitch. Two of them have the very same addresses."""

import itertools
import time

import pytest

from mtipfrr_lab.testbed._faults import Faults
from support import frames
from support.lab import assert_no_crash, losing_nothing, ping, problems, start
from support.wire import Wire, unique_frame

pytestmark = pytest.mark.lab

PORTS = {
    "access_ports": "1:1=10, 3:1=10, 1:2=3000, 3:2=3000, 4:1=10",
    "trunk_ports": "2:1=10 3000, 4:1=3000",  # 3000 is also the first of our own tags.
}
MACS = [f"02:aa:00:00:00:0{number}" for number in range(1, 5)]
# For each of those addresses: the place of its host, and the VLAN's tag there.
ENDS = {10: [(0, 0), (1, 10), (2, 0), (3, 0)], 3000: [(4, 0), (1, 3000), (6, 0), (3, 3000)]}


def network(**settings):
    bed = start("square", hosts_per_switch=2, **PORTS, **settings)
    for twin, original in ((4, 0), (6, 2)):
        bed.hosts[twin].setIP(bed.hosts[original].IP())
        for place in (twin, original):
            bed.hosts[place].setMAC(MACS[original])
    wires = [Wire(host) for host in bed.hosts]
    for wire in wires:
        wire.take()
    bed.wait_ready()
    for ends in ENDS.values():
        for mac, (place, tag) in zip(MACS, ends, strict=True):
            wires[place].send(as_at(tag, unique_frame(mac, frames.BROADCAST)))
    bed.wait_until(lambda status: sum(h["mac"] in MACS for h in status["hosts"]) == 8, "hosts")
    bed.wait_ready()
    return bed, wires


def as_at(tag, frame):
    return frames.tagged(frame, 5 << 13 | tag) if tag else frame


def faults_of(wires):
    """Full-size frames go between all pairs and to all, in each VLAN. Returns the (place, tags)
    of the copies that are missing, and of those that are unwanted."""
    due, sent = [], set()
    for ends in ENDS.values():
        members = dict(zip(MACS, ends, strict=True))
        for source, goal in itertools.product(MACS, [*MACS, frames.BROADCAST]):
            if source != goal:
                sent.add(frame := unique_frame(source, goal, 1500))
                place, tag = members[source]
                wires[place].send(as_at(tag, frame))
                hearers = [members[goal]] if goal in members else set(ends) - {members[source]}
                due += [(place, (tag,) * bool(tag), frame) for place, tag in hearers]
                time.sleep(0.002)
    unwanted, deadline = [], time.monotonic() + 2
    while time.monotonic() < deadline:
        deadline = deadline if due else 0
        time.sleep(0.1)
        for place, wire in enumerate(wires):
            for copy in wire.take():
                tags = tuple(frames.tags_in(copy))
                if (plain := copy[:12] + copy[12 + 4 * len(tags) :]) in sent:
                    own = (place, tags, plain)
                    due.remove(own) if own in due else unwanted.append(own)
    return [own[:2] for own in due], [own[:2] for own in unwanted]


def assert_hosts_talk(bed):
    for place in (0, 4):
        assert ping(bed.hosts[place], bed.hosts[2].IP(), "-s", 1472, "-M", "do")


def test_vlans_stay_apart_survive_each_cut_and_need_a_switch_that_sees_two_tags():
    bed, wires = network(lldp_interval=0.3)
    assert faults_of(wires) == ([], [])
    assert_hosts_talk(bed)
    assert bed.controller.status()["condition"] == "ok"

    rules = [switch.dpctl("dump-flows", "--no-stats", "--sort") for switch in bed.switches]
    bed.controller.kill()
    faults = Faults(bed)
    for link in range(4):
        faults.cut(link)
        time.sleep(0.2)
        assert faults_of(wires) == ([], [])
        assert_hosts_talk(bed)
        faults.mend(link)
        time.sleep(0.2)
    bed.controller.start()
    bed.wait_ready()
    assert [s.dpctl("dump-flows", "--no-stats", "--sort") for s in bed.switches] == rules

    stock = bed.switches[1]
    stock.ovs("ovs-vsctl", "remove", "Open_vSwitch", ".", "other_config", "vlan-limit")
    status = bed.wait_until(lambda status: problems(status, "VLAN"), "the report", 10)
    assert problems(status, "VLAN").startswith("switch s2 does not see a tag beneath ours")
    missing, unwanted = faults_of(wires)
    assert (bool(missing), unwanted) == (True, [])
    stock.ovs("ovs-vsctl", "set", "Open_vSwitch", ".", "other_config:vlan-limit=2")
    bed.wait_until(lambda status: status["condition"] == "ok", "the report to go", 10)
    assert faults_of(wires) == ([], [])
    assert_no_crash(bed)


def test_vlans_stay_apart_where_the_controller_routes_each_flow():
    bed, wires = network(mode="restore")
    assert faults_of(wires) == ([], [])
    Faults(bed).cut(0)
    bed.wait_ready()
    assert faults_of(wires) == ([], [])
    assert_hosts_talk(bed)
    assert_no_crash(bed)


def test_a_port_moves_to_another_vlan_by_reload_while_a_flow_loses_nothing():
    bed = start("square", access_ports="s1:eth1=10, s2:eth1=10, s3:s3-eth1=10, 4:1=10")
    mover, stayer, other = (bed.hosts[place] for place in (1, 0, 3))
    with losing_nothing(bed, (0, 2)):
        bed.controller.settings["access_ports"] = "s1:eth1=10, s2:eth1=20, 3:1=10, s4:eth1=20"
        bed.controller.write_settings()
        assert bed.controller.command(["reload"]) == "changed access_ports\n"
        assert ping(mover, other.IP()) and not ping(mover, stayer.IP(), within=1)
    assert "1 s2-eth1" in bed.controller.command(["status"])
    assert_no_crash(bed)
