"""The status and `path`, held against what becomes of the hosts' frames."""

import pytest

from mtipfrr._errors import InputError
from mtipfrr.control import _events as ev
from mtipfrr.control._settings import MODES
from mtipfrr.dataplane._rules import DROP, LOCAL, Effect, rule
from mtipfrr.dataplane._wiring import Port
from mtipfrr_app.serve._metrics import exposition
from support import frames
from support.graphs import network_of, ring
from support.pair import Pair
from support.simulation import Simulation

each_mode = pytest.mark.parametrize("mode", MODES)


def arrives(sim, source, goal, frame=None):
    sim.send(source, frame := frame or sim.datagram(source, goal))
    sim.run_for(0.1)
    return frame in goal.inbox


@each_mode
@pytest.mark.parametrize("is_known", [True, False])
def test_a_host_on_a_full_port_is_served_or_the_condition_is_not_ok(mode, is_known):
    sim = Simulation(ring(4), mode=mode, max_hosts_per_port=1).introduce_hosts()
    caller, host = sim.hosts[0], sim.hosts[1] if is_known else sim.add_host(2)
    sim.run_for(3)  # Any sooner, its ARP request would pass for an echo of the last.
    del sim.host_at[host.port]
    host.port = sim.hosts[2].port
    sim.host_at[host.port] = host
    sim.send(host, frames.arp_request(host.mac, host.ip, host.ip))
    sim.settle()
    talks = arrives(sim, caller, host) and arrives(sim, host, caller)
    assert talks == (sim.status()["condition"] == "ok") == (mode == "protect")


@each_mode
@pytest.mark.parametrize(("what", "word"), [("receives", "no-receive"), ("forwards", "no-forward")])
def test_a_host_port_that_is_set_to_drop_is_an_outage(mode, what, word):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    sim.block(sim.hosts[0].port, what)
    sim.run_for(1)
    sim.assert_status_is_true()
    assert f"s1 port 1 is set to {word}" in sim.status()["condition_reason"]


@each_mode
def test_a_foreign_rule_that_drops_by_ip_address_is_an_outage(mode):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    source, goal, other = sim.hosts[0], sim.hosts[1], sim.hosts[3]
    sim.switches[1].meddle(rule(0, 999, eth_type=0x800, ipv4_dst=goal.ip), DROP, foreign=True)
    sim.switches[4].meddle(rule(0, 999, eth_type=0x800, ip_proto=6), DROP, foreign=True)
    sim.run_for(10)
    assert not arrives(sim, source, goal, frames.ipv4(source, goal))
    assert "a foreign rule of switch s1" in sim.controller.path(source.ip, goal.ip)["cause"]
    assert sim.status()["condition"] == "outage"
    assert arrives(sim, source, other, frames.ipv4(source, other))
    path = sim.controller.path(source.ip, other.ip)
    assert path["reachable"] and "ip_proto=6" in path["foreign_rules"][-1]


def test_a_host_on_the_local_port_is_told_why_it_is_not_served():
    sim = Simulation(ring(4)).introduce_hosts()
    sim.inject(Port(1, LOCAL), frames.arp_request("02:00:00:00:07:07", "10.0.7.7", "10.0.0.2"))
    sim.flush()
    assert not any(b"\x0a\x00\x07\x07" in frame for frame in sim.hosts[1].inbox)
    assert "s1 port LOCAL" in sim.status()["condition_reason"]
    with pytest.raises(InputError, match="use an internal port"):
        sim.controller.path("10.0.7.7", "10.0.0.2")


@pytest.mark.parametrize("required", ["", "10.0.0.1", "02:00:00:00:00:01"])
def test_an_unplugged_host_was_last_seen_somewhere_and_is_an_outage_if_required(required):
    sim = Simulation(ring(4), required_hosts=required).introduce_hosts()
    assert sim.status()["condition"] == "ok"
    sim.set_alive(sim.hosts[0].port, False)
    sim.run_for(7)
    with pytest.raises(InputError, match="was at s1 port 1 until 7 s ago"):
        sim.controller.path("10.0.0.1", "10.0.0.2")
    assert sim.status()["condition"] == ("outage" if required else "ok")
    sim.kill_controller()
    sim.start_controller()
    assert sim.settle()["condition"] == ("outage" if required else "ok")
    sim.set_alive(sim.hosts[0].port, True)
    assert sim.introduce_hosts().status()["condition"] == "ok"


def test_a_required_host_may_be_silent():
    sim = Simulation(ring(4), required_hosts="10.0.0.1", host_timeout=2).introduce_hosts()
    sim.run_for(6)
    assert ([h["switch"] for h in sim.status()["hosts"]], sim.status()["condition"]) == (
        ["s1"],
        "ok",
    )


def test_a_drained_link_that_still_carries_traffic_is_a_problem():
    sim = Simulation(network_of((0, 1), (1, 2))).introduce_hosts()
    sim.handle(ev.Drain("s1-s2", True))
    sim.settle()
    assert sim.forwards(*sim.hosts[:2]) and "s1-s2 still carries" in sim.problems("drained in use")


def test_a_first_table_that_nothing_leads_to_is_named():
    sim = Simulation(ring(4), first_table=1)
    sim.run_for(3)
    assert "sends frames on to table 1" in sim.status()["condition_reason"]
    for switch in sim.switches.values():
        switch.meddle(rule(0, 0), Effect(goto=1), foreign=True)
    sim.run_for(10)
    assert sim.introduce_hosts().status()["condition"] == "ok" and sim.unreachable() == []


@each_mode
def test_a_standby_sets_off_no_alert_and_reads_no_outage_as_it_takes_over(mode):
    sim = Pair(ring(5), mode=mode)
    sim.run_for(5)
    master, standby = sim.introduce_hosts().by_rank()
    assert b'network_condition{condition="ok"} 1' in exposition(sim.status_at(master))
    assert b"network_condition" not in exposition(sim.status_at(standby))
    assert b'mtipfrr_problems{kind="pair"} 1' in exposition(sim.status_at(standby))
    sim.kill(master)
    conditions = set()
    sim.after_step = lambda: conditions.add(sim.status()["condition"])
    sim.run_for(3)
    assert conditions == {"degraded"} and sim.status()["protected"] == (mode != "reactive")
