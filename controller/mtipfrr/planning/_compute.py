"""The slow part of the controller, which runs in a process of its own and keeps no state."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mtipfrr._errors import InputError
from mtipfrr.analysis._verdict import Verdict
from mtipfrr.analysis._verify import verify
from mtipfrr.dataplane._compile import Routes, plan_of, routes_of
from mtipfrr.network._graph import Link, Network
from mtipfrr.network._paths import shortest_routes
from mtipfrr.network._plan import NO_LINK, Plan, promise
from mtipfrr.network._plan_file import fit
from mtipfrr.planning._handover import hand_over
from mtipfrr.planning._isolation import topologies_of
from mtipfrr.planning._jobs import (
    ADOPTED,
    FALLBACK,
    REBALANCED,
    REPAIRABLE,
    SAVED,
    SEARCHING,
    ComputePlan,
    Effort,
    Planned,
)
from mtipfrr.planning._repair import repair, repair_around
from mtipfrr.schemes._registry import SCHEMES, make_plan
from mtipfrr.schemes.multiple._detour import TooDeep, deepest_within
from mtipfrr.traffic._multipath import with_multipath

_USE_EARLIER_PLANS = {*REPAIRABLE, *SEARCHING}  # schemes
_MOST_WARNINGS = 5
_PROMPT_STEPS = 1_000_000  # A shallower plan stands in for a plan of detour that takes more.


class _Candidate(NamedTuple):
    """A plan that has yet to be compiled. The fields are those of Planned."""

    plan: Plan
    verdict: Verdict | None = None  # if it has been proved already
    stand_in: bool = False
    repaired: bool = False
    base: Plan | None = None


class _Saved(NamedTuple):
    """A plan of the operator's, fitted to the network."""

    plan: Plan
    is_whole: bool  # It has lost none of its links.


class _Choice(NamedTuple):
    plan: Plan  # to be installed
    made: _Candidate  # whose proof holds for that plan
    saved_in_use: bool


def prepare() -> None:
    """Load the libraries now, so that the first real plan does not wait for them."""
    for scheme in SCHEMES:  # Also, an import must never be abandoned half done.
        verify(make_plan(Network(("a", "b"), (Link(0, 1), Link(0, 1))), scheme))


def compute(job: ComputePlan) -> Planned:
    """Plan, prove and compile. Whatever the settings ask, some plan that forwards comes back."""
    return _Computation(job).run()


def next_plan(job: ComputePlan) -> Plan:
    """Returns the plan that `compute` would prove and compile."""
    return _Computation(job).choose().plan


class _Computation:
    def __init__(self, job: ComputePlan) -> None:
        self._job, self._recipe, self._situation = job, job.recipe, job.situation
        unknown: list[str] = []
        self._network = job.recipe.network_of(job.situation.wiring, unknown.append)
        # Where names were checked at the start, what is missing now has failed.
        missing = () if job.recipe.names_checked else unknown[:_MOST_WARNINGS]
        self._warnings = [f"{name}; left out for now" for name in missing]
        self._lacks_multipath = False

    def run(self) -> Planned:
        plan, made, saved_in_use = self.choose()
        recipe, frozen = self._recipe, self._situation.frozen
        frozen_dpids = frozenset(frozen.rows if frozen else ())
        with ThreadPoolExecutor(1) as pool:  # NumPy lets the two share the cores.
            routes = pool.submit(self._routes, plan, frozen_dpids)
            # A plan that is bound by a frozen switch promises no protection.
            verdict = None if frozen else made.verdict or verify(made.plan)
        # Only a full build is a good start: when a link returns, so then do the same layers.
        outline = None
        if "merged_layers" in made.plan.facts and not (saved_in_use and plan is made.plan):
            outline = replace(made.plan, link=plan.link[:0], next_tag=plan.next_tag[:0])
        return Planned(
            self._situation.wiring,
            routes.result(),
            plan=None if recipe.tags else plan,
            scheme=self._name_of(made, saved_in_use=saved_in_use),
            verdict=verdict,
            topologies=plan.tags - 1,
            isolated=plan.topologies,
            warnings=(*self._warnings, *plan.notes),
            lacks_multipath=self._lacks_multipath,
            stand_in=made.stand_in,
            repaired=made.repaired,
            splits=plan.splits is not None,
            frozen=frozen_dpids,
            base=made.base,
            outline=outline,
            saved_in_use=saved_in_use,
            rebalanced=plan if saved_in_use and self._situation.found_rebalanced else None,
        )

    def _name_of(self, made: _Candidate, *, saved_in_use: bool) -> str:
        if saved_in_use:
            is_rebalanced = self._job.rebalanced or self._situation.found_rebalanced
            return REBALANCED if is_rebalanced else SAVED
        return ADOPTED if made.plan.scheme == "found" else made.plan.scheme

    def choose(self) -> _Choice:
        if self._situation.frozen:
            made = self._around_frozen(self._situation.frozen)
            return _Choice(made.plan, made, saved_in_use=False)
        saved = self._found_rebalanced() or self._saved_plan()
        if saved and saved.is_whole:
            return _Choice(self._widened(saved.plan), _Candidate(saved.plan), saved_in_use=True)
        made, room = self._own_plan(), self._recipe.tags
        # Shortest paths on what is left could overload the links that the saved detours spare. A
        # packet that meets a further failure starts again under our own plan, so its proof holds.
        both_fit = saved and room and saved.plan.tags + made.plan.tags <= room
        if saved and both_fit and (joined := hand_over(saved.plan, made.plan)):
            return _Choice(joined, made, saved_in_use=True)
        return _Choice(self._widened(made.plan), made, saved_in_use=False)

    def _widened(self, plan: Plan) -> Plan:
        """The wider plan survives all that this one does, so this one's proof serves for both."""
        try:
            return with_multipath(plan) if self._recipe.multipath else plan
        except InputError as error:
            self._warnings.append(f"{error}; using single paths")
            self._lacks_multipath = True
            return plan

    def _routes(self, plan: Plan, frozen: frozenset[int]) -> Routes:
        if not self._recipe.tags:
            return Routes({}, ())
        wiring = self._situation.wiring
        senders = [wiring.node_of[dpid] for dpid in frozen]
        return routes_of(plan, wiring.cables, wiring.dpids, self._situation.goals, senders)

    def _saved_plan(self) -> _Saved | None:
        """Returns the operator's plan, if it is to be used.

        One that is in use stays so when links fail or are avoided. A drain asks for other routes.
        """
        job, situation = self._job, self._situation
        if (given := job.rebalanced or self._recipe.saved) is None or situation.drained:
            return None
        try:
            self._check_room(given)
            plan = fit(given, self._network, partly=job.saved_in_use)
        except InputError as error:
            name = "rebalance" if job.rebalanced else self._recipe.saved_name
            self._warnings.append(f"{name}: {error}; planning without it")
            return None
        has_lost_none = len(plan.network.links) == len(given.network.links)
        return _Saved(self._off_avoided_links(plan), has_lost_none and not situation.avoided)

    def _found_rebalanced(self) -> _Saved | None:
        """Returns the tables that an earlier controller's `rebalance` has left. Their demands are
        gone, so they cannot be made again."""
        situation = self._situation
        if not (situation.found and situation.found_rebalanced) or situation.drained:
            return None
        plan = self._off_avoided_links(self._plan_of(situation.found))
        if self._recipe.scheme == "detour":
            plan = replace(plan, facts=promise(self._recipe.tolerate, self._recipe.or_switches))
        return _Saved(plan, is_whole=not verify(plan).misses)

    def _off_avoided_links(self, plan: Plan) -> Plan:
        is_avoided = np.isin(plan.link, self._situation.avoided)
        return replace(plan, link=np.where(is_avoided, NO_LINK, plan.link))

    def _own_plan(self) -> _Candidate:
        """Returns a plan that owes nothing to a saved one, by the means that the effort allows."""
        recipe, effort = self._recipe, self._job.effort
        if effort is Effort.FALLBACK:
            return self._adopted(self._found()) or self._repaired() or self._stand_in()
        if effort is Effort.PROMPT and recipe.scheme == "detour":
            quick = deepest_within(
                self._network, recipe.tolerate, _PROMPT_STEPS, recipe.or_switches
            )
            if quick < recipe.tolerate:
                return self._shallow(quick)
        if effort is Effort.PROMPT and recipe.scheme in _USE_EARLIER_PLANS:
            found = self._found()
            if made := self._adopted(found) or self._repaired():
                return made
            # Tables that deliver are a stand-in of sorts, and may be just what the scheme gives.
            delivers = found or (recipe.multipath and self._situation.found)
            if not delivers and len(self._network.nodes) <= SEARCHING.get(recipe.scheme, 0):
                return self._stand_in()
        return self._afresh(recipe.tolerate)

    def _shallow(self, tolerate: int) -> _Candidate:
        """Returns what protects the network while a deep plan is computed."""
        if made := self._adopted(self._found()):
            return made
        if tolerate:
            return self._afresh(tolerate)._replace(stand_in=True)
        return self._repaired() or self._stand_in()

    def _afresh(self, tolerate: int) -> _Candidate:
        """Returns a new plan of the operator's scheme; or, if that fails, the fallback's."""
        recipe, topologies = self._recipe, self._recipe.topologies
        if recipe.scheme == "detour" and recipe.tags:
            topologies = min(topologies or recipe.tags, recipe.tags - 1)
        try:
            plan = make_plan(
                self._network,
                recipe.scheme,
                topologies=topologies,
                seed=recipe.seed,
                availability=recipe.availability,
                previous=self._job.outline,
                tolerate=tolerate,
                or_switches=recipe.or_switches,
            )
            self._check_room(plan)
        except InputError as error:
            if isinstance(error, TooDeep) and error.fitting:
                self._warnings.append(f"{error}, and is used")
                return self._afresh(error.fitting)
            plan = self._stand_in().plan
            self._warnings.append(
                f"{error}; using {plan.scheme} with {plan.tags - 1} topologies for now"
            )
            return _Candidate(plan)
        plan = replace(plan, scheme=recipe.scheme)  # A user's may give its plan any name.
        return _Candidate(plan, base=plan if recipe.scheme in REPAIRABLE else None)

    def _check_room(self, plan: Plan) -> None:
        if (room := self._recipe.tags) and plan.tags > room:
            raise InputError(
                f"vlan_ids has room for {room - 1} topologies; the plan needs {plan.tags - 1}"
            )

    def _stand_in(self) -> _Candidate:
        """Returns a new plan of the fallback scheme."""
        try:
            self._check_room(plan := make_plan(self._network, FALLBACK, seed=self._recipe.seed))
        except InputError:
            plan = make_plan(self._network, "mrt")  # It needs the fewest tags.
        return _Candidate(plan, stand_in=True, base=plan)

    def _found(self) -> Plan | None:
        """Returns an earlier controller's tables, if they take the shortest single paths."""
        situation = self._situation
        if not situation.found or self._recipe.saved or self._recipe.multipath:
            return None
        plan = self._plan_of(situation.found)
        shortest = shortest_routes(plan.network).link
        if (
            plan.splits
            or (plan.link[0, ..., 0] != shortest).any()
            or plan.next_tag[0, ..., 0].any()
        ):
            return None
        return plan

    def _plan_of(self, routes: Routes) -> Plan:
        found = plan_of(routes, self._situation.wiring, self._situation.goals)
        return replace(found, network=self._network, link=np.maximum(found.link, NO_LINK))

    def _adopted(self, plan: Plan | None) -> _Candidate | None:
        """Returns the tables that were found as they are, if they pass the proof."""
        if plan is None:
            return None
        verdict, repaired = verify(plan), self._situation.found_repaired
        if not verdict.ok:
            return None
        if self._recipe.scheme == "detour":
            with suppress(InputError):  # if the proof would take too long
                deep = verify(
                    plan, tolerate=self._recipe.tolerate, or_switches=self._recipe.or_switches
                )
                verdict = replace(
                    verdict, tolerates=deep.tolerates, tolerates_any=deep.tolerates_any
                )
        plan = replace(plan, topologies=topologies_of(plan))
        return _Candidate(plan, verdict, stand_in=not repaired, repaired=repaired)

    def _base(self) -> _Candidate | None:
        """Returns the job's base, less what has failed."""
        if base := self._job.base:
            plan = fit(base, self._network, partly=True)
            if plan.network == self._network:
                damaged = len(plan.network.links) < len(base.network.links)
                return _Candidate(
                    plan, stand_in=base.scheme != self._recipe.scheme, repaired=damaged
                )
        return None

    def _repaired(self) -> _Candidate | None:
        made = self._base()
        if made and made.repaired:
            plan = repair(made.plan)
            fits = not self._recipe.tags or plan.tags <= self._recipe.tags
            return made._replace(plan=plan) if fits else None
        return made

    def _around_frozen(self, frozen: Routes) -> _Candidate:
        """Returns a plan in which the frozen switches keep their routes."""
        made = self._base() or self._stand_in()
        held = plan_of(frozen, self._situation.wiring, self._situation.goals)
        nodes = [self._situation.wiring.node_of[dpid] for dpid in frozen.rows]
        return _Candidate(repair_around(made.plan, held, nodes), base=made.base)
