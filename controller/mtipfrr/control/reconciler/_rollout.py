"""Runs updates a slice at a time: rounds, barriers, frames in flight, and frozen switches."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Generator, Hashable, Iterable

from mtipfrr.control.reconciler._ledgers import Ledgers
from mtipfrr.control.reconciler._requests import (
    IN_FLIGHT_TIME,
    IfFrozen,
    MoveFlow,
    Put,
    Remove,
    ReplaceRoutes,
    Round,
    Update,
)
from mtipfrr.control.reconciler._standing import StandingRules
from mtipfrr.control.view._findings import Revision
from mtipfrr.control.view._switch import Switch
from mtipfrr.control.view._view import View
from mtipfrr.dataplane._compile import Routes, Version
from mtipfrr.dataplane._rounds import NoSafeOrder, Rounds, rounds
from mtipfrr.dataplane._table import Table, difference

_CHANGES_PER_TURN, _SWITCHES_PER_TURN, _SLEEPERS_PER_TURN = 1000, 100, 100
# A probe or a repair must not queue behind all of a large round.
_MOST_UNCONFIRMED = 20_000

# An update under way. It yields what it waits for: a switch's answer, a time, or its next turn.
_Task = Generator[Switch | float | None, None, None]


class _Stalled(Exception):
    """An update cannot go on, since it needs a frozen switch to change."""


class Rollout:
    """Runs one update under each name, such as that of a flow or of the routes."""

    def __init__(self, view: View, ledgers: Ledgers, standing: StandingRules) -> None:
        self._view, self._ledgers, self._standing = view, ledgers, standing
        self.tasks: dict[Hashable, _Task] = {}
        self.moving: set[Hashable] = set()  # the updates whose traffic has yet to move
        self._ready: deque[tuple[Hashable, _Task]] = deque()
        self._waiting: dict[int, list[tuple[Hashable, _Task]]] = defaultdict(list)  # by switch
        self._sleeping: deque[tuple[float, Hashable, _Task]] = deque()

    # Turns

    @property
    def busy(self) -> bool:
        return bool(self._ready)

    def start(self, name: Hashable, update: Update, *, moves_traffic: bool) -> None:
        task = self.tasks[name] = self._run(name, update)
        if moves_traffic:
            self.moving.add(name)
        self._resume(name, task)

    def wake(self, dpid: int) -> None:
        for name, task in self._waiting.pop(dpid, ()):
            self._resume(name, task)

    def take_turn(self) -> None:
        view = self._view
        for dpid in list(self._waiting):
            switch = view.switches.get(dpid)
            if not switch or switch.frozen or not switch.cables:
                self.wake(dpid)
        for _ in range(_SLEEPERS_PER_TURN):
            if not self._sleeping or self._sleeping[0][0] > view.now:
                break
            _, name, task = self._sleeping.popleft()
            self._resume(name, task)
        if self._ready:
            self._resume(*self._ready.popleft())

    def _resume(self, name: Hashable, task: _Task) -> None:
        if self.tasks.get(name) is not task:
            return
        try:
            awaited = next(task)
        except (StopIteration, _Stalled) as end:
            del self.tasks[name]
            self.moving.discard(name)
            if isinstance(end, _Stalled):
                self._view.findings.append(Revision(str(end)))
            return
        if isinstance(awaited, Switch):
            self._waiting[awaited.dpid].append((name, task))
        elif awaited is None:
            self._ready.append((name, task))
        else:
            self._sleeping.append((awaited, name, task))

    # Requests

    def _run(self, name: Hashable, update: Update) -> _Task:
        for request in update:
            self._standing.place_changed()  # A request comes after all that was said before it.
            match request:
                case None:
                    yield None
                case Put(changes):
                    for dpid, rules in changes.items():
                        self._ledgers.intend(dpid, rules)
                case Round():
                    yield from self._send_round(request)
                case Remove():
                    yield from self._remove(name, request)
                case ReplaceRoutes():
                    self._standing.fill_new_switches()
                    yield from self._send_rounds(name, (yield from self._order_routes(request)))
                case MoveFlow():
                    yield from self._send_rounds(name, (yield from self._order_flow(request)))

    def _send_rounds(self, name: Hashable, ordered: Rounds) -> _Task:
        for changes in ordered.changes:
            yield from self._send_round(Round(changes))
        if ordered.changes or ordered.removal:
            yield from self._remove(name, Remove(ordered.removal))
        self.moving.discard(name)

    def _send_round(self, request: Round) -> _Task:
        sent: deque[tuple[Switch, int, int]] = deque()  # with the batch to await, and its size
        unconfirmed = work = 0
        for dpid, rules in request.changes.items():
            if switch := self._view.switches.get(dpid):
                ledger = self._ledgers.of[dpid]
                if rules:
                    self._ledgers.intend(dpid, rules)
                if ledger.unconfirmed:
                    sent.append((switch, ledger.covering_batch(), len(rules)))
                    unconfirmed += len(rules)
                work += len(rules)
            if work > _CHANGES_PER_TURN:
                work = 0
                yield None
            while unconfirmed > _MOST_UNCONFIRMED:
                switch, batch, size = sent.popleft()
                unconfirmed -= size
                yield from self._await(switch, batch, request)
        for switch, batch, _ in sent:
            yield from self._await(switch, batch, request)

    def _await(self, switch: Switch, batch: int, request: Round) -> _Task:
        # A switch with no cable cannot affect the others, and may well be dead.
        while switch.cables and switch.ledger.last_confirmed < batch:
            if switch.frozen and request.if_frozen is IfFrozen.REVISE:
                raise _Stalled(f"switch {self._view.name(switch.dpid)} is frozen")
            if switch.frozen and request.if_frozen is IfFrozen.SKIP:
                request.skipped.add(switch.dpid)
                return
            yield switch

    def _remove(self, name: Hashable, request: Remove) -> _Task:
        if not request.moves_again:
            self.moving.discard(name)
        yield self._view.now + IN_FLIGHT_TIME
        yield from self._send_round(Round(request.removal))

    # Finding an order

    def _order_routes(self, request: ReplaceRoutes) -> Generator[None, None, Rounds]:
        """In place if that can be done and most rules stay; otherwise under the spare version."""
        view = self._view
        installed = {dpid: ledger.routes() for dpid, ledger in self._ledgers.of.items()}
        intended = yield from _tables(request.routes, request.in_use, installed)
        frozen = (view.frozen() | request.planned_round) & installed.keys()
        view.worked_round |= frozen
        for dpid in frozen - request.planned_round:
            to_set, _ = difference(installed[dpid], intended[dpid])
            if to_set:
                raise _Stalled(f"switch {view.name(dpid)} is frozen")
        most = sum(map(len, intended.values()))
        if not frozen:  # Otherwise the spare version is no option, since it needs every switch.
            most = most // 2 if request.may_mix else 0
        try:
            in_place = rounds(
                view.codes, installed, intended, view.peers, frozen, most_changes=most
            )
            return (yield from in_place)
        except NoSafeOrder:
            if frozen:
                raise _Stalled("the plan does not go with the frozen switches' rules") from None
        intended = yield from _tables(request.routes, request.spare, installed)
        return (yield from rounds(view.codes, installed, intended, view.peers))

    def _order_flow(self, request: MoveFlow) -> Generator[None, None, Rounds]:
        view, ledgers = self._view, self._ledgers.of
        installed: dict[int, dict[int, int]] = defaultdict(dict)
        for dpid, key in request.keys:
            if dpid in ledgers and (value := ledgers[dpid].holds(key)):
                installed[dpid][key] = value
        frozen = [dpid for dpid in installed if view.switches[dpid].frozen]
        view.worked_round.update(frozen)
        request.is_complete = not frozen
        try:
            return (
                yield from rounds(
                    view.codes,
                    installed,
                    request.intended,
                    view.peers,
                    frozen,
                    urgent=request.urgent,
                )
            )
        except NoSafeOrder:
            raise _Stalled("a flow's path does not go with a frozen switch's rules") from None


def _tables(
    routes: Routes, version: Version, dpids: Iterable[int]
) -> Generator[None, None, dict[int, Table]]:
    values, tables = version.values(routes), {}
    for count, dpid in enumerate(dpids, 1):
        tables[dpid] = version.table(routes, values, dpid)
        if count % _SWITCHES_PER_TURN == 0:
            yield
    return tables
