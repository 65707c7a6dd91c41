"""The soak, and that its checks can fail."""

import pytest

from mtipfrr_lab.experiments import _claims
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._traffic import Mesh
from support.lab import lab, start

pytestmark = pytest.mark.lab


def test_a_short_soak_has_every_kind_of_event():
    results = lab("soak", "barbell", "--events=16", "--seed=3")
    assert (results["complete"], results["problems"]) == (True, [])
    kinds = {" ".join(row["event"].split()[:2]) for row in results["events"][1:-1]}
    assert len(kinds) == 14
    assert {row["condition"] for row in results["events"]} == {"ok", "degraded", "outage"}
    assert results["rules_at_end"] == results["rules_at_start"] > 100


def test_a_status_that_packets_contradict_is_caught_both_ways(monkeypatch):
    monkeypatch.setattr(_claims, "_TIME_TO_ARRIVE", 1.5)
    bed = start("square")
    mesh, faults = Mesh(bed), Faults(bed)
    assert mesh.unreachable(mesh.pairs, timeout=10) == []
    assert _claims.compare(bed, mesh).problems == []

    bed.hosts[0].cmd(f"tc qdisc add dev {bed.hosts[0].defaultIntf()} root pfifo limit 0")
    problems = "\n".join(_claims.compare(bed, mesh).problems)
    assert "are called reachable and cannot talk, such as h1 to h2" in problems
    assert "cannot talk, and the condition is ok" in problems
    bed.hosts[0].cmd(f"tc qdisc del dev {bed.hosts[0].defaultIntf()} root")

    for link in bed.network.adjacency[0]:
        faults.cut(link[1])
    bed.wait_ready()
    secret = bed.net.addLink(bed.hosts[0], bed.hosts[1])
    for end, other in ((secret.intf1, secret.intf2), (secret.intf2, secret.intf1)):
        address = other.node.IP()
        end.node.cmd(f"ip route add {address} dev {end} src {end.node.IP()}")
        end.node.cmd(f"ip neighbour add {address} lladdr {other.MAC()} dev {end}")
    assert _claims.compare(bed, mesh).problems == [
        "2 pairs are called unreachable and talk, such as h1 to h2"
    ]
