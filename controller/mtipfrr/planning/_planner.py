"""Which plan is current, and what the planning process should do next."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import replace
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
    Recipe,
    Situation,
)

# One fault often shows as several events, and discovery as many, so wait for a quiet moment.
_QUIET_TIME, _LONGEST_WAIT = 0.05, 1.0
_WHILE_GROWING = 0.3, 30.0  # A plan for half of a large network would only be in the way.
_RETRY_TIME = 2.0
_CALM_TIME = 60.0  # until a repaired plan is compared with a fresh one, or a search is repeated
_TIME_TO_ABANDON = 0.5
_SEARCH_DEADLINES = 30  # Nothing waits for a search, so it gets this many times as long.
_SWITCHES_PER_DEADLINE = 500  # Beyond these, the deadline grows as the tables do.
_BASES_KEPT = 3
_OUTDATED = "that of earlier settings"  # in place of a scheme's name


class _Running(NamedTuple):
    job: ComputePlan
    generation: int
    began: float
    deadline: float
    stop: AbandonPlan | None = None  # what it has been told


class Planner:
    """Counts the changes to the network, and keeps plans coming however fast those do."""

    def __init__(self, recipe: Recipe, deadline: float) -> None:
        self.current = Planned()  # in force, or on its way to the switches
        self.changed_at = 0.0
        self._recipe, self.deadline = recipe, deadline
        self._generation = 0
        self._due = self._latest = self._search_at = math.inf
        self._with_backups = False
        self._running: _Running | None = None
        self._offer: tuple[Planned, int] | None = None
        self._bases: list[tuple[Wiring, Plan]] = []  # the newest first
        self._outline: Plan | None = None
        self._saved_in_use = False
        self._scheme_is_slow = False
        self._failures = 0  # of prompt jobs, in a row
        self._outrun = 0  # plans in a row that were out of date when they came
        self._trouble: tuple[str, int] | None = None  # with the generation that had it
        self._lowered: list[str] = []  # why it plans for fewer dead links than it was told to

    # Orders, which come from the state machine

    def compute_routes(self, now: float, *, growing: bool = False) -> None:
        quiet, longest = _WHILE_GROWING if growing else (_QUIET_TIME, _LONGEST_WAIT)
        self._generation += 1
        self.changed_at, self._search_at = now, math.inf
        self._latest = min(self._latest, now + longest)
        self._due = min(now + quiet, self._latest)

    def compute_backups(self) -> None:
        """One job computes both, since the backups depend on the routes."""
        self._with_backups = True

    def tolerate_fewer(self, cause: str) -> bool:
        """From now on, plan for one dead link fewer than the current plan, if that can be done."""
        fewer = self.current.tolerates - 1
        if self._recipe.scheme != "detour" or not 0 < fewer < self._recipe.tolerate:
            return False
        self._recipe = replace(self._recipe, tolerate=fewer)
        self._lowered = [f"{cause}; tolerate {fewer} is used until the controller is restarted"]
        return True

    def follow(self, recipe: Recipe, *, renamed: bool) -> None:
        """From the next job on. Plans of the old recipe stand in until the new one's are ready."""
        self._recipe, self._offer, self._outline, self._trouble = recipe, None, None, None
        self._saved_in_use = self._scheme_is_slow = False
        self._failures, self._lowered = 0, []
        kept = [] if renamed else self._bases
        self._bases = [(wiring, replace(plan, scheme=_OUTDATED)) for wiring, plan in kept]

    def forget_network(self) -> None:
        self.current, self._offer = Planned(), None
        self._generation += 1

    # What it says of itself

    @property
    def idle(self) -> bool:
        """Whether the network as it is now has a plan, if only a stand-in."""
        waiting = self._running and self._running.job.effort is not Effort.SEARCH
        return self._due == math.inf and not waiting and not self._offer

    @property
    def has_offer(self) -> bool:
        return self._offer is not None

    @property
    def searching(self) -> bool:
        """Whether a better plan is to follow the stand-in."""
        return self.current.stand_in and not (self._trouble and self._running is None)

    @property
    def due(self) -> float:
        return math.inf if self._running else self._due

    def troubles(self) -> list[str]:
        return ([self._trouble[0]] if self._trouble else []) + self._lowered

    def problems(self) -> list[str]:
        outrun = "links change faster than plans are computed, so each plan is a little behind"
        return self.troubles() + [outrun] * (self._outrun > 1)

    # Jobs

    def poll(
        self, now: float, describe: Callable[[], Situation], *, in_force: bool
    ) -> ComputePlan | AbandonPlan | None:
        if running := self._running:
            outdated = running.generation != self._generation
            if now >= running.deadline and running.stop != AbandonPlan(kill=True):
                self._running = running._replace(stop=AbandonPlan(kill=True))
            elif outdated and running.job.effort is Effort.SEARCH and not running.stop:
                self._running = running._replace(
                    deadline=now + _TIME_TO_ABANDON, stop=AbandonPlan()
                )
            else:
                return None
            return self._running.stop
        if now >= self._due:
            situation, with_backups = describe(), self._with_backups
            self._due = self._latest = math.inf
            self._with_backups = False
            if with_backups and situation.wiring.cables:
                hurried = self._scheme_is_slow or self._failures
                return self._start(situation, Effort.FALLBACK if hurried else Effort.PROMPT, now)
            self._offer = (Planned(situation.wiring), self._generation)
        elif now >= self._search_at and in_force and self.idle:
            self._search_at = math.inf
            return self._start(replace(describe(), frozen=None), Effort.SEARCH, now)
        return None

    def _start(self, situation: Situation, effort: Effort, now: float) -> ComputePlan:
        base = None if effort is Effort.SEARCH else self._base_for(situation.wiring)
        job = ComputePlan(self._recipe, situation, effort, base, self._outline, self._saved_in_use)
        self._running = _Running(job, self._generation, now, now + self._time_for(job))
        return job

    def _time_for(self, job: ComputePlan) -> float:
        size = max(1.0, len(job.situation.wiring.dpids) / _SWITCHES_PER_DEADLINE)
        patience = _SEARCH_DEADLINES if job.effort is Effort.SEARCH else 2 ** min(self._failures, 5)
        return float(self.deadline * size**2 * patience)

    def _base_for(self, wiring: Wiring) -> Plan | None:
        """Of the plans whose network has all these links: the scheme's own, and the closest."""
        links = set(zip(wiring.cables, wiring.weights, strict=True))
        fitting = [
            plan
            for own, plan in self._bases
            if links <= set(zip(own.cables, own.weights, strict=True))
        ]
        return min(
            fitting,
            key=lambda plan: (plan.scheme != self._recipe.scheme, len(plan.network.links)),
            default=None,
        )

    def answered(self, answer: Answer, now: float) -> float | None:
        """Returns how long the job took, if it was one that the network waited for."""
        if (running := self._running) is None:
            return None
        self._running, search = None, running.job.effort is Effort.SEARCH
        if running.job.recipe is not self._recipe:
            return None
        if isinstance(answer, Planned):
            self._planned(answer, running, now)
            return None if search else now - running.began
        if isinstance(answer, PlanningFailed) and not (
            search and running.generation != self._generation
        ):
            late = f"planning missed its deadline of {running.deadline - running.began:.3g} s"
            self._failed(late if running.stop else f"planning failed: {answer.cause}", search, now)
        return None

    def _failed(self, cause: str, search: bool, now: float) -> None:
        self._trouble = (f"{cause}; falling back on repairs or {FALLBACK}", self._generation)
        self._scheme_is_slow = True
        if search:
            self._search_at = now + _CALM_TIME
        else:
            self._due = self._latest = min(self._due, now + _RETRY_TIME * bool(self._failures))
            self._failures += 1
            self._with_backups = True

    def _planned(self, result: Planned, running: _Running, now: float) -> None:
        search, outdated = (
            running.job.effort is Effort.SEARCH,
            running.generation != self._generation,
        )
        if not search:
            self._failures, self._outrun = 0, self._outrun + 1 if outdated else 0
        if not result.stand_in and not result.frozen:
            self._scheme_is_slow = search and now - running.began > self.deadline
            if self._trouble and (search or running.generation > self._trouble[1]):
                self._trouble = None
        self._outline = result.outline or self._outline
        # A fresh plan changes most rules, so it replaces a repaired one only to save a topology.
        wanted = not search or self.current.stand_in or result.topologies < self.current.topologies
        if result.base and (wanted or not self._base_for(result.wiring)):
            self._bases = [(result.wiring, result.base), *self._bases[: _BASES_KEPT - 1]]
        if wanted and not (search and outdated):
            self._offer = (replace(result, base=None), running.generation)

    def take(self, cables: Collection[Cable], now: float) -> Planned | None:
        """The plan that should go in next, if any. One that is out of date must still help."""
        if self._offer is None:
            return None
        (result, generation), self._offer = self._offer, None
        if generation != self._generation:
            harm, present = _harm(result.wiring, cables), _harm(self.current.wiring, cables)
            if harm > present or (harm == present and result.frozen == self.current.frozen):
                return None
        elif result.stand_in:
            self._search_at = now
        elif result.repaired:
            self._search_at = now + _CALM_TIME
        self._saved_in_use = self._saved_in_use if result.frozen else result.saved_in_use
        self.current = result
        return result


def _harm(planned: Wiring, cables: Collection[Cable]) -> tuple[int, ...]:
    """How badly a plan suits the links that are alive. It survives the loss of one."""
    alive = [cable for cable in planned.cables if cable in cables]
    dead = len(planned.cables) - len(alive)
    pieces = set(parts({end.dpid for cable in cables for end in cable}, alive).values())
    return max(dead, 1), len(pieces), dead
