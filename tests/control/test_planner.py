"""Which plans go in, and that they come on a machine of any speed."""

import pytest

from mtipfrr.dataplane._wiring import Cable, Port, Wiring
from mtipfrr.network._risks import Risks
from mtipfrr.planning._jobs import (
    AbandonPlan,
    Effort,
    Planned,
    PlanningFailed,
    ProcessStarted,
    ProcessStarting,
    Recipe,
    Situation,
)
from mtipfrr.planning._planner import Planner
from support.graphs import ring
from support.simulation import Simulation, Streams


def with_links_back_while_it_plans_without(links):
    """Returns a ring whose first job takes a second, and whose next one takes much longer."""
    sim = Simulation(ring(6)).introduce_hosts()
    first = len(sim.jobs) + 1
    sim.plan_time = lambda job: 1 if len(sim.jobs) == first else 8
    for link in links:
        sim.cut(link)
    sim.run_for(0.3)
    assert len(sim.jobs) == first
    for link in links:
        sim.mend(link)
    return sim


def test_a_plan_for_a_split_that_has_healed_cuts_nobody_off():
    sim = with_links_back_while_it_plans_without([0, 3])
    with Streams(sim) as streams:
        sim.run_for(3)
    assert (streams.lost, sim.unreachable()) == (0, [])


def test_a_plan_without_a_link_that_has_returned_takes_no_backup_away():
    sim = with_links_back_while_it_plans_without([0])
    sim.run_for(3)
    sim.kill_controller()
    sim.cut(3)
    assert sim.unreachable() == []


def test_a_machine_that_needs_many_deadlines_for_any_plan_gets_routes_and_is_remembered():
    sim = Simulation(ring(4), plan_deadline=0.1)
    sim.plan_time = lambda job: 4
    assert sim.introduce_hosts().unreachable() == []
    sim.cut(0)
    sim.cut(2)
    sim.run_for(0.3)
    sim.jobs.clear()
    sim.run_for(4.5)
    assert [job.effort for job in sim.jobs if job.effort is not Effort.SEARCH] == []
    assert sim.status()["ready"]


WIRING = Wiring((Cable(Port(1, 1), Port(2, 1)),), (1.0,), ("a", "b"))


def poll(planner, now):
    return planner.poll(now, lambda: Situation(WIRING), in_force=True)


@pytest.fixture
def planner():
    """At time 1 it has given out its first job, for which the process is still starting."""
    planner = Planner(Recipe("best", None, 0, None, 1, Risks(), False, None, "", 9), deadline=10)
    planner.compute_routes(0)
    planner.compute_backups()
    assert poll(planner, 1).effort is Effort.PROMPT
    planner.answered(ProcessStarting(), 1)
    return planner


def test_the_deadline_runs_from_when_the_process_has_started(planner):
    assert (poll(planner, 5), planner.problems()) == (None, [])
    assert poll(planner, 100) is None
    assert "still starting" in planner.problems()[0]
    planner.answered(ProcessStarted(100), 100)
    assert (poll(planner, 109), planner.problems()) == (None, [])
    assert poll(planner, 111) == AbandonPlan(kill=True)


def test_a_process_that_never_starts_is_replaced_and_the_next_gets_longer(planner):
    assert poll(planner, 302) == AbandonPlan(kill=True)
    planner.answered(PlanningFailed("killed"), 302)
    assert poll(planner, 302).effort is Effort.FALLBACK
    planner.answered(ProcessStarting(), 302)
    assert poll(planner, 900) is None


def test_an_outdated_search_has_as_long_to_stop_as_a_new_process_would_take(planner):
    planner.answered(ProcessStarted(30), 30)
    planner.answered(Planned(WIRING, stand_in=True), 31)
    planner.take(WIRING.cables, 31)
    assert poll(planner, 31).effort is Effort.SEARCH
    planner.compute_routes(40)
    orders = [poll(planner, now) for now in (40, 69, 71)]
    assert orders == [AbandonPlan(), None, AbandonPlan(kill=True)]
