"""The Ryu app: `ryu-manager mtipfrr_app.app`.

It decides nothing. It turns OpenFlow messages into events for the controller in
`mtipfrr.control`, and carries out the commands that come back.
"""

from __future__ import annotations

import gc
import secrets
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from mtipfrr._errors import InputError, NotNow
from mtipfrr.control import _events as events
from mtipfrr.control._commands import AskDatabase, AskRole, Disconnect, Log, SendProbe, Survey
from mtipfrr.control._controller import TICK_INTERVAL, Controller
from mtipfrr.planning._jobs import AbandonPlan, ComputePlan
from mtipfrr.terminal._console import BAD_INPUT, note
from mtipfrr_app import _framework, _ovsdb
from mtipfrr_app._accepting import Acceptor, raise_file_limit
from mtipfrr_app._adviser import Adviser
from mtipfrr_app._framework import handler, hub, ofp_event
from mtipfrr_app._listener import replace_listener
from mtipfrr_app._process import on_sighup, put_times_in_log, stop_on
from mtipfrr_app._startup import read_configuration, stray_settings
from mtipfrr_app._worker import Worker, call_in_child
from mtipfrr_app.openflow._connection import Connection
from mtipfrr_app.openflow._roster import Roster
from mtipfrr_app.serve._admin import serve_admin
from mtipfrr_app.serve._page import Source, serve_page

__all__ = ["FastReroute"]

_LONGEST_TURN = 0.02  # seconds of work, after which the connections may answer their echoes
_MOST_BACKLOG = 4096  # events; beyond these, hosts' frames are dropped
_SWITCH_MESSAGES = [
    ofp_event.EventOFPAggregateStatsReply,
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPGroupDescStatsReply,
    ofp_event.EventOFPGroupFeaturesStatsReply,
    ofp_event.EventOFPMeterConfigStatsReply,
    ofp_event.EventOFPMeterFeaturesStatsReply,
    ofp_event.EventOFPPacketIn,
    ofp_event.EventOFPPortDescStatsReply,
    ofp_event.EventOFPPortStatsReply,
    ofp_event.EventOFPPortStatus,
    ofp_event.EventOFPRoleReply,
]


class _Call(_framework.EventBase):
    """Runs a function on the app's event loop, the only thread that touches the controller."""

    def __init__(self, function: Callable[[], object]) -> None:
        super().__init__()
        self.function = function


class FastReroute(_framework.App):
    OFP_VERSIONS = (_framework.ofp.OFP_VERSION,)
    LOGGER_NAME = "mtipfrr"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        put_times_in_log()
        stop_on(signal.SIGTERM)
        self._reload_is_due = False
        on_sighup(self._ask_for_reload)
        raise_file_limit()
        self._acceptor = Acceptor()
        try:
            self._settings, inventory = read_configuration(self.CONF.config_file)
            replace_listener(self._acceptor)
        except InputError as error:
            note(f"mtipfrr: {error}")
            raise SystemExit(BAD_INPUT) from None
        self._controller = Controller(self._settings, inventory, secrets.token_bytes(32))
        self._coordinates = inventory.coordinates
        self._roster = Roster(self._settings, self._handle)
        self._worker = None if self._settings.mode == "reactive" else Worker()
        self._chores_at = self._turn_ends = self._ticked_at = 0.0
        self._alarm = hub.Queue()  # os-ken 5's Event ignores a timeout.
        _framework.widen_event_queue(self)
        _framework.leave_our_rules_unparsed()
        self.register_handler(_Call, self._on_call)
        self._strays: list[str] = []
        self._reloading = hub.Semaphore()
        self._adviser = Adviser(self._ask, self._tell)

    def _ask_for_reload(self) -> None:
        self._reload_is_due = True

    def start(self) -> None:
        super().start()
        # Rules are many, long-lived and free of cycles: collecting often would only stall the loop.
        gc.freeze()
        gc.set_threshold(200_000, 10, 100)
        self._look_for_strays()  # By now, every app has declared its options.
        hub.spawn(self._keep_time)
        serve_admin(self._settings.admin_socket, self._answer, self._acceptor)
        source = Source(
            self._ask,
            self._adviser.what_if,
            lambda: self._on_loop(self._status),
            time.monotonic,
            lambda: self._ticked_at,
            self._coordinates,
        )
        serve_page(self._settings, source, self._acceptor)
        self.logger.info("mtipfrr is waiting for switches, in %s mode", self._settings.mode)

    def _look_for_strays(self) -> None:
        self._strays = stray_settings(self.CONF.config_file, _framework.has_option)
        for warning in self._strays:
            self.logger.warning("%s", warning)

    # On the event loop

    @handler.set_ev_cls(ofp_event.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def _on_features(self, event: Any) -> None:
        _framework.note_features(event.msg)

    @handler.set_ev_cls(
        ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
    )
    def _on_connection_change(self, event: Any) -> None:
        if event.state == handler.MAIN_DISPATCHER:
            self._roster.opened(event.datapath)
        else:
            self._roster.closed(event.datapath)

    @handler.set_ev_cls(_SWITCH_MESSAGES, handler.MAIN_DISPATCHER)
    def _on_message(self, event: Any) -> None:
        connection = self._roster.recipient(event.msg)
        if connection and (translated := connection.translate(event.msg)):
            is_dispensable = isinstance(translated, events.PacketIn)
            if not is_dispensable or self.events.qsize() < _MOST_BACKLOG:
                self._handle(translated)
            if isinstance(translated, events.SwitchConnected):
                self._roster.survey_newcomers()
        self._share_time()

    def _share_time(self) -> None:
        """Let the connections run now and then: the framework's loop never yields when busy."""
        if time.monotonic() > self._turn_ends:
            _framework.let_connections_run()
            self._turn_ends = time.monotonic() + _LONGEST_TURN

    def _on_call(self, event: _Call) -> None:
        event.function()

    def _tick(self) -> float:
        """Do the periodic work. Returns when it is next due."""
        if (now := time.monotonic()) >= self._chores_at:
            self._chores_at = now + TICK_INTERVAL
            self._roster.tick(TICK_INTERVAL)
            if self._reload_is_due:
                self._reload_is_due = False
                hub.spawn(self._reload)
        self._handle(events.Tick())
        self._ticked_at = time.monotonic()
        return self._controller.next_tick

    def _handle(self, event: events.Event) -> None:
        touched: dict[int, Connection] = {}
        others: list[Log | ComputePlan | AbandonPlan | Disconnect] = []
        for command in self._controller.handle(event, time.monotonic()):
            if isinstance(command, Log | ComputePlan | AbandonPlan | Disconnect):
                others.append(command)
                continue
            dpid = command.port.dpid if isinstance(command, SendProbe) else command.dpid
            if connection := self._roster.connections.get(dpid):
                touched[dpid] = connection
                if isinstance(command, Survey):
                    self._roster.survey(connection)
                elif isinstance(command, AskDatabase):
                    hub.spawn(self._ask_database, command, connection.datapath.address[0])
                elif isinstance(command, AskRole):
                    connection.ask_role(command)
                elif connection.announced:
                    connection.queue(command)
        for connection in touched.values():
            connection.flush()
        if touched and others:
            _framework.let_connections_run()
        if self._controller.next_tick <= time.monotonic() and self._alarm.empty():
            self._alarm.put(None)
        for other in others:
            if isinstance(other, Log):
                self.logger.log(other.level, "%s", other.message)
            elif isinstance(other, ComputePlan):
                hub.spawn(self._plan, other)
            elif isinstance(other, AbandonPlan):
                assert self._worker
                self._worker.abandon(kill=other.kill)
            elif connection := self._roster.connections.get(other.dpid):
                self._roster.drop(connection)

    def _obey(self, command: str, argument: str) -> dict[str, object]:
        if command == "path":
            source, _, destination = argument.partition("\n" if "\n" in argument else " ")
            return self._controller.path(source, destination)
        if command == "demands":
            return self._controller.demands(peak=argument == "peak")
        if command in ("drain", "undrain"):
            self._handle(events.Drain(argument, command == "drain"))
        elif command == "forget":
            self._handle(events.Forget(argument))
        elif command == "undo-rebalance":
            self._handle(events.Rebalance(None))
        elif command == "remove-rules":
            self._handle(events.RemoveRules())
        elif command != "status":
            raise InputError(f"there is no command {command!r}")
        return self._status()

    def _status(self) -> dict[str, object]:
        status: dict[str, Any] = self._controller.status(time.monotonic())
        status["problems"] += [{"kind": "settings", "detail": own} for own in self._strays]
        return self._acceptor.with_problems(status)

    # On other threads

    def _on_loop(self, function: Callable[[], Any]) -> Any:
        """Wait for the event loop to run `function`, and return or raise what it does."""
        outcome = hub.Queue()

        def run() -> None:
            try:
                outcome.put((function(), None))
            except Exception as error:
                outcome.put((None, error))

        self.send_event(self.name, _Call(run))
        result, error = outcome.get()
        try:
            if error:
                raise error
            return result
        finally:
            del error  # Its traceback holds this frame, and cycles are seldom collected.

    def _ask(self, question: Callable[[Controller], Any]) -> Any:
        return self._on_loop(partial(question, self._controller))

    def _tell(self, event: events.Event) -> None:
        self._on_loop(partial(self._handle, event))

    def _keep_time(self) -> None:
        while self.is_active:
            due = time.monotonic() + TICK_INTERVAL
            try:
                due = self._on_loop(self._tick)
            except Exception:
                self.logger.exception("a periodic task failed")
            _framework.let_connections_run()
            with suppress(hub.QueueEmpty):
                self._alarm.get(timeout=max(0.0, due - time.monotonic()))

    def _plan(self, job: ComputePlan) -> None:
        assert self._worker, "reactive mode asks for no plan"
        self._worker.run(job, self._tell)

    def _ask_database(self, question: AskDatabase, address: str) -> None:
        self._tell(_ovsdb.answer(question, address))

    def _reload(self) -> dict[str, object]:
        """Read the settings again, in a child: it may take longer than the switches would wait."""
        event: events.Event
        with self._reloading:
            try:
                files = list(self.CONF.config_file)
                event = events.Reload(*call_in_child(read_configuration, files))
                self._coordinates.update(event.inventory.coordinates)
                self._look_for_strays()
            except InputError as error:
                event = events.ReloadFailed(str(error))
            self._tell(event)
            return self._answer("status", "")

    def _answer(self, command: str, argument: str) -> dict[str, object]:
        try:
            if command == "reload":
                return self._reload()
            if command == "what-if":
                return self._adviser.what_if(argument.splitlines())
            if command == "rebalance":
                return self._adviser.rebalance(dry_run=argument == "dry-run")
            return dict(self._on_loop(partial(self._obey, command, argument)))
        except InputError as error:
            return {"error": str(error), "not_now": isinstance(error, NotNow)}
