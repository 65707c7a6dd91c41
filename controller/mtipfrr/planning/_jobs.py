"""What the planning process is asked, and what it answers."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING

from mtipfrr.dataplane._compile import Routes
from mtipfrr.dataplane._wiring import Wiring
from mtipfrr.network._graph import MAX_NODES, Network
from mtipfrr.network._risks import Risks, Unknown

if TYPE_CHECKING:
    from mtipfrr.analysis._verdict import Verdict
    from mtipfrr.network._plan import Plan, Topology

FALLBACK = "rmrc"  # quick, and covers every single failure
# In place of a scheme's name. An adopted plan is an earlier controller's.
SAVED, REBALANCED, ADOPTED = "saved plan", "rebalanced plan", "adopted plan"
# The fallback stands in while these search, up to a number of switches. Beyond that, sending a
# second plan takes longer than the search.
SEARCHING = {"best": 200, "hlp": MAX_NODES}
# Plans of these schemes are repaired after a failure. Those of the others are made afresh.
REPAIRABLE = ("mrc", "des", "des+", "absdes", "mmrc1", "mmrc2", "rmrc", "best")


@dataclass(frozen=True)
class Recipe:
    """The operator's part of every job."""

    scheme: str
    topologies: int | None
    seed: int
    availability: float | None
    tolerate: int
    risks: Risks
    names_checked: bool  # Those in `risks` were found in a topology file.
    saved: Plan | None
    saved_name: str
    tags: int | None  # how many the switches have room for; None if they hold no plan
    multipath: bool = False
    or_switches: bool = False
    described: Network | None = None  # the topology setting's

    def network_of(self, wiring: Wiring, unknown: Unknown = lambda _: None) -> Network:
        """Returns the network that LLDP has found, with all that the operator has said of it."""
        found = wiring.network
        return self.risks.apply(
            found.described_by(self.described) if self.described else found, unknown
        )


@dataclass(frozen=True)
class Situation:
    """The network's part of a job."""

    wiring: Wiring
    goals: tuple[int, ...] = ()  # each node's number as a destination
    drained: bool = False
    avoided: tuple[int, ...] = ()  # links that a saved plan must leave, as if they had failed
    frozen: Routes | None = None  # of the switches that cannot be changed now
    found: Routes | None = None  # left by an earlier controller
    found_repaired: bool = False  # That controller had repaired them, for this very network.
    found_rebalanced: bool = False  # They are those of the operator's `rebalance`.

    def without(self, dead_links: Container[int]) -> Situation:
        """Returns the situation once these links have failed, and if no switch is frozen."""
        kept = [link for link in range(len(self.wiring.cables)) if link not in dead_links]
        wiring = self.wiring.part(kept)
        goals = tuple(self.goals[self.wiring.node_of[dpid]] for dpid in wiring.dpids)
        avoided = tuple(new for new, old in enumerate(kept) if old in self.avoided)
        return Situation(wiring, goals, self.drained, avoided)


class Effort(Enum):
    PROMPT = "a plan as soon as may be: adopted, repaired, a stand-in, or a quick scheme's"
    FALLBACK = "the same, without running the operator's scheme"
    SEARCH = "the operator's scheme, afresh"


@dataclass(frozen=True)
class ComputePlan:
    """Run `planning._compute.compute` off the event loop. Only one runs at a time."""

    recipe: Recipe
    situation: Situation
    effort: Effort
    base: Plan | None = None  # for this network or a larger one, to repair
    outline: Plan | None = None  # from an earlier answer
    rebalanced: Plan | None = None  # It takes the place of the recipe's saved plan.
    saved_in_use: bool = False


@dataclass(frozen=True)
class AbandonPlan:
    """Stop the job under way. With `kill`, end the process that is at it."""

    kill: bool = False


@dataclass(frozen=True)
class Planned:
    """A finished plan. It has `routes` in protect mode and `plan` in restore mode."""

    wiring: Wiring = field(default_factory=Wiring)
    routes: Routes = field(default_factory=lambda: Routes({}, ()))
    plan: Plan | None = None
    scheme: str | None = None  # that made it; or one of SAVED, REBALANCED and ADOPTED
    verdict: Verdict | None = None
    topologies: int = 0
    isolated: tuple[Topology, ...] = ()  # what each of them leaves out, if the scheme says
    warnings: tuple[str, ...] = ()
    lacks_multipath: bool = False  # It was asked for, and does not go with the plan.
    stand_in: bool = False
    repaired: bool = False
    splits: bool = False
    frozen: frozenset[int] = frozenset()  # the switches whose rules it had to leave as they are
    base: Plan | None = None  # a fresh plan, for later ones to be repaired from
    outline: Plan | None = None  # a plan without its tables, for later ones to start from
    saved_in_use: bool = False
    rebalanced: Plan | None = None  # such a plan that was found on the switches, to be kept

    @property
    def tolerates(self) -> int:
        """The number of dead links that the plan is proved for."""
        return self.verdict.tolerates if self.verdict else 0


@dataclass(frozen=True)
class PlanningFailed:
    cause: str


@dataclass(frozen=True)
class PlanningAbandoned:
    """The answer to AbandonPlan, unless the plan was finished first."""


@dataclass(frozen=True)
class ProcessStarting:
    """The job has to wait for a new planning process. ProcessStarted or PlanningFailed follows."""


@dataclass(frozen=True)
class ProcessStarted:
    """The job begins now. `seconds` is how long the process took to start."""

    seconds: float


Answer = Planned | PlanningAbandoned | PlanningFailed | ProcessStarting | ProcessStarted
