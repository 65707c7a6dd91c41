"""Which plan is current, and what the planning process should do next."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

from mtipfrr.dataplane._wiring import Cable, Wiring, parts
from mtipfrr.network._plan import Plan
from mtipfrr.planning._jobs import (
    FALLBACK,
    AbandonPlan,
    Answer,
    ComputePlan,
    Effort,
    Planned,
    PlanningFailed,
    ProcessStarted,
    ProcessStarting,
    Recipe,
    Situation,
)

# One fault often shows as several events, and discovery as many, so wait for a quiet moment.
_QUIET_TIME, _LONGEST_WAIT = 0.05, 1.0
# A plan for half of a large network would only be in the way.
_QUIET_TIME_WHILE_GROWING, _LONGEST_WAIT_WHILE_GROWING = 0.3, 30.0
_RETRY_TIME = 2.0
_CALM_TIME = 60.0  # until a repaired plan is compared with a fresh one, or a search is repeated
_TIME_TO_ABANDON = 0.5
_TIME_TO_START = 300.0  # for a new planning process
_SEARCH_DEADLINES = 30  # Nothing waits for a search, so it gets this many times as long.
_SWITCHES_PER_DEADLINE = 500  # Beyond these, the deadline grows as the tables do.
_BASES_KEPT = 3
_OUTDATED = "a plan of earlier settings"  # in place of a scheme's name


@dataclass
class _Running:
    """The job that the planning process has been given."""

    job: ComputePlan
    generation: int
    began: float
    deadline: float
    awaits_process: bool = False
    told_to_stop: bool = False
    killed: bool = False

    @property
    def is_search(self) -> bool:
        return self.job.effort is Effort.SEARCH


class _Offer(NamedTuple):
    """A finished plan that has yet to be taken."""

    plan: Planned
    generation: int


class _Trouble(NamedTuple):
    cause: str
    generation: int


class Planner:
    """Decides when to plan and how, and keeps plans coming however fast the network changes.

    Each change of the network begins a new generation. A job or a plan of an earlier generation is
    out of date.
    """

    def __init__(self, recipe: Recipe, deadline: float) -> None:
        self.current = Planned()  # in force, or on its way to the switches
        self.changed_at = 0.0
        self.deadline = deadline
        self._recipe = recipe
        self._generation = 0
        self._due = self._due_at_latest = self._search_at = math.inf
        self._with_backups = False
        self._running: _Running | None = None
        self._offer: _Offer | None = None
        self._bases: list[tuple[Wiring, Plan]] = []  # plans to repair from, the newest first
        self._outline: Plan | None = None
        self._saved_in_use = False
        self.rebalanced: Plan | None = None  # by the operator, in place of the recipe's saved plan
        self._scheme_is_slow = False
        self._failures_in_a_row = 0  # searches aside
        self._outdated_in_a_row = 0  # plans that were out of date when they came
        # Nothing stands behind the fallback, so its deadline stretches to what the machine needs.
        self._slowness = 1.0
        self._start_took = 0.0  # seconds, for the latest planning process
        self._start_is_late = False
        self._trouble: _Trouble | None = None
        self._lowered = ""  # why it plans for fewer dead links than it was told to

    # Orders, which come from the state machine

    def compute_routes(self, now: float, *, growing: bool = False) -> None:
        """Plan again soon. `growing`: more switches are expected."""
        quiet_time = _QUIET_TIME_WHILE_GROWING if growing else _QUIET_TIME
        longest_wait = _LONGEST_WAIT_WHILE_GROWING if growing else _LONGEST_WAIT
        self._generation += 1
        self.changed_at, self._search_at = now, math.inf
        self._due_at_latest = min(self._due_at_latest, now + longest_wait)
        self._due = min(now + quiet_time, self._due_at_latest)

    def compute_backups(self) -> None:
        """Have the next job compute backups too. They depend on the routes, so it is one job."""
        self._with_backups = True

    def tolerate_fewer(self, cause: str) -> bool:
        """From now on, plan for one dead link fewer than the current plan, if that can be done."""
        fewer = self.current.tolerates - 1
        if self._recipe.scheme != "detour" or not 0 < fewer < self._recipe.tolerate:
            return False
        self._recipe = replace(self._recipe, tolerate=fewer)
        self._lowered = f"{cause}; tolerate {fewer} is used until the controller is restarted"
        return True

    def follow(self, recipe: Recipe, *, renamed: bool) -> None:
        """Use a new recipe from the next job on. The old one's plans stand in meanwhile."""
        self._recipe = recipe
        self._offer = self._outline = self._trouble = self.rebalanced = None
        self._saved_in_use = self._scheme_is_slow = False
        self._failures_in_a_row, self._lowered = 0, ""
        kept = [] if renamed else self._bases
        self._bases = [(wiring, replace(plan, scheme=_OUTDATED)) for wiring, plan in kept]

    def forget_network(self) -> None:
        self.current, self._offer, self.rebalanced = Planned(), None, None
        self._generation += 1

    # What it says of itself

    @property
    def idle(self) -> bool:
        """Whether the network as it is now has a plan, if only a stand-in."""
        awaits_job = self._running and not self._running.is_search
        return self._due == math.inf and not awaits_job and not self._offer

    @property
    def has_offer(self) -> bool:
        return self._offer is not None

    @property
    def searching(self) -> bool:
        """Whether a better plan is to follow the stand-in."""
        has_given_up = self._trouble is not None and self._running is None
        return self.current.stand_in and not has_given_up

    @property
    def due(self) -> float:
        return math.inf if self._running else self._due

    def troubles(self) -> list[str]:
        """The problems that belong in the log too."""
        causes = [self._trouble.cause if self._trouble else "", self._lowered]
        return [cause for cause in causes if cause]

    def problems(self) -> list[str]:
        problems = self.troubles()
        if self._start_is_late:
            problems.append("the planning process is still starting; the machine may be overloaded")
        if self._outdated_in_a_row > 1:
            problems.append(
                "links change faster than plans are computed, so each plan is a little behind"
            )
        return problems

    # Jobs

    def poll(
        self, now: float, describe: Callable[[], Situation], *, in_force: bool
    ) -> ComputePlan | AbandonPlan | None:
        """Returns what the planning process should be told now, if anything."""
        if self._running:
            return self._supervise(self._running, now)
        if now >= self._due:
            situation, with_backups = describe(), self._with_backups
            self._due = self._due_at_latest = math.inf
            self._with_backups = False
            if with_backups and situation.wiring.cables:
                hurried = self._scheme_is_slow or self._failures_in_a_row
                return self._start(situation, Effort.FALLBACK if hurried else Effort.PROMPT, now)
            self._offer = _Offer(Planned(situation.wiring), self._generation)
        elif now >= self._search_at and in_force and self.idle:
            self._search_at = math.inf
            return self._start(replace(describe(), frozen=None), Effort.SEARCH, now)
        return None

    def _supervise(self, running: _Running, now: float) -> AbandonPlan | None:
        """Stop a job that has missed its deadline, or a search that is out of date."""
        if running.killed:
            return None
        if now >= running.deadline:
            running.killed = True
            return AbandonPlan(kill=True)
        if running.awaits_process:
            self._start_is_late = now > running.began + self.deadline
        elif running.is_search and self._is_outdated(running) and not running.told_to_stop:
            running.told_to_stop = True
            # Replacing the process would take as long as starting it did.
            running.deadline = now + max(_TIME_TO_ABANDON, self._start_took)
            return AbandonPlan()
        return None

    def _is_outdated(self, work: _Running | _Offer) -> bool:
        return work.generation != self._generation

    def job_for(self, situation: Situation, effort: Effort = Effort.PROMPT) -> ComputePlan:
        base = None if effort is Effort.SEARCH else self._base_for(situation.wiring)
        return ComputePlan(
            self._recipe,
            situation,
            effort,
            base,
            self._outline,
            self.rebalanced,
            self._saved_in_use,
        )

    def _start(self, situation: Situation, effort: Effort, now: float) -> ComputePlan:
        job = self.job_for(situation, effort)
        self._running = _Running(job, self._generation, now, now + self._time_for(job))
        return job

    def _time_for(self, job: ComputePlan) -> float:
        patience = {
            Effort.PROMPT: 1,
            Effort.FALLBACK: self._slowness,
            Effort.SEARCH: _SEARCH_DEADLINES,
        }
        return self._usual_time_for(job) * patience[job.effort]

    def _usual_time_for(self, job: ComputePlan) -> float:
        size = max(1.0, len(job.situation.wiring.dpids) / _SWITCHES_PER_DEADLINE)
        return self.deadline * size**2

    def _base_for(self, wiring: Wiring) -> Plan | None:
        """Returns the best plan to repair among those whose network has all these links: one of
        the operator's scheme if there is any, and the one with the fewest further links."""
        links = set(zip(wiring.cables, wiring.weights, strict=True))
        fitting = [
            plan
            for known, plan in self._bases
            if links <= set(zip(known.cables, known.weights, strict=True))
        ]
        return min(
            fitting,
            key=lambda plan: (plan.scheme != self._recipe.scheme, len(plan.network.links)),
            default=None,
        )

    # Answers

    def answered(self, answer: Answer, now: float) -> float | None:
        """Take in an answer. Returns how long the job took, if the network was waiting for it."""
        if (running := self._running) is None:
            return None
        self._start_is_late = False
        if isinstance(answer, ProcessStarting | ProcessStarted):
            self._restart_clock(running, answer, now)
            return None
        self._running = None
        if running.job.recipe is not self._recipe:
            return None
        if isinstance(answer, Planned):
            self._planned(answer, running, now)
            return None if running.is_search else now - running.began
        unwanted = running.is_search and self._is_outdated(running)
        if isinstance(answer, PlanningFailed) and not unwanted:
            self._failed(answer, running, now)
        return None

    def _restart_clock(
        self, running: _Running, news: ProcessStarting | ProcessStarted, now: float
    ) -> None:
        """Keep a process's start out of the job's time. Otherwise a slow machine would spend
        every deadline on starting the process that the last deadline killed."""
        running.began = now
        running.awaits_process = isinstance(news, ProcessStarting)
        if isinstance(news, ProcessStarting):
            running.deadline = now + _TIME_TO_START * self._slowness
        else:
            running.deadline = now + self._time_for(running.job)
            self._start_took = news.seconds

    def _failed(self, failure: PlanningFailed, running: _Running, now: float) -> None:
        cause = f"planning failed: {failure.cause}"
        if running.killed:
            cause = f"planning missed its deadline of {running.deadline - running.began:.3g} s"
        self._trouble = _Trouble(
            f"{cause}; falling back on repairs or {FALLBACK}", self._generation
        )
        self._scheme_is_slow = True
        if running.is_search:
            self._search_at = now + _CALM_TIME
            return
        if running.killed:
            self._slowness *= 2
        retry_at = now + _RETRY_TIME if self._failures_in_a_row else now
        self._due = self._due_at_latest = min(self._due, retry_at)
        self._failures_in_a_row += 1
        self._with_backups = True

    def _planned(self, plan: Planned, running: _Running, now: float) -> None:
        search, outdated, took = running.is_search, self._is_outdated(running), now - running.began
        if not search:
            self._failures_in_a_row = 0
            self._outdated_in_a_row = self._outdated_in_a_row + 1 if outdated else 0
            # The next fallback gets twice as long as this job took.
            self._slowness = max(1.0, 2 * took / self._usual_time_for(running.job))
        if not plan.stand_in and not plan.frozen:
            self._scheme_is_slow = search and took > self.deadline
            if self._trouble and (search or running.generation > self._trouble.generation):
                self._trouble = None
        self._outline = plan.outline or self._outline
        # A fresh plan changes most rules, so it replaces a repaired one only to save a topology.
        wanted = not search or self.current.stand_in or plan.topologies < self.current.topologies
        if plan.base and (wanted or not self._base_for(plan.wiring)):
            self._bases = [(plan.wiring, plan.base), *self._bases][:_BASES_KEPT]
        if wanted and not (search and outdated):
            self._offer = _Offer(replace(plan, base=None), running.generation)

    def take(self, cables: Collection[Cable], now: float) -> Planned | None:
        """Returns the plan that should go in next, if any. `cables` are the live ones."""
        if self._offer is None:
            return None
        offer, self._offer = self._offer, None
        plan = offer.plan
        if self._is_outdated(offer):
            if not self._still_helps(plan, cables):
                return None
        elif plan.stand_in:
            self._search_at = now
        elif plan.repaired:
            self._search_at = now + _CALM_TIME
        if not plan.frozen:
            self._saved_in_use = plan.saved_in_use
        self.rebalanced = plan.rebalanced or self.rebalanced
        self.current = plan
        return plan

    def _still_helps(self, plan: Planned, cables: Collection[Cable]) -> bool:
        """Whether an outdated plan is better than the current one. If it is not, it may drop the
        routes or the backups over links that have returned since."""
        offered, current = _misfit(plan.wiring, cables), _misfit(self.current.wiring, cables)
        if offered == current:
            return plan.frozen != self.current.frozen
        return offered < current


class _Misfit(NamedTuple):
    """How badly a plan suits the links that are alive. The gravest measure comes first."""

    uncovered_links: int  # A plan survives the loss of one link, and these are the others.
    parts: int  # that the network falls into, with just the plan's live links
    dead_links: int


def _misfit(planned: Wiring, cables: Collection[Cable]) -> _Misfit:
    alive = [cable for cable in planned.cables if cable in cables]
    dead = len(planned.cables) - len(alive)
    part_of = parts({end.dpid for cable in cables for end in cable}, alive)
    return _Misfit(max(0, dead - 1), len(set(part_of.values())), dead)
