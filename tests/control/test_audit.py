"""Rules that are changed behind the controller's back."""

import pytest

from mtipfrr.control._settings import MODES
from mtipfrr.control.status import _reach
from mtipfrr.dataplane._rules import DROP, Effect, FailoverGroup, output, rule
from support.graphs import ring
from support.simulation import Simulation, Streams

each_mode = pytest.mark.parametrize("mode", MODES)


def groups_of(switch):
    return [key for key in switch.entries if isinstance(key, int)]


def rules_of(switch, table):
    return [key for key in switch.entries if not isinstance(key, int) and key.table == table]


DAMAGE = {
    "all rules": (5, lambda own: {key: None for t in range(5) for key in rules_of(own, t)}),
    "one rule": (5, lambda own: {rules_of(own, 4)[-1]: None}),
    "edited rules": (10, lambda own: dict.fromkeys(rules_of(own, 4), DROP)),
    "a rule with our cookie": (5, lambda own: {rule(0, 999): DROP}),
    "all groups": (5, lambda own: dict.fromkeys(groups_of(own))),
    "edited groups": (10, lambda own: dict.fromkeys(groups_of(own), FailoverGroup(()))),
}


@pytest.mark.parametrize(
    ("mode", "kind"),
    [(mode, kind) for mode in MODES for kind in DAMAGE if mode == "protect" or "group" not in kind],
)
def test_damage_is_noticed_in_time_and_mended(mode, kind):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    sim.run_for(4.3 * ((MODES.index(mode) + list(DAMAGE).index(kind)) % 2))
    switch, (seconds, damage) = sim.switches[2], DAMAGE[kind]
    before, words = dict(switch.entries), set()
    for key, value in damage(switch).items():
        switch.meddle(key, value)
    assert switch.entries != before

    def listen():
        status = sim.status()
        if status["totals"]["damaged_rules"] and switch.entries != before:
            words.add((status["protected"], status["condition"] == "ok"))

    sim.after_step = listen
    sim.run_for(seconds)
    status = sim.status()
    assert words == {(False, False)}
    assert [event["kind"] for event in status["events"]].count("damage") == 1
    assert sim.settle()["condition"] == "ok"
    assert (switch.entries, sim.unreachable()) == (before, [])


@each_mode
def test_our_own_changes_are_never_taken_for_damage(mode):
    sim = Simulation(ring(5), mode=mode).introduce_hosts()
    sim.lag[3] = 0.3
    with Streams(sim):
        for _ in range(12):
            sim.cut(link := sim.random.randrange(5))
            sim.run_for(sim.random.random())
            sim.mend(link)
            sim.run_for(sim.random.random())
    assert sim.status()["totals"]["damaged_rules"] == 0


@each_mode
def test_a_foreign_rule_that_shadows_ours_is_named_and_left_alone(mode):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    firewall = rule(0, 999, eth_dst=sim.hosts[2].mac)
    sim.switches[1].meddle(firewall, DROP, foreign=True)
    sim.run_for(10)
    assert "switch s1: table 0, priority 999" in sim.problems("foreign rule")
    assert "foreign rule of switch s1 drops it" in sim.status()["condition_reason"]
    sim.assert_status_is_true()
    sim.switches[1].meddle(firewall, None)
    sim.run_for(10)
    assert sim.status()["problems"] == []


def test_a_foreign_rule_that_takes_no_frame_of_ours_is_no_problem():
    sim = Simulation(ring(4)).introduce_hosts()
    sim.switches[1].meddle(rule(4, 999, metadata=77), DROP, foreign=True)
    sim.run_for(10)
    assert (sim.status()["condition"], sim.warnings) == ("ok", [])


@each_mode
@pytest.mark.parametrize("restart", [False, True])
def test_a_foreign_rule_with_our_match_and_priority_is_not_overwritten(mode, restart):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    switch, theirs = sim.switches[1], Effect((output(9),))
    before, key = (
        dict(switch.entries),
        sim.settings.pipeline.source_key(sim.hosts[0].mac, sim.hosts[0].port),
    )
    key = rule(1, 0) if restart else key
    switch.meddle(key, theirs, foreign=True)
    if restart:
        sim.kill_controller()
        sim.start_controller()
    sim.run_for(10)
    assert switch.entries[key] == theirs
    assert "same match and priority" in sim.problems("unprotected")
    assert sim.status()["condition"] != "ok"
    switch.meddle(key, None)
    sim.run_for(10)
    assert (switch.entries, sim.status()["problems"]) == (before, [])


@pytest.mark.parametrize("first_doubt", ["lasts", "has passed"])
def test_new_trouble_does_not_wait_for_a_long_walk_through_all_pairs(first_doubt, monkeypatch):
    monkeypatch.setattr(_reach, "_PAIRS_PER_TICK", 1)  # as slow as in a large network
    sim = Simulation(ring(20)).introduce_hosts()
    harmless = rule(0, 999, eth_dst="06:00:00:00:00:01")
    sim.switches[20].meddle(harmless, DROP, foreign=True)
    while not sim.problems("foreign rule"):
        sim.run_for(0.5)
    sim.run_for(3)
    if first_doubt == "has passed":
        sim.switches[20].meddle(harmless, None)
    sim.switches[1].meddle(rule(0, 999, eth_src=sim.hosts[0].mac), DROP, foreign=True)
    sim.run_for(10)
    assert sim.status()["condition"] == "outage"
