"""The state machine of Cevher's Figure 7.2 and Table 7.1."""

from __future__ import annotations

from enum import Enum


class State(Enum):
    START = "nothing is known yet"
    S0 = "a link was added: store it and compute the tables"
    S1 = "a flow appeared: give it its primary route"
    S2 = "a link failed: move the disrupted flows, then compute the tables again"


class Input(Enum):
    LINK_ADDED = "port_status_add"
    NEW_FLOW = "packet_in"
    LINK_LOST = "port_status_del"


# The thesis draws one failure after the first flow. The other rows let inputs come in any order.
TRANSITIONS = {
    (State.START, Input.LINK_ADDED): State.S0,
    (State.START, Input.NEW_FLOW): State.S1,
    (State.S0, Input.LINK_ADDED): State.S0,
    (State.S0, Input.NEW_FLOW): State.S1,
    (State.S0, Input.LINK_LOST): State.S2,
    (State.S1, Input.LINK_ADDED): State.S0,
    (State.S1, Input.NEW_FLOW): State.S1,
    (State.S1, Input.LINK_LOST): State.S2,
    (State.S2, Input.LINK_ADDED): State.S0,
    (State.S2, Input.NEW_FLOW): State.S1,
    (State.S2, Input.LINK_LOST): State.S2,
}


class Machine:
    def __init__(self) -> None:
        self.state = State.START

    def step(self, cause: Input, detail: str) -> str:
        """Make a transition, and return its line for the log."""
        before, self.state = self.state, TRANSITIONS[self.state, cause]
        return f"{before.name} -> {self.state.name} on {cause.value}: {detail}"
