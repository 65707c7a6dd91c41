"""Decide with a SAT solver whether a number of relaxed topologies is enough."""

from __future__ import annotations

from collections.abc import Iterable

from mtipfrr._errors import InputError
from mtipfrr.schemes.relaxed._rmrc import Homes
from mtipfrr.schemes.relaxed._separators import Separator, Separators

_CONFLICTS = 2_000_000
_CONFLICTS_PER_CALL = 20_000  # The solver cannot be interrupted in the middle of a call.


class Undecided(Exception):
    """The solver ran out of effort."""


def require_solver() -> None:
    try:
        import pysat.solvers  # noqa: F401
    except ImportError:
        raise InputError("--exact needs a solver: pip install python-sat") from None


def solve(
    separators: Separators, known: Iterable[Separator], clique: list[int], size: int
) -> Homes | None:
    """Valid homes, or None if there are none. The nodes of `clique` must all differ."""
    from pysat.solvers import Cadical153

    nodes, places = range(len(separators.peers)), range(size)

    def isolates(node: int, place: int) -> int:
        return 1 + node * size + place

    with Cadical153() as solver:
        for node in nodes:
            solver.add_clause([isolates(node, place) for place in places])
        for place, node in enumerate(clique[:size]):  # Topologies are interchangeable.
            solver.add_clause([isolates(node, place)])
        fresh = list(known)
        while solver.accum_stats()["conflicts"] < _CONFLICTS:
            for separator in fresh:
                for place in places:
                    solver.add_clause([-isolates(node, place) for node in separator])
            solver.conf_budget(_CONFLICTS_PER_CALL)
            outcome, fresh = solver.solve_limited(), []
            if outcome is False:
                return None
            if outcome:
                true = set(solver.get_model())
                homes = [next(p for p in places if isolates(node, p) in true) for node in nodes]
                if not (fresh := separators.violated(homes, places)):
                    return homes
    raise Undecided
