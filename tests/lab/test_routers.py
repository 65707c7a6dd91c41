"""Two real routers on host ports: keepalived for VRRP, and BIRD for OSPF."""

import re
import time
from ipaddress import ip_network

import pytest

from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._system import run, wait_for
from support import frames
from support.lab import assert_no_crash, longest_silence, ping, popen, start
from support.wire import Wire

pytestmark = pytest.mark.lab

# The first moves with its MAC address, as the standard has it. The second moves alone.
VIRTUAL = {"10.0.0.254": "use_vmac", "10.0.0.253": ""}
DEAD_INTERVAL = 3  # seconds, of OSPF. That of VRRP is half of it.
VRRP = """
vrrp_instance group{number} {{
    version 3
    interface {interface}
    virtual_router_id {number}
    priority {priority}
    advert_int 0.5
    {option}
    virtual_ipaddress {{
        {address}/32
    }}
}}
"""
OSPF = """
router id {address};
log stderr all;
protocol device {{ }}
protocol ospf {{
    debug {{ events }};
    area 0 {{ interface "{interface}" {{ hello 1; wait 2; retransmit 2; dead {dead}; }}; }};
}}
"""


class Router:
    def __init__(self, host, priority):
        self.host, self._folder = host, SCRATCH / host.name
        self._folder.mkdir()
        own = {"interface": host.defaultIntf(), "priority": priority}
        groups = [
            VRRP.format(number=number, address=address, option=option, **own)
            for number, (address, option) in enumerate(VIRTUAL.items(), 1)
        ]
        (self._folder / "keepalived.conf").write_text("".join(groups))
        (self._folder / "bird.conf").write_text(
            OSPF.format(address=host.IP(), dead=DEAD_INTERVAL, **own)
        )
        self._start("bird", "-f", "-c", "bird.conf", "-s", "bird.socket")
        self.start_vrrp()

    def _start(self, *words):
        with open(self._folder / "log", "a") as log:
            return popen(self.host, *words, stderr=log, cwd=self._folder)

    def start_vrrp(self):
        names = {"use-file": "keepalived.conf", "pid": "parent.pid", "vrrp_pid": "vrrp.pid"}
        files = [f"--{flag}={self._folder / name}" for flag, name in names.items()]
        flags = ["--dont-fork", "--log-console", "--no-syslog", "--vrrp"]
        self.vrrp = self._start("keepalived", *flags, *files)

    def changes(self):
        log = (self._folder / "log").read_text()
        return re.findall(r"Entering \w+ STATE|Neighbor .* changed state .*", log)

    def holds(self):
        addresses = self.host.cmd("ip -brief address")
        return [address for address in VIRTUAL if f"{address}/" in addresses]

    def is_adjacent(self):
        return "Full/" in run(["birdc", "-s", self._folder / "bird.socket", "show ospf neighbors"])


def wait_for_master(master, backup):
    wait_for(lambda: (master.holds(), backup.holds()) == ([*VIRTUAL], []), "one master", 15)


def test_routers_keep_their_master_and_adjacency_and_the_virtual_address_is_followed():
    bed = start("square")
    client, faults = bed.hosts[0], Faults(bed)
    assert ping(client, bed.hosts[2].IP())  # Only a controller opens a port that has been silent.
    routers = master, backup = Router(bed.hosts[1], 250), Router(bed.hosts[3], 240)
    wait_for_master(master, backup)
    wait_for(lambda: master.is_adjacent() and backup.is_adjacent(), "the adjacency", 20)
    history = [router.changes() for router in routers]
    assert all("to Full" in "".join(own) and "STATE" in "".join(own) for own in history)

    def assert_undisturbed():
        assert [router.changes() for router in routers] == history
        assert all(ping(client, address) for address in VIRTUAL)

    # The tree lacks at most one of these two links.
    bed.controller.kill()
    faults.cut(0)
    time.sleep(DEAD_INTERVAL + 0.5)
    assert_undisturbed()
    faults.mend(0)
    bed.controller.start()
    bed.wait_ready()
    faults.cut(1)
    bed.wait_ready()
    assert_undisturbed()

    scanner, listener = Wire(master.host), Wire(client)
    scan = [
        frames.arp_request(master.host.MAC(), master.host.IP(), str(address))
        for address in ip_network("10.0.4.0/22").hosts()
    ]
    for question in scan * 2:
        scanner.send(question)
        time.sleep(DEAD_INTERVAL / len(scan) / 2)
    assert_undisturbed()
    assert set(listener.take()) >= set(scan)
    assert "packet_in_rate" not in bed.controller.log()

    def resign():  # Its port stays up, so only the backup's frames tell of the move.
        master.vrrp.terminate()
        wait_for_master(backup, master)

    def come_back():
        master.vrrp.wait()
        master.start_vrrp()
        wait_for_master(master, backup)

    def lose_power():
        faults.power_off(1)
        wait_for_master(backup, master)

    silences = [
        longest_silence(client, VIRTUAL, change) for change in (resign, come_back, lose_power)
    ]
    assert max(silences[:2]) < 1
    assert silences[2] < DEAD_INTERVAL / 2 + 1
    assert_no_crash(bed)
