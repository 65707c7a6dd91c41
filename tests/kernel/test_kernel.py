"""Open vSwitch's kernel datapath, and netem. `./run test-kernel` runs these under QEMU.

Everything is slow there, so they judge behaviour and use few networks.
"""

import json
import re
import sys
from pathlib import Path

from pytest import approx

from mtipfrr_lab import Lab
from mtipfrr_lab.cli._main import main

NAMED_TOPO = Path(__file__).parents[1] / "planner/cases/named_topo.py"
UNHURRIED = {"lldp_interval": 4, "plan_deadline": 600}
MBIT = 0.05


def test_every_mode_recovers_and_a_detour_turns_back(tmp_path):
    flags = ["square", "--mode=protect,restore,reactive", "--fail=4-3", f"--rate={MBIT}"]
    flags += [f"--set={name}={value}" for name, value in UNHURRIED.items()]
    assert main(["run", *flags, f"--output={tmp_path}"]) == 0
    results = json.loads(next(tmp_path.glob("*.json")).read_text())
    assert results["settings"]["datapath"] == "kernel"
    assert len(results["trials"]) == 3
    for trial in results["trials"]:
        assert (trial["affected"], trial["recovered"], trial["looped"]) == (True, True, 0)
        assert (trial["path_before"], trial["path_replanned"]) == (["1", "4", "3"], ["1", "2", "3"])


def full_size_tcp(lab, client, server, address):
    """The segment size with which 200 kB got through."""
    sink = "import socket; c = socket.create_server(('', 9000)).accept()[0]; n = 0\n"
    sink += "while n < 200000: n += len(c.recv(65536))\nc.send(b'k')"
    source = f"import socket, time\nwhile (c := socket.socket()).connect_ex(('{address}', 9000)): "
    source += "time.sleep(1)\nc.settimeout(100); c.sendall(bytes(200000)); assert c.recv(1)\n"
    source += "print('segment', c.getsockopt(6, socket.TCP_MAXSEG))"
    for name, code in (("sink", sink), ("source", source)):
        Path(f"/run/{name}.py").write_text(code)
    lab.cmd(server, f"{sys.executable} -S /run/sink.py &")
    output = lab.cmd(client, f"timeout 200 {sys.executable} -S /run/source.py")
    return int(re.search(r"segment (\d+)|$", output)[1] or 0)


def test_with_no_controller_bfd_finds_a_silent_cut_and_a_second_cut_is_survived(tmp_path):
    (topo := tmp_path / "three_ways.txt").write_text("1 2 1\n2 5 1\n1 3 2\n3 5 2\n1 4 3\n4 5 3\n")
    flags = {"scheme": "detour", "tolerate": 2, "bfd": 3000, "set": UNHURRIED}
    with Lab(topo, datapath="kernel", **flags) as lab:
        assert "system@ovs-system" in lab.cmd("1", "ovs-dpctl show")
        flow = lab.flow("1", "5", MBIT)
        lab.fail("controller")
        lab.fail("2-5", "silent", at=5)
        lab.fail("3-5", at=35)
        lab.wait(until=55)
        reading = flow.read()
        _, silent, second = reading.outcomes
        assert (silent.recovered, silent.path) == (True, ["1", "2", "1", "3", "5"]), reading
        assert silent.lost > 0
        assert (second.recovered, second.path[-2:], reading.looped) == (True, ["4", "5"], 0)
        assert full_size_tcp(lab, "h1", "h5", "10.0.0.5") >= 1448


def test_a_topos_delays_are_on_its_links():
    with Lab(custom=NAMED_TOPO, weight="delay", datapath="kernel", set=UNHURRIED) as lab:
        assert re.search("htb.*netem.*delay 2ms", lab.cmd("s1", "tc qdisc show"), re.DOTALL)
        delays = []
        for failure in ("s1-s2", None):
            flow = lab.flow("client", "web", MBIT)
            lab.wait(until=15)
            flow.stop()
            delays.append(flow.read().delay_ms)
            if failure:
                lab.fail(failure)
                lab.settle()
        print("least delays, in ms:", delays)
        assert 3 + 2 <= delays[0] < 10 + 10 <= delays[1] < 40


SENDER = """
import socket, sys, time
for port in range(20000, 20400):
    own = socket.socket(type=getattr(socket, sys.argv[1]))
    own.connect_ex(("10.0.0.7", port))  # Nothing listens, so a flow is one packet.
    if own.type == socket.SOCK_DGRAM:
        own.send(b"x")
        time.sleep(0.02)
"""


def test_tcp_and_udp_split_and_a_second_switch_splits_again(tmp_path):
    (topo := tmp_path / "two_splits.txt").write_text("1 2\n1 3\n2 4\n2 5\n3 6\n4 7\n5 7\n6 7\n")
    with Lab(topo, datapath="kernel", multipath=True, set=UNHURRIED) as lab:
        lab.flow("1", "7", MBIT).stop()
        (sender := tmp_path / "sender.py").write_text(SENDER)

        def packets_from_upstream():
            counter = "cat /sys/class/net/s{0}-eth2/statistics/rx_packets"
            return [int(lab.cmd(node, counter.format(node))) for node in "456"]

        lab.fail("controller")  # Its probes would be counted too.
        for kind in ("SOCK_STREAM", "SOCK_DGRAM"):
            before = packets_from_upstream()
            lab.cmd("h1", f"{sys.executable} -S {sender} {kind}")
            packets = [b - a for a, b in zip(before, packets_from_upstream(), strict=True)]
            print(kind, packets)
            assert [own / sum(packets) for own in packets] == approx([0.25, 0.25, 0.5], abs=0.12)
