"""The state machine of Cevher's Figure 7.2, with the actions of Table 7.1.

Every route, repair and plan starts from a row of TRANSITIONS.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple


class State(Enum):
    START = "nothing is known yet"
    S0 = "a link was added: store it and compute the tables"
    S1 = "a flow appeared: give it its primary route"
    S2 = "a link failed: move the disrupted flows, then compute the tables again"


class Input(Enum):
    LINK_ADDED = "port_status_add"
    NEW_FLOW = "packet_in"
    LINK_LOST = "port_status_del"
    REVISED = "revision"  # not in the thesis: a drain, a takeover, or a switch that is slow


class MachineAction(Enum):
    """A mode has a method of each name, in lower case."""

    STORE_LINK = "store the link"
    COMPUTE_PRIMARY_TABLES = "compute the primary tables"
    COMPUTE_BACKUP_TABLES = "compute the backup topologies and their tables"
    ACTIVATE_PRIMARY_ROUTE = "compute and activate the primary route"
    TRACK_FLOW = "store the flow and its route"
    FIND_ISOLATING_TOPOLOGY = "find the topology that isolates the failure"
    FIND_DISRUPTED_FLOWS = "find the disrupted flows"
    ACTIVATE_ALTERNATE_ROUTES = "compute and activate their alternate routes"
    RECOMPUTE_PRIMARY_TABLES = "compute the primary tables again"
    RECOMPUTE_BACKUP_TABLES = "compute the backup topologies and their tables again"


class Row(NamedTuple):
    state: State
    actions: tuple[MachineAction, ...]


_TABLES = (MachineAction.COMPUTE_PRIMARY_TABLES, MachineAction.COMPUTE_BACKUP_TABLES)
_S0 = Row(State.S0, (MachineAction.STORE_LINK, *_TABLES))
_S1 = Row(State.S1, (MachineAction.ACTIVATE_PRIMARY_ROUTE, MachineAction.TRACK_FLOW))
_S2 = Row(
    State.S2,
    (
        MachineAction.FIND_ISOLATING_TOPOLOGY,
        MachineAction.FIND_DISRUPTED_FLOWS,
        MachineAction.ACTIVATE_ALTERNATE_ROUTES,
        MachineAction.RECOMPUTE_PRIMARY_TABLES,
        MachineAction.RECOMPUTE_BACKUP_TABLES,
    ),
)

# The thesis draws one failure after the first flow. Here inputs may come in any order.
TRANSITIONS: dict[tuple[State, Input], Row] = {
    **{(state, Input.LINK_ADDED): _S0 for state in State},
    **{(state, Input.NEW_FLOW): _S1 for state in State},
    **{(state, Input.LINK_LOST): _S2 for state in State if state is not State.START},
    **{(state, Input.REVISED): Row(state, _TABLES) for state in State},
}


class Machine:
    def __init__(self, log: Callable[[str], None]) -> None:
        self._log = log
        self.state = State.START
        self.actions: tuple[MachineAction, ...] = ()  # of the last transition
        self.cause = ""  # likewise

    def step(self, cause: Input, mode: object, subject: object, detail: str) -> None:
        before = self.state
        self.state, self.actions = TRANSITIONS[before, cause]
        for action in self.actions:
            getattr(mode, action.name.lower())(subject)
        self.cause = f"{cause.value}: {detail}"
        self._log(f"{before.name} -> {self.state.name} on {self.cause}")


def as_markdown() -> str:
    """The table in docs/architecture.md."""
    lines = ["| Input | From | To | Actions, in order |", "|---|---|---|---|"]
    for cause in Input:
        rows = {state: row for (state, own), row in TRANSITIONS.items() if own is cause}
        (actions,) = {row.actions for row in rows.values()}
        ends = {row.state.name for row in rows.values()}
        start = "any" if len(rows) == len(State) else ", ".join(state.name for state in rows)
        end = ends.pop() if len(ends) == 1 else "the same"
        names = ", ".join(f"`{action.name.lower()}`" for action in actions)
        lines.append(f"| `{cause.value}` | {start} | {end} | {names} |")
    return "\n".join(lines)
