"""The health checks, the metrics and the API, on a simulated network."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from mtipfrr.control import _events as ev
from mtipfrr_app.serve import _page
from support.graphs import ring
from support.served import Served
from support.simulation import Simulation


def serving(network=None, **settings):
    served = Served(Simulation(network or ring(4), **settings).introduce_hosts())
    return served, served.sim


def samples(served, name):
    families = text_string_to_metric_families(served.get("/metrics")[1])
    own = (s for family in families for s in family.samples if s.name == f"mtipfrr_{name}")
    return {tuple(value for _, value in sorted(s.labels.items())): s.value for s in own}


def test_only_an_outage_fails_the_networks_health_and_health_keeps_its_meaning():
    served, sim = serving()
    seen = []
    for link in (0, 1, None):
        code, health = served.get("/health/network")
        seen.append((health["condition"], code, served.get("/health")[0]))
        conditions = samples(served, "condition")
        assert conditions[health["condition"],] == sum(conditions.values()) == 1
        if link is not None:
            sim.cut(link)
            sim.settle()
    assert seen == [("ok", 200, 200), ("degraded", 200, 200), ("outage", 503, 200)]
    assert [host["switch"] for host in health["unreachable"]] == ["s2"]
    assert samples(served, "unreachable_hosts") == {(): 1}


def test_a_controller_that_hangs_or_fails_at_its_periodic_work_is_stalled(monkeypatch):
    monkeypatch.setattr(_page, "_STALLED_AFTER", 0.3)
    served, _ = serving()
    with served.loop:
        answers = [served.get("/health/network") for _ in range(2)]
    served.tick_age = 5
    answers.append(served.get("/health/network"))
    assert [(code, health["condition"]) for code, health in answers] == [(503, "stalled")] * 3
    served.tick_age = 0
    monkeypatch.undo()
    assert served.get("/health/network")[0] == 200


def test_the_metrics_have_each_links_state_and_traffic():
    served, sim = serving()
    sim.handle(ev.Drain("s3-s4", True))
    sim.cut(0)
    sim.settle()
    sim.handle(ev.PortCounters(2, {3: ev.Count(bytes=700)}))
    assert samples(served, "link_sent_bytes_total")["s2", "2:3-3:2", "s3"] == 700
    up = samples(served, "link_up")
    assert (up.pop(("s1", "s2", "1:2-2:2")), list(up.values())) == (0, [1, 1, 1])
    assert [key[:2] for key, on in samples(served, "link_drained").items() if on] == [("s3", "s4")]


def test_the_rule_metrics_sum_to_what_the_switches_hold_and_count_damage():
    served, sim = serving()
    held = {(f"s{dpid}",): len(switch.read()[0]) for dpid, switch in sim.switches.items()}
    assert samples(served, "switch_rules") == held
    assert samples(served, "damaged_rules_total") == {(): 0}
    sim.switches[2].wipe()
    while not sim.status()["totals"]["damaged_rules"]:
        sim.step()
    assert samples(served, "switch_pending_changes")["s2",] == held["s2",]
    sim.settle()
    assert samples(served, "damaged_rules_total") == {(): held["s2",]}
    assert sum(samples(served, "switch_rules").values()) == sum(held.values())
    assert set(samples(served, "switch_pending_changes").values()) == {0}


@pytest.mark.parametrize("mode", ["protect", "restore"])
def test_the_two_trees_of_mrt_go_round_a_ring_in_opposite_ways(mode):
    served, sim = serving(ring(5), scheme="mrt", mode=mode)
    ends = {link["id"]: {link["a"], link["b"]} for link in sim.status()["links"]}
    blue, red = (served.get("/api/tree", topology=tag, to="s3")[1]["next"] for tag in "12")
    assert all(blue[switch] != red[switch] for switch in blue.keys() & red.keys())
    for tree in (blue, red):
        assert len(tree) > 1
        for switch in tree:
            for _ in range(4):
                [switch] = ends[tree[switch]] - {switch} if switch != "s3" else [switch]
            assert switch == "s3"
    codes = [served.get("/api/tree", topology=tag, to="s3")[0] for tag in ("0", "3", "-1", "²")]
    assert codes == [404, 404, 400, 400]
