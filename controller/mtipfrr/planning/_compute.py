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
from mtipfrr.network._plan import NO_LINK, Plan
from mtipfrr.network._plan_file import fit
from mtipfrr.planning._handover import hand_over
from mtipfrr.planning._isolation import topologies_of
from mtipfrr.planning._jobs import FALLBACK, REPAIRABLE, SEARCHING, ComputePlan, Effort, Planned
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


def prepare() -> None:
    """Load the libraries now, so that the first real plan does not wait for them."""
    for scheme in SCHEMES:  # Also, an import must never be abandoned half done.
        verify(make_plan(Network(("a", "b"), (Link(0, 1), Link(0, 1))), scheme))


def compute(job: ComputePlan) -> Planned:
    """Plan, prove and compile. Whatever the settings ask, some plan that forwards comes back."""
    return _Computation(job).run()


class _Computation:
    def __init__(self, job: ComputePlan) -> None:
        self._job, self._recipe, self._situation = job, job.recipe, job.situation
        unknown: list[str] = []
        self._network = job.recipe.risks.apply(job.situation.wiring.network, unknown.append)
        # Where names were checked at the start, what is missing now has failed.
        missing = () if job.recipe.names_checked else unknown[:_MOST_WARNINGS]
        self._warnings = [f"{name}; left out for now" for name in missing]

    def run(self) -> Planned:
        recipe, wiring, frozen = self._recipe, self._situation.wiring, self._situation.frozen
        saved = None if frozen else self._saved_plan()
        saved_is_whole = saved is not None and self._has_all_its_links(saved)
        if frozen:
            made = self._around_frozen(frozen)
        elif saved and saved_is_whole:
            made = _Candidate(saved)
        else:
            made = self._own_plan()
        plan = made.plan
        # Only a full build is a good start: when a link returns, so then do the same layers.
        outline = None
        if "merged_layers" in plan.facts and not saved_is_whole:
            outline = replace(plan, link=plan.link[:0], next_tag=plan.next_tag[:0])
        if saved and not saved_is_whole:
            # Shortest paths on what is left could overload the links that the saved detours spare.
            # A packet that meets a further failure starts again under `plan`, so its proof holds.
            fits = recipe.tags and saved.tags + plan.tags <= recipe.tags
            if fits and (joined := hand_over(saved, plan)):
                plan = joined
            else:
                saved = None
        follows_saved_detours = saved is not None and not saved_is_whole
        if recipe.multipath and not frozen and not follows_saved_detours:
            plan = self._with_multipath(plan)
        frozen_dpids = frozenset(frozen.rows if frozen else ())
        with ThreadPoolExecutor(1) as pool:  # NumPy lets the two share the cores.
            routes = pool.submit(self._routes, plan, frozen_dpids)
            # A plan that is bound by a frozen switch promises no protection.
            verdict = None if frozen else made.verdict or verify(made.plan)
        return Planned(
            wiring,
            routes.result(),
            plan=None if recipe.tags else plan,
            verdict=verdict,
            topologies=plan.tags - 1,
            isolated=plan.topologies,
            warnings=(*self._warnings, *plan.notes),
            stand_in=made.stand_in,
            repaired=made.repaired,
            splits=plan.splits is not None,
            frozen=frozen_dpids,
            base=made.base,
            outline=outline,
            saved_in_use=saved is not None,
        )

    def _with_multipath(self, plan: Plan) -> Plan:
        """The wider plan survives all that this one does, so this one's proof serves for both."""
        try:
            return with_multipath(plan)
        except InputError as error:
            self._warnings.append(f"{error}; using single paths")
            return plan

    def _routes(self, plan: Plan, frozen: frozenset[int]) -> Routes:
        if not self._recipe.tags:
            return Routes({}, ())
        wiring = self._situation.wiring
        senders = [wiring.node_of[dpid] for dpid in frozen]
        return routes_of(plan, wiring.cables, wiring.dpids, self._situation.goals, senders)

    def _saved_plan(self) -> Plan | None:
        """Returns the operator's saved plan, fitted to the network, if it is to be used.

        One that is in use stays so when links fail or are avoided. A drain asks for other routes.
        """
        if self._recipe.saved and not self._situation.drained:
            try:
                self._check_room(self._recipe.saved)
                saved = fit(self._recipe.saved, self._network, partly=self._job.saved_in_use)
                is_avoided = np.isin(saved.link, self._situation.avoided)
                return replace(saved, link=np.where(is_avoided, NO_LINK, saved.link))
            except InputError as error:
                self._warnings.append(f"{self._recipe.saved_name}: {error}; planning without it")
        return None

    def _has_all_its_links(self, saved: Plan) -> bool:
        assert self._recipe.saved
        has_lost_none = len(saved.network.links) == len(self._recipe.saved.network.links)
        return has_lost_none and not self._situation.avoided

    def _own_plan(self) -> _Candidate:
        """Returns a plan that owes nothing to a saved one, by the means that the effort allows."""
        recipe, effort = self._recipe, self._job.effort
        if effort is Effort.FALLBACK:
            return self._adopted(self._found()) or self._repaired() or self._stand_in()
        if effort is Effort.PROMPT and recipe.scheme == "detour":
            quick = deepest_within(self._network, recipe.tolerate, _PROMPT_STEPS)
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
        found = plan_of(situation.found, situation.wiring, situation.goals)
        plan = replace(found, network=self._network, link=np.maximum(found.link, NO_LINK))
        shortest = shortest_routes(plan.network).link
        if (plan.link[0, ..., 0] != shortest).any() or plan.next_tag[0, ..., 0].any():
            return None
        return plan

    def _adopted(self, plan: Plan | None) -> _Candidate | None:
        """Returns the tables that were found as they are, if they pass the proof."""
        if plan is None:
            return None
        verdict, repaired = verify(plan), self._situation.found_repaired
        if not verdict.ok:
            return None
        if self._recipe.scheme == "detour":
            with suppress(InputError):  # if the proof would take too long
                deep = verify(plan, tolerate=self._recipe.tolerate)
                verdict = replace(verdict, tolerates=deep.tolerates)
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
