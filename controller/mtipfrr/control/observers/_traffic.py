"""How much each port sends; and with `measure`, how much each switch's hosts send to the others."""

from __future__ import annotations

from collections import defaultdict

from mtipfrr.control import _events as ev
from mtipfrr.control._commands import Inspect, Question, ReadCounters
from mtipfrr.control.view._rates import Demands, Rate
from mtipfrr.control.view._turns import Turns
from mtipfrr.control.view._view import View

_PORTS_ROUND, _PORTS_TURN = 10.0, 0.06  # seconds
_COUNTERS_READ_PER_SECOND = 10_000


class Traffic:
    def __init__(self, view: View) -> None:
        self._view = view
        self._port_turns, self._demand_turns = Turns(view, _PORTS_TURN), Turns(view)
        self._towards: dict[int, dict[str, Rate]] = {}  # by switch, and by the host that is sent to

    def tick(self, *, busy: bool) -> None:
        view, measure = self._view, self._view.settings.measure
        for switch in self._port_turns.due(min(measure or _PORTS_ROUND, _PORTS_ROUND), busy=busy):
            view.send(Inspect(switch.dpid, Question.TRAFFIC))
        if not measure:
            if self._towards:
                self._towards, view.demands = {}, Demands()
        elif not busy:  # No reading may hold up a repair.
            affordable = len(view.switches) * len(view.hosts) / _COUNTERS_READ_PER_SECOND
            for switch in self._demand_turns.due(max(measure, affordable)):
                if switch.has_hosts:
                    view.send(ReadCounters(switch.dpid, view.pipeline.snoop))

    def ports_read(self, event: ev.PortCounters) -> None:
        view = self._view
        for number, state in view.switches[event.dpid].ports.items():
            count = event.sent.get(number, ev.Count())
            state.bytes_sent = count.bytes
            state.sending.take(count, view.now)
            state.frames_received = event.frames_received.get(number)

    def demands_read(self, event: ev.Counters) -> None:
        view, known = self._view, self._towards.get(event.dpid, {})
        rates, by_switch = dict[str, Rate](), defaultdict[int, float](float)
        for name, host in view.hosts.items():
            if host.port.dpid != event.dpid:
                rate = rates[name] = known.get(name) or Rate()
                rate.take(event.counts.get(view.pipeline.counting_key(name), ev.Count()), view.now)
                if rate.mbit:
                    by_switch[host.port.dpid] += rate.mbit
        self._towards[event.dpid] = rates
        if not rates or any(rate.mbit is not None for rate in rates.values()):
            view.demands.take(event.dpid, dict(by_switch), view.now)
