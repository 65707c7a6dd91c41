"""Hosts that come, go and misbehave, on real Open vSwitch."""

import subprocess

import pytest

from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._system import wait_for
from mtipfrr_lab.testbed._testbed import installed_path
from support import frames
from support.lab import assert_no_crash, ping, popen, python_on, start

pytestmark = pytest.mark.lab

RAW_SOCKET = """
    import os, socket, sys
    raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
    raw.bind((sys.argv[1], 0))
"""
SEND = RAW_SOCKET + "    for frame in sys.argv[2:]: raw.send(bytes.fromhex(frame))"
CATCH = f"""{RAW_SOCKET}
    print("listening")
    while bytes.fromhex(sys.argv[2]) not in (frame := raw.recv(2000)): pass
    print(frame.hex())
"""
COUNT = f"""{RAW_SOCKET}
    import select, time
    print("listening")
    copies, end = 0, time.monotonic() + 20
    while select.select([raw], [], [], max(0, end - time.monotonic()))[0]:
        if bytes.fromhex(sys.argv[2]) in raw.recv(2000):
            copies, end = copies + 1, min(end, time.monotonic() + 1)
    print(copies)
"""
FLOOD = f"""{RAW_SOCKET}
    import time
    while True:
        for _ in range(20):
            raw.send(b"\\xff" * 6 + b"\\x06" + os.urandom(5) + b"\\x08\\x06" + bytes(46))
        time.sleep(0.002)
"""


def send(host, *packets):
    assert python_on(host, SEND, host.defaultIntf(), *(p.hex() for p in packets)).wait() == 0


def catch(host, pattern):
    """Returns a function that waits for the first frame that holds `pattern`."""
    process = python_on(host, CATCH, host.defaultIntf(), pattern.hex())
    assert process.stdout.readline() == "listening\n"
    return lambda: bytes.fromhex(process.communicate(timeout=10)[0])


def plug_in(bed, host, switch):
    link = bed.net.addLink(host, switch, params1={"ip": None})
    switch.attach(link.intf2)
    return link.intf1


@pytest.mark.parametrize("mode", ["protect", "restore"])
def test_hosts_share_a_switch_arrive_late_move_and_age_out(mode):
    bed = start("square", mode=mode, hosts_per_switch=2, host_timeout=3)
    first, neighbour = bed.hosts[0], bed.hosts[4]
    assert ping(first, neighbour.IP())

    late = bed.net.addHost("late")
    for switch in bed.switches[1:3]:
        interface = plug_in(bed, late, switch)
        late.cmd(f"echo 1 > /proc/sys/net/ipv6/conf/{interface}/disable_ipv6")
        interface.setMAC("02:00:00:00:00:63")
        interface.setIP("10.0.0.99/8")
        # At the first switch it has never spoken; from the second it speaks first.
        assert ping(first, "10.0.0.99") if switch is bed.switches[1] else ping(late, first.IP())
        places = [h["switch"] for h in bed.controller.status()["hosts"] if h["mac"].endswith("63")]
        assert places == [switch.name]
        late.cmd(f"ip address flush dev {interface}")  # Its old port stays up.

    bed.wait_until(
        lambda status: not any(h["mac"].endswith("63") for h in status["hosts"]), "ageing"
    )
    assert ping(first, bed.hosts[2].IP())
    assert_no_crash(bed)


@pytest.mark.parametrize("mode", ["protect", "reactive"])
def test_dhcp_and_ipv6_work(mode):
    bed = start("square", mode=mode)
    server, client = bed.hosts[0], bed.hosts[2]
    options = ["--conf-file=/dev/null", "--port=0", "--no-ping", "--leasefile-ro", "--no-daemon"]
    popen(
        server, "dnsmasq", *options, "--dhcp-range=10.0.0.77,10.0.0.77", stderr=subprocess.DEVNULL
    )
    client.cmd(f"ip address flush dev {client.defaultIntf()} scope global")
    ask = [
        "busybox",
        "udhcpc",
        "-fqn",
        "-t",
        10,
        "-T",
        1,
        "-s",
        "/bin/true",
        "-i",
        client.defaultIntf(),
    ]
    assert "lease of 10.0.0.77" in popen(client, *ask, stderr=subprocess.STDOUT).communicate()[0]
    client.setIP("10.0.0.77/8")
    assert ping(bed.hosts[1], "10.0.0.77")

    for number, host in enumerate((server, client), 1):
        host.cmd(f"ip address add fd00::{number}/64 dev {host.defaultIntf()} nodad")
    assert ping(server, "fd00::2", "-s", 1452)


def test_tagged_truncated_and_replayed_frames_are_refused():
    bed = start("square", lldp_interval=0.2)
    one, other = bed.hosts[0], bed.hosts[2]
    for host in (one, other):  # Silent hosts get probes, as their ports might be links.
        host.cmd("echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6")
        host.cmd(
            f"ip link set {host.defaultIntf()} down; sleep 0.2; ip link set {host.defaultIntf()} up"
        )
    probes = [catch(host, b"dpid:")() for host in (one, other)]
    assert ping(one, other.IP())
    send(one, probes[1], probes[1][:-3] + bytes(3), *(probes[1][:n] for n in range(14, 99, 3)))
    send(other, probes[0])

    question = frames.arp_request(one.MAC(), one.IP(), other.IP())
    send(one, *(question[:length] for length in range(14, len(question))))
    plain = frames.ethernet(one.MAC(), other.MAC(), 0x9000, b"marker" * 9)
    received = catch(other, b"marker")
    forged = [frames.tagged(plain + b"!", vlan_id) for vlan_id in (7, 3000, 3001, 3500, 3501)]
    send(one, *forged, plain)
    assert received() == plain

    for refusal in ("forged or replayed LLDP", "VLAN-tagged frame"):
        wait_for(lambda text=refusal: text in bed.controller.log(), refusal, 5)
    assert bed.wait_ready()["silent_ports"] == []
    assert_no_crash(bed)


def test_a_flood_of_new_addresses_does_not_stop_recovery():
    # The controller shares its cores with the flood, and must be faster than the limit.
    bed = start("square", mode="restore", packet_in_rate=100)
    assert ping(bed.hosts[0], bed.hosts[2].IP())
    flood = python_on(bed.hosts[1], FLOOD, bed.hosts[1].defaultIntf())
    bed.wait_until(lambda status: status["muted_ports"] == ["s2 port 1"], "the port to be muted")
    Faults(bed).cut(2)
    assert ping(bed.hosts[0], bed.hosts[2].IP())
    status = bed.wait_ready()
    assert flood.poll() is None
    assert len(status["hosts"]) <= 3 + 64
    assert len(bed.controller.log().splitlines()) < 200
    assert_no_crash(bed)


@pytest.mark.parametrize("slow", [False, True], ids=["at once", "one end first"])
def test_a_cable_that_is_added_at_run_time_is_found_and_loops_nothing(slow):
    bed = start("square")
    assert ping(bed.hosts[0], bed.hosts[2].IP())
    one, other = bed.switches[0], bed.switches[2]
    cable = bed.net.addLink(one, other)
    if slow:  # The first port is taken for a host's, and hears the far switch's own IPv6 frames.
        one.attach(cable.intf1)
        other.cmd(f"ping -c 3 -i 0.5 -W 0.5 ff02::2%{cable.intf2}")
    bed.follow_mininet()
    other.cmd(f"ping -c 3 -i 0.5 -W 0.5 ff02::2%{cable.intf2}")
    assert "inet6 fe80" in other.cmd(f"ip address show {cable.intf2}")
    status = bed.wait_ready()
    assert len(status["links"]) == 5
    assert {host["mac"] for host in status["hosts"]} <= {host.MAC() for host in bed.hosts}

    listener = python_on(bed.hosts[1], COUNT, bed.hosts[1].defaultIntf(), b"once".hex())
    assert listener.stdout.readline() == "listening\n"
    send(bed.hosts[0], frames.ethernet(bed.hosts[0].MAC(), "ff:ff:ff:ff:ff:ff", 0x9000, b"once"))
    assert listener.stdout.readline() == "1\n"
    assert installed_path(bed, 0, 2)[0] == [0, 2]
    assert_no_crash(bed)
