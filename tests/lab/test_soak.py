"""The soak, and that its checks can fail."""

import pytest

from mtipfrr_lab.experiments import _claims
from mtipfrr_lab.experiments._broadcasts import Broadcasts
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._traffic import Mesh
from support import frames
from support.lab import lab, problems, start

pytestmark = pytest.mark.lab


def test_a_short_soak_has_every_kind_of_event():
    results = lab("soak", "barbell", "--events=22", "--seed=3", "--standby")
    assert (results["complete"], results["problems"]) == (True, [])
    kinds = {" ".join(row["event"].split()[:2]) for row in results["events"][1:-1]}
    assert len(kinds - {"switch forgotten"}) == 22  # That one waits until a switch is given up.
    assert {row["condition"] for row in results["events"]} >= {"ok", "outage"}
    assert results["rules_at_end"] == results["rules_at_start"] > 100
    assert sum(row["broadcast_copies"] for row in results["events"]) > 1000


def test_a_status_that_packets_contradict_is_caught_both_ways(monkeypatch):
    monkeypatch.setattr(_claims, "_TIME_TO_ARRIVE", 1.5)
    bed = start("square")
    mesh, broadcasts, faults = Mesh(bed), Broadcasts(bed), Faults(bed)
    assert mesh.unreachable(mesh.pairs, timeout=10) == []
    assert _claims.compare(bed, mesh, broadcasts).problems == []

    bed.hosts[0].cmd(f"tc qdisc add dev {bed.hosts[0].defaultIntf()} root pfifo limit 0")
    found = "\n".join(_claims.compare(bed, mesh, broadcasts).problems)
    assert "are called reachable and cannot talk, such as h1 to h2" in found
    assert "cannot talk, and the condition is ok" in found
    bed.hosts[0].cmd(f"tc qdisc del dev {bed.hosts[0].defaultIntf()} root")

    assert mesh.unreachable(mesh.pairs, timeout=10) == []
    rule = f"priority=99,in_port=1,dl_dst={frames.BROADCAST},dl_type=0x88b6"
    bed.switches[1].dpctl("add-flow", f"{rule},actions=drop")
    assert _claims.compare(bed, mesh, broadcasts).problems == [
        "3 pairs miss a broadcast, such as h2 to h1"
    ]
    assert broadcasts.take_counts()[1] == 0
    bed.switches[1].dpctl("add-flow", f"{rule},actions=resubmit(,1),resubmit(,1)")
    assert _claims.compare(bed, mesh, broadcasts).problems == []
    assert broadcasts.take_counts()[1] == 3
    bed.switches[1].dpctl("del-flows", "--strict", rule)

    for link in bed.network.adjacency[0]:
        faults.cut(link[1])
    bed.wait_ready()
    secret = bed.net.addLink(bed.hosts[0], bed.hosts[1])
    for end, other in ((secret.intf1, secret.intf2), (secret.intf2, secret.intf1)):
        address = other.node.IP()
        end.node.cmd(f"ip route add {address} dev {end} src {end.node.IP()}")
        end.node.cmd(f"ip neighbour add {address} lladdr {other.MAC()} dev {end}")
    assert _claims.compare(bed, mesh, broadcasts).problems == [
        "2 pairs are called unreachable and talk, such as h1 to h2",
        "2 pairs miss a broadcast, such as h1 to h2",
    ]


def test_a_host_whose_arp_meets_a_named_gap_is_told_the_address_and_counted(monkeypatch):
    monkeypatch.setattr(_claims, "_TIME_TO_ARRIVE", 1.5)
    bed = start("square", lldp_interval=0.3)
    mesh, broadcasts = Mesh(bed), Broadcasts(bed)
    assert mesh.unreachable(mesh.pairs, timeout=10) == []
    bed.wait_ready()
    Faults(bed).set_control_link(2, up=False)
    bed.switches[3].stall()  # h3's broadcasts leave by this one, and its unicasts to h2 do not.
    bed.wait_until(lambda status: "at s3 miss" in problems(status, "broadcast"), "the gap", 20)
    ends = f"{bed.hosts[0].MAC()} {bed.hosts[2].MAC()}"
    bed.wait_until(lambda _: bed.controller.ask("path", ends)["reachable"], "a way round s4", 20)
    bed.hosts[2].cmd("ip neighbour flush all")
    found = _claims.compare(bed, mesh, broadcasts)
    assert found.problems == [] and found.without_arp > 0
