"""Two real controllers on one simulated network, whose switches keep roles as OpenFlow 1.3 says."""

from dataclasses import dataclass, field

from mtipfrr.control import _commands as cmd
from mtipfrr.control import _events as ev
from mtipfrr.control._commands import Mastery
from mtipfrr.control._controller import Controller
from mtipfrr.dataplane._wiring import Port
from mtipfrr.planning._compute import compute
from support.simulation import LONGEST_FLIGHT, Simulation

NEVER_SET = 2**64 - 1
_TICK = 0.025
_REDIAL = 1.0


@dataclass(eq=False)
class Line:
    """One connection. What is on its way is lost with it."""

    dpid: int
    role: Mastery = Mastery.EQUAL
    surveyed: bool = False


@dataclass(eq=False)
class Seat:
    controller: Controller | None = None
    stopped: bool = False
    unheard: bool = False  # Its connections stay open, and carry nothing to the switches.
    out_of_reach: set = field(default_factory=set)
    lines: dict = field(default_factory=dict)
    dial_at: dict = field(default_factory=dict)
    changes: int = 0  # that switches have taken from it
    refused: int = 0


class Pair(Simulation):
    """`controller`, and so `status` and `settle`, follow the master."""

    def __init__(self, network, **options):
        self.seats = [Seat(), Seat()]
        self.generations, self.without_roles, self.role_messages = {}, set(), 0
        self._asker = None
        super().__init__(network, **{"paired": True} | options)

    @property
    def controller(self):
        running = [seat for seat in self.seats if seat.controller and not seat.stopped]
        running.sort(key=self.is_standby)
        return running[0].controller if running else None

    @controller.setter
    def controller(self, _): ...

    @staticmethod
    def is_standby(seat):
        return seat.controller._pairing.standby

    def by_rank(self):
        """The master's seat, and the standby's."""
        assert sorted(map(self.is_standby, self.seats)) == [False, True]
        return sorted(self.seats, key=self.is_standby)

    def status_at(self, seat):
        return seat.controller.status(self.now)

    def start_controller(self):
        for seat in self.seats:
            if not seat.controller:
                seat.controller = Controller(
                    self.settings, self.inventory, self.random.randbytes(16)
                )

    def kill(self, seat):
        seat.controller = None
        self._queues.pop((seat, "in", "plan"), None)
        for dpid in list(seat.lines):
            self.hang_up(seat, dpid)

    def reach(self, seat, dpids):
        seat.out_of_reach = self.switches.keys() - dpids
        for dpid in seat.out_of_reach:
            self.hang_up(seat, dpid)

    def disconnect(self, dpid):
        self.generations.pop(dpid, None)  # Only a loss of power comes here.
        for seat in self.seats:
            self.hang_up(seat, dpid)

    def connect(self, dpid): ...

    def hang_up(self, seat, dpid):
        if seat.lines.pop(dpid, None):
            seat.dial_at[dpid] = self.now + _REDIAL
            self._queues.pop((seat, "in", dpid), None)
            self._queues.pop((seat, "out", dpid), None)
            if seat.controller:
                self._to(seat, dpid, ev.SwitchDisconnected(dpid))

    def _to(self, seat, source, event):
        self._queues[seat, "in", source].append(lambda: self.handle(event, seat))

    def _tell(self, dpid, event):
        if not isinstance(event, ev.PortChanged | ev.PacketIn | ev.ProbeHeard):
            self._to(self._asker, dpid, event)
            return
        for seat in self.seats:
            line = seat.lines.get(dpid)
            for_slaves = isinstance(event, ev.PortChanged)
            if line and line.surveyed and (for_slaves or line.role is not Mastery.SLAVE):
                self._to(seat, dpid, event)

    def handle(self, event, seat=None):
        seat = seat or next(own for own in self.seats if own.controller is self.controller)
        for command in seat.controller.handle(event, self.now):
            match command:
                case cmd.Log():
                    self.log.append(command.message)
                case cmd.ComputePlan():
                    self._to(seat, "plan", compute(command))
                case cmd.AbandonPlan():
                    pass  # Its answer is on the way.
                case cmd.Disconnect():
                    self.hang_up(seat, command.dpid)
                case _:
                    dpid = getattr(command, "port", command).dpid
                    if line := seat.lines.get(dpid):
                        for step in self._steps_on(seat, line, command):
                            self._queues[seat, "out", dpid].append(step)

    def _steps_on(self, seat, line, command):
        if isinstance(command, cmd.AskRole):
            yield lambda: self._to(seat, line.dpid, self._role_request(line, command))
        elif isinstance(command, cmd.Survey):
            yield lambda: self._to(seat, line.dpid, self._survey_on(line))
        else:
            writes = isinstance(command, cmd.Install | cmd.SendProbe | cmd.SendFrame)
            for step in self._steps(line.dpid, command):
                yield lambda step=step: self._obey(seat, line, step, writes)

    def _obey(self, seat, line, step, writes):
        assert line.role is not Mastery.EQUAL or not self.settings.paired, "no role was confirmed"
        if writes and line.role is Mastery.SLAVE:
            seat.refused += 1
            self._to(seat, line.dpid, ev.RoleRefused(line.dpid, True, "is slave"))
        else:
            self._asker, before = seat, self.changes
            step()
            seat.changes += self.changes - before

    def _survey_on(self, line):
        switch, line.surveyed = self.switches[line.dpid], True
        ports = [self._port_news(Port(line.dpid, number)) for number in switch.alive]
        return ev.SwitchConnected(
            line.dpid, ports, switch.has_groups, *switch.read(), select_groups=True
        )

    def _role_request(self, line, request):
        dpid = line.dpid
        self.role_messages += 1
        if dpid in self.without_roles:
            return ev.RoleRefused(dpid, False, "unsupported")
        if request.role:
            if (request.generation - self.generations.get(dpid, request.generation)) % 2**64 >> 63:
                return ev.RoleRefused(dpid, True, "stale")
            self.generations[dpid] = request.generation
            for other in filter(None, (seat.lines.get(dpid) for seat in self.seats)):
                if other.role is request.role is Mastery.MASTER:
                    other.role = Mastery.SLAVE
            line.role = request.role
        return ev.RoleIs(dpid, line.role, self.generations.get(dpid, NEVER_SET))

    def _runnable(self):
        def held(seat, way, _):
            return seat.stopped if way == "in" else seat.unheard

        return [name for name in self._queues if not held(*name)]

    def step(self):
        if self._runnable():
            return super().step()
        self.now += _TICK
        self.land(self.now - LONGEST_FLIGHT)
        for seat in (seat for seat in self.seats if seat.controller):
            for dpid in sorted(self.switches.keys() - self.off - seat.out_of_reach):
                if dpid not in seat.lines and seat.dial_at.get(dpid, 0) <= self.now:
                    seat.lines[dpid] = Line(dpid)
                    self._to(seat, dpid, ev.SwitchCalled(dpid))
            if not seat.stopped:
                self.handle(ev.Tick(), seat)
        return True
