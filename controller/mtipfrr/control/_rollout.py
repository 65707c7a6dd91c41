"""Sends every change of rules: at once, or in rounds with a wait for barriers between them."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Generator, Hashable

from mtipfrr.control._commands import Install
from mtipfrr.control._fabric import Fabric, Switch
from mtipfrr.control._findings import Revision
from mtipfrr.dataplane._rounds import Rounds, Tables
from mtipfrr.dataplane._rules import Change

# How long old rules outlive the last packet that was sent onto them, in seconds.
IN_FLIGHT_TIME = 0.25
_CHANGES_PER_TURN, _SWITCHES_PER_TURN = 1000, 100
# A probe or a repair must not queue behind all of a large round.
_MOST_UNCONFIRMED = 20_000

# A task yields what it waits for: a switch's next answer, a time, or just its next turn.
Task = Generator[Switch | float | None, None, None]


class Stalled(Exception):
    """A task cannot go on, since it needs a frozen switch to change."""


class Rollout:
    """Runs one task for each subject, such as a flow or the routes, a slice at a time."""

    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._tasks: dict[Hashable, Task] = {}
        self._ready: deque[tuple[Hashable, Task]] = deque()
        self._waiting: dict[int, list[tuple[Hashable, Task]]] = defaultdict(list)  # by switch
        self._sleeping: deque[tuple[float, Hashable, Task]] = deque()
        self.changing: set[Hashable] = set()  # the subjects whose traffic has yet to move

    @property
    def busy(self) -> bool:
        return bool(self._ready)

    @property
    def quiet(self) -> bool:
        return not self._tasks

    def is_running(self, subject: Hashable) -> bool:
        return subject in self._tasks

    def start(self, subject: Hashable, task: Task, *, moves_traffic: bool = True) -> None:
        """Begins at once, in place of the subject's last task."""
        self._tasks[subject] = task
        if moves_traffic:
            self.changing.add(subject)
        self._resume(subject, task)

    def cancel(self, subject: Hashable) -> None:
        self._tasks.pop(subject, None)
        self.changing.discard(subject)

    # For tasks

    def send(self, subject: Hashable, rounds: Rounds) -> Task:
        for changes in rounds.changes:
            yield from self.send_round(changes)
        self.changing.discard(subject)
        if rounds.changes or rounds.removal:
            yield self._fabric.now + IN_FLIGHT_TIME
            yield from self.send_round(rounds.removal)

    def sweep_groups(self) -> Task:
        for count, switch in enumerate(list(self._fabric.switches.values()), 1):
            switch.ledger.sweep_groups()
            self._fabric.touch(switch.dpid)
            if count % _SWITCHES_PER_TURN == 0:
                yield None

    def send_round(self, changes: Tables) -> Task:
        """Also waits for the earlier changes of the switches that it names."""
        switches = self._fabric.switches
        sent: deque[tuple[Switch, int, int]] = deque()
        unconfirmed = work = 0
        for dpid, rules in changes.items():
            if switch := switches.get(dpid):
                self._fabric.change(dpid, rules)
                if rules or switch.ledger.unconfirmed:
                    sent.append((switch, switch.ledger.mark(), len(rules)))
                unconfirmed, work = unconfirmed + len(rules), work + len(rules)
            if work > _CHANGES_PER_TURN:
                work = 0
                yield None
            while unconfirmed > _MOST_UNCONFIRMED:
                switch, mark, size = sent.popleft()
                unconfirmed -= size
                yield from self._until(switch, mark)
        for switch, mark, _ in sent:
            yield from self._until(switch, mark)

    def _until(self, switch: Switch, mark: int) -> Task:
        # A switch with no cable cannot affect the others, and may well be dead.
        while switch.cables and switch.ledger.last_confirmed < mark:
            if switch.frozen:
                raise Stalled(f"switch {self._fabric.inventory.name(switch.dpid)} is frozen")
            yield switch

    # For the controller

    def wake(self, dpid: int) -> None:
        for subject, task in self._waiting.pop(dpid, ()):
            self._resume(subject, task)

    def tick(self) -> None:
        fabric = self._fabric
        for dpid in list(self._waiting):
            switch = fabric.switches.get(dpid)
            if not switch or switch.frozen or not switch.cables:
                self.wake(dpid)
        for _ in range(_CHANGES_PER_TURN // 10):
            if self._sleeping and self._sleeping[0][0] <= fabric.now:
                self._resume(*self._sleeping.popleft()[1:])
        if self._ready:
            self._resume(*self._ready.popleft())

    def _resume(self, subject: Hashable, task: Task) -> None:
        if self._tasks.get(subject) is not task:
            return
        try:
            wait = next(task)
        except StopIteration:
            self.cancel(subject)
        except Stalled as stall:
            self.cancel(subject)
            self._fabric.findings.append(Revision(str(stall)))
        else:
            if isinstance(wait, Switch):
                self._waiting[wait.dpid].append((subject, task))
            elif wait is None:
                self._ready.append((subject, task))
            else:
                self._sleeping.append((wait, subject, task))

    def installs(self) -> list[Install]:
        """A batch for each switch that has something to be sent."""
        fabric, batches = self._fabric, []
        for dpid, heartbeat in fabric.take_touched().items():
            switch = fabric.switches.get(dpid)
            if switch and switch.connected and (heartbeat or switch.ledger.has_changes):
                batches.append(self._install(switch))
                if heartbeat:
                    switch.heartbeat_batch = switch.ledger.last_sent
        return batches

    def _install(self, switch: Switch) -> Install:
        settings, (batch, stages) = self._fabric.settings, switch.ledger.take_batch()
        if not settings.dry_run:
            return Install(switch.dpid, batch, stages)
        # A dry run must hear LLDP. Its one rule is renewed with each heartbeat, and then expires.
        rules = self._fabric.pipeline.listening_rules()
        lifetime = min(int(settings.lldp_interval * 3) + 1, 0xFFFF)
        return Install(switch.dpid, batch, [[Change(*r, False) for r in rules.items()]], lifetime)
