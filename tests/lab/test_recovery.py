"""The main job, on real Open vSwitch, under the real ryu-manager."""

import itertools
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from mtipfrr.control._settings import MODES
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._system import wait_for
from mtipfrr_lab.testbed._testbed import installed_path
from support.commands import command
from support.lab import assert_no_crash, lab, light_run, ping, python_on, start

pytestmark = pytest.mark.lab

SINK = """
    import socket
    server = socket.create_server(("", 9000))
    print("listening")
    connection, total = server.accept()[0], 0
    while data := connection.recv(1 << 16):
        total += len(data)
    print(total)
"""
# Sends a megabyte for each line that it reads, and answers once all of it is acknowledged.
SOURCE = """
    import fcntl, socket, sys, termios, time
    connection = socket.create_connection((sys.argv[1], 9000), timeout=30)
    for line in sys.stdin:
        connection.sendall(bytes(1_000_000))
        deadline = time.monotonic() + 30
        while any(fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4))):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        print(connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG))
"""


def test_the_demo_runs_table_7_2_in_all_modes():
    done = command("mtipfrr-lab", "demo", "--repeat=1", "--framework=ryu", "-o", "/dev/shm/out")
    assert done.returncode == 0, done.stderr
    row = next(line for line in done.stdout.splitlines() if line.startswith("24-30"))
    assert row.count("/") == 10
    assert "41.1 / 27 / 8" in row
    assert done.stdout.count("6/6") == 3


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_every_mode_recovers_on_a_path_that_avoids_the_failure(framework):
    results = lab("run", "square", "--framework", framework, "--mode", ",".join(MODES), "--rate=4")
    assert framework in results["versions"]
    assert [trial["mode"] for trial in results["trials"]] == [m for m in MODES for _ in range(2)]
    for trial in results["trials"]:
        assert trial["recovered"]
        assert trial["gap_ms"] > 0 < trial["port_status_ms"]
        assert trial["lost_replanning"] == trial["lost_on_return"] == trial["looped"] == 0
        hop = tuple(trial["failed"].split("-"))
        assert hop in itertools.pairwise(trial["path_before"])
        assert hop not in itertools.pairwise(trial["path"])
        assert (trial["path"][0], trial["path"][-1]) == ("1", "3")
        assert trial["path_replanned"] == ["1", "2", "3"]


# reactive has the rules of restore
@pytest.mark.parametrize(("topo", "mode"), [("sprintus", "protect"), ("grid:3", "restore")])
def test_all_pairs_ping_and_full_size_tcp_goes_on_through_failures(topo, mode):
    bed = start(topo, mode=mode)
    with ThreadPoolExecutor(4) as pool:
        pairs = list(itertools.permutations(bed.hosts, 2))
        assert sum(pool.map(lambda pair: ping(pair[0], pair[1].IP()), pairs)) == len(pairs)

    sink = python_on(bed.hosts[-1], SINK)
    assert sink.stdout.readline() == "listening\n"
    source = python_on(bed.hosts[0], SOURCE, bed.hosts[-1].IP(), stdin=subprocess.PIPE)
    faults = Faults(bed)
    for fail in (
        lambda nodes, links: None,
        lambda nodes, links: faults.cut(links[1]),
        lambda nodes, links: faults.power_off(nodes[-3], first=links),
    ):
        bed.wait_ready()
        path = installed_path(bed, 0, -1)
        print("go", file=source.stdin, flush=True)
        time.sleep(0.02)
        fail(*path)
        assert int(source.stdout.readline()) >= 1448
        assert ping(bed.hosts[0], bed.hosts[-1].IP(), "-s", 1472, "-M", "do")
    source.stdin.close()
    assert sink.stdout.readline() == "3000000\n"
    assert_no_crash(bed)


def test_a_failed_switch_is_avoided():
    (trial,) = light_run("square", "--fail", "4")["trials"]
    assert (trial["kind"], trial["recovered"], trial["path"]) == ("switch", True, ["1", "2", "3"])


def test_a_cut_bridge_is_not_recovered_and_has_no_gap():
    results = lab("run", "barbell", "--src=A", "--dst=F", "--fail=C-D", "--fail=D-E", "--rate=4")
    bridge, doubled = results["trials"]
    assert (bridge["recovered"], bridge["recoverable"], bridge["gap_ms"]) == (False, False, None)
    assert bridge["lost"] > 40
    # The weights reached the controller, and the second cable took over from the first.
    assert doubled["affected"]
    assert doubled["path_replanned"] == ["A", "C", "D", "E", "F"]


def test_a_broadcast_makes_no_storm():
    bed = start("square")

    def frames_on_links():
        return sum(
            int(bed.switches[node].cmd(f"grep eth{port}: /proc/net/dev").split()[2])
            for ends in bed.ports
            for node, port in ends.items()
        )

    def sent_by_hosts():
        return sum(int(host.cmd("grep eth0: /proc/net/dev").split()[10]) for host in bed.hosts)

    sent, before, began = sent_by_hosts(), frames_on_links(), time.monotonic()
    assert not ping(bed.hosts[0], "10.0.0.99", within=2)
    wait_for(lambda: bed.controller.status()["hosts"], "the asker to be known", 5)
    lldp_frames = 16 * (time.monotonic() - began + 2)  # A mirrored probe crosses its link twice.
    tree_links = 3
    assert frames_on_links() - before <= lldp_frames + tree_links * (sent_by_hosts() - sent)
