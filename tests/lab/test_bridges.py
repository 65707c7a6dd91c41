"""A bridge or a bond that is cabled to two of our ports, on real Open vSwitch."""

import time

import pytest

from mtipfrr_lab.testbed._nodes import Bridge, LabSwitch
from mtipfrr_lab.testbed._system import wait_for
from support import frames
from support.lab import assert_no_crash, ip, longest_silence, ping, problems, start
from support.wire import Wire, copies, unique_frame

pytestmark = pytest.mark.lab

BEHIND, MAC = "10.0.0.99", "02:aa:00:00:00:99"


def cable(bed, outsider):
    """To s1 and s3. Returns the outsider's ends, once our ports have opened."""
    links = [bed.net.addLink(outsider, bed.switches[n], params1={"ip": None}) for n in (0, 2)]
    for link in links:
        link.intf2.node.attach(link.intf2)
    bed.wait_ready()
    return [link.intf1 for link in links]


def assert_all_is_well(bed, outsider, interface):
    for host in bed.hosts:
        assert ping(host, BEHIND), host
    assert ping(bed.hosts[0], bed.hosts[2].IP())
    wires = [*map(Wire, bed.hosts), Wire(outsider, interface)]
    wires[1].send(frame := unique_frame(bed.hosts[1].MAC(), frames.BROADCAST))
    assert list(map(len, copies(wires, frame, 4))) == [1, 0, 1, 1, 1]


def test_a_bridge_blocks_a_port_by_spanning_tree_or_else_we_shut_one():
    bed = start("square", lldp_interval=0.3)
    box = bed.net.addHost("box")
    ends = cable(bed, box)
    timers = "forward_delay 200 hello_time 100"  # in hundredths of a second
    ip(box, f"link add name br0 address {MAC} up type bridge stp_state 1 {timers}")
    ip(box, f"address add {BEHIND}/8 dev br0", *(f"link set {end} master br0" for end in ends))

    def states():
        lines = box.cmd("bridge link").splitlines()
        return sorted(line.split(" state ")[1].split()[0] for line in lines)

    wait_for(lambda: states() == ["blocking", "forwarding"], "spanning tree", 15)
    time.sleep(1)
    assert_all_is_well(bed, box, "br0")
    assert "loop" not in bed.controller.log()
    assert bed.controller.status()["condition"] == "ok"

    # With no controller the storm is sure to start.
    bed.controller.set_stopped(True)
    ip(box, "link set br0 type bridge stp_state 0")
    ip(box, *(f"link set {end} {verb}" for end in ends for verb in ("nomaster", "master br0")))
    wire = Wire(bed.hosts[3])
    Wire(bed.hosts[1]).send(frame := unique_frame(bed.hosts[1].MAC(), frames.BROADCAST))
    assert len(copies([wire], frame, 100)[0]) >= 100
    bed.controller.set_stopped(False)
    bed.wait_until(lambda status: problems(status, "loop"), "a port to be shut", 20)
    wait_for(lambda: not copies([wire], frame, 0)[0], "the storm to end", 5)
    assert_all_is_well(bed, box, "br0")
    named = problems(bed.controller.status(), "loop")
    assert named.count("is shut") == 1

    in_use = ends[0] if "s3" in named.partition("is shut")[0] else ends[1]
    ip(box, f"link set {in_use} nomaster")
    bed.wait_until(lambda status: not problems(status, "loop"), "the port to open", 10)
    bed.wait_ready()
    assert ping(box, bed.hosts[0].IP())  # As on any Ethernet, a move shows when the host speaks.
    assert_all_is_well(bed, box, "br0")
    assert_no_crash(bed)


def test_an_active_backup_bond_fails_over():
    """The bond is Open vSwitch's, since a kernel may lack its own."""
    bed = start("square", lldp_interval=0.3)
    server = LabSwitch("server", dpid="99")
    # Linux would speak on the standby leg, which the controller must serve unheard.
    server.cmd("echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6")
    # With a cache, the server itself may drop what the new member receives for up to a second.
    server.boot(Bridge((), "user", None, flow_cache=False, vlans=False))
    first, second = ends = cable(bed, server)
    own = ["fail_mode=standalone", f"other_config:hwaddr={MAC}"]
    server.ovs("ovs-vsctl", "set", "Bridge", "server", *own)
    server.ovs("ovs-vsctl", "add-bond", "server", "bond", *ends, "bond_mode=active-backup")
    # Linux sees the members' frames too, and must not answer them.
    ip(server, *(f"link set {end} arp off" for end in ends))
    ip(server, "link set server up", f"address add {BEHIND}/8 dev server")

    def choose(end):
        server.appctl("bond/set-active-member", "bond", end.name)

    def unplug(end):
        ip(end.link.intf2.node, f"link set {end.link.intf2} down")

    choose(first)
    assert_all_is_well(bed, server, "server")
    for change, home in ((lambda: choose(second), "s3"), (lambda: unplug(second), "s1")):
        assert longest_silence(bed.hosts[1], [BEHIND], change) < 1
        assert [h["switch"] for h in bed.controller.status()["hosts"] if h["mac"] == MAC] == [home]
        assert_all_is_well(bed, server, "server")
    assert "loop" not in bed.controller.log()
    assert_no_crash(bed)
