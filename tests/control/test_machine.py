"""The state machine's table is what runs."""

import pytest

from mtipfrr.control._settings import MODES
from mtipfrr.control.machine._machine import TRANSITIONS, Input, MachineAction, State
from mtipfrr.network._sources import read_network
from mtipfrr.network._trace import trace
from mtipfrr.planning._compute import compute
from support.graphs import network_of, ring
from support.simulation import Simulation

CHORDED = network_of((0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 3), (1, 3))


def hosts_talk(mode):
    assert Simulation(CHORDED, mode=mode).introduce_hosts().unreachable() == []


def a_cut_is_repaired_before_any_plan(mode):
    sim = Simulation(CHORDED, mode=mode).introduce_hosts()
    sim.cut(0)
    sim.flush()
    assert sim.unreachable() == []


def the_switches_survive_a_cut_alone(mode, first=()):
    sim = Simulation(CHORDED, mode=mode).introduce_hosts()
    for link in first:
        sim.cut(link)
        sim.run_for(1)
    sim.kill_controller()
    sim.assert_survives_each_cut()


def the_switches_survive_a_second_cut_alone(mode):
    the_switches_survive_a_cut_alone(mode, first=[0])


def a_detour_gives_way_to_the_shortest_path(mode):
    sim = Simulation(ring(5), mode=mode).introduce_hosts()
    sim.cut(1)
    sim.run_for(1)
    assert sim.path(sim.hosts[0], sim.hosts[2]) == [1, 5, 4, 3]


def flows_take_the_isolating_topology_from_their_source(mode):
    sim = Simulation(read_network("grid:4"), mode=mode).introduce_hosts()
    planned = compute(sim.jobs[-1])
    plan, link = planned.plan, planned.wiring.cables.index(sim.links[9])
    sim.cut(9)
    sim.flush()
    checked = 0
    for source, goal in sim.connected_pairs():
        ends = source.port.dpid - 1, goal.port.dpid - 1
        if tag := trace(plan, *ends, {link})[1][-1].next_tag:
            outcome, hops, _ = trace(plan, *ends, {link}, tag)
            if outcome == "delivered":
                assert sim.path(source, goal)[:-1] == [hop.switch + 1 for hop in hops]
                checked += 1
    assert checked


NEEDED_BY = {
    MachineAction.STORE_LINK: (hosts_talk, "reactive"),
    MachineAction.COMPUTE_PRIMARY_TABLES: (hosts_talk, "reactive"),
    MachineAction.COMPUTE_BACKUP_TABLES: (the_switches_survive_a_cut_alone, "protect"),
    MachineAction.ACTIVATE_PRIMARY_ROUTE: (hosts_talk, "protect"),
    MachineAction.TRACK_FLOW: (a_cut_is_repaired_before_any_plan, "reactive"),
    MachineAction.FIND_ISOLATING_TOPOLOGY: (
        flows_take_the_isolating_topology_from_their_source,
        "restore",
    ),
    MachineAction.FIND_DISRUPTED_FLOWS: (a_cut_is_repaired_before_any_plan, "restore"),
    MachineAction.ACTIVATE_ALTERNATE_ROUTES: (a_cut_is_repaired_before_any_plan, "reactive"),
    MachineAction.RECOMPUTE_PRIMARY_TABLES: (a_detour_gives_way_to_the_shortest_path, "protect"),
    MachineAction.RECOMPUTE_BACKUP_TABLES: (the_switches_survive_a_second_cut_alone, "protect"),
}


@pytest.mark.parametrize("action", MachineAction, ids=lambda action: action.name)
def test_each_action_is_needed_for_some_behaviour(action, monkeypatch):
    behaviour, mode = NEEDED_BY[action]
    behaviour(mode)
    for key, row in TRANSITIONS.items():
        others = tuple(own for own in row.actions if own is not action)
        monkeypatch.setitem(TRANSITIONS, key, row._replace(actions=others))
    with pytest.raises(AssertionError):
        behaviour(mode)


@pytest.mark.parametrize("mode", MODES)
def test_each_transition_is_one_log_line(mode):
    sim = Simulation(ring(3), mode=mode).introduce_hosts()
    sim.cut(0)
    sim.settle()
    sim.mend(0)
    sim.settle()
    lines = [line.split(":")[0] for line in sim.log if " -> " in line]
    assert lines == [
        "START -> S0 on port_status_add",
        *["S0 -> S0 on port_status_add"] * 2,
        "S0 -> S1 on packet_in",
        *["S1 -> S1 on packet_in"] * (2 if mode == "protect" else 5),  # 3 hosts, or 6 flows
        "S1 -> S2 on port_status_del",
        "S2 -> S0 on port_status_add",
    ]


def test_the_status_shows_which_actions_are_done():
    def done():
        return [action["done"] for action in sim.status()["actions"]]

    sim = Simulation(ring(5), mode="restore").introduce_hosts()
    sim.stall(5, 1)
    sim.cut(1)
    sim.flush()
    assert (sim.status()["state"], done()) == ("S2", [True, True, False, False, False])
    sim.run_for(0.5)
    assert done() == [True, True, False, True, False]
    sim.settle()
    assert done() == [True] * 5


def test_the_machine_accepts_every_input_that_can_occur():
    missing = {(state, cause) for state in State for cause in Input} - TRANSITIONS.keys()
    assert missing == {(State.START, Input.LINK_LOST)}
