"""The lab for scripts, `mtipfrr-lab run` among them."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from mtipfrr._errors import InputError
from mtipfrr.control._settings import Assignment, parse_settings
from mtipfrr.network._graph import Group
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.scripting._flags import parse_keywords
from mtipfrr_lab.scripting._recorder import Outcome, Reading
from mtipfrr_lab.scripting._session import COLLECT_EVERY, Recording, Session
from mtipfrr_lab.scripting._setup import check_app, requested_layout, requested_setup
from mtipfrr_lab.testbed._doctor import choose_datapath
from mtipfrr_lab.testbed._layout import Layout
from mtipfrr_lab.testbed._sandbox import Sandbox
from mtipfrr_lab.testbed._testbed import Setup, Testbed

__all__ = ["AllPairs", "Flow", "Lab", "Outcome", "Reading", "Recording", "open_lab"]

T = TypeVar("T")


class Lab:
    """A running network. Use it in a `with` block; it also ends when its process does.

    `topo` and the keywords are the TOPO and the flags of `mtipfrr-lab shell`, as in
    `Lab("zoo:Abilene", mode="restore", controller_delay=5, set={"lldp_interval": 0.5})`.
    Times are seconds since the latest flow began to arrive, or the recording began if that was
    later. A call returns when it has been done, and a time that is past means now.
    """

    def __init__(self, topo: str | os.PathLike[str] | None = None, **flags: object) -> None:
        args = parse_keywords(topo, flags)
        choose_datapath(args.datapath)

        def build() -> Testbed:
            layout = requested_layout(args)
            return Testbed(layout, requested_setup(args, layout.network, flap_half_life=0))

        self._start(build)

    def _start(self, build: Callable[[], Testbed]) -> None:
        self._pipe, far_end = Pipe()
        self._sandbox: Sandbox[None] | None = Sandbox(lambda: _serve(Session(build()), far_end))
        far_end.close()
        # Seconds that a packet may spend on the links' delays, with a detour, there and back.
        self.longest_delay = self._ask(Session.longest_delay)

    def __enter__(self) -> Lab:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        sandbox, self._sandbox = self._sandbox, None
        if sandbox:
            self._pipe.close()
            os.kill(sandbox.pid, signal.SIGTERM)
            with suppress(KeyboardInterrupt, LabError):  # how the signal ended it
                sandbox.result()

    def flow(self, source: str, destination: str, mbit: float = 10, traffic: str = "udp") -> Flow:
        """Start udp, tcp, ping, multicast or `many` flows between two hosts, by name or address.

        A switch stands for its first host.
        """
        return Flow(self, self._ask(Session.flow, str(source), str(destination), mbit, traffic))

    def all_pairs(self, rate: float = 1) -> AllPairs:
        """Start a flow of `rate` small datagrams a second between every two connected hosts."""
        return AllPairs(self, self._ask(Session.all_pairs, rate))

    def fail(self, what: str | Group, how: str = "carrier", *, at: float | None = None) -> float:
        """Break a link `A-B`, a switch, a group, several with commas between, or `controller`.

        `how` is carrier, down, silent, one-way, lossy:PERCENT or drain; or restart, for the
        controller. Returns the time at which it happened.
        """
        return self._ask(Session.fail, what, how, at)

    def mend(self, what: str | Group, *, at: float | None = None) -> float:
        """Undo `fail`. Returns the time at which it happened."""
        return self._ask(Session.mend, what, at)

    def now(self) -> float:
        return self._ask(Session.now)

    def wait(self, *, until: float) -> None:
        self._ask(Session.wait, until)

    def settle(self) -> None:
        """Wait until the controller has dealt with all that has happened."""
        self._ask(Session.settle)

    def cmd(self, node: str, command: str) -> str:
        """Run a shell command on a host or a switch, as Mininet does, and return its output."""
        return self._ask(Session.cmd, str(node), command)

    def controller(self, *words: str) -> str:
        """Run a command of `mtipfrr-controller`, such as what-if, and return what it prints."""
        return self._ask(Session.controller, words)

    def status(self) -> dict[str, Any]:
        """What `mtipfrr-controller status --json` prints."""
        return self._ask(Session.status)

    def replace_controller(self, app: str = "", **settings: object) -> None:
        """Stop all flows, empty the switches, and start another app, or ours with new settings."""
        parse_settings(Assignment("", name, str(value)) for name, value in settings.items())
        if app:
            check_app(app)
        self._ask(Session.replace_controller, app, settings)

    def start_recording(self, *, keep_frames: bool = False) -> None:
        """Forget what has been measured so far. `keep_frames` makes a capture for Wireshark."""
        self._ask(Session.start_recording, keep_frames)

    def recording(self, *flows: Flow) -> Recording:
        """What each failure and mending did to these flows in full, and what the controller did."""
        return self._ask(Session.recording, [flow._number for flow in flows])

    def _ask(self, method: Callable[..., T], *arguments: object) -> T:
        if not (sandbox := self._sandbox):
            raise LabError("the lab is closed")
        answer: T
        try:
            self._pipe.send((method, arguments))
            answer, error = self._pipe.recv()
        except (EOFError, ConnectionError):
            self._sandbox = None
            self._pipe.close()
            error = _cause_of_end(sandbox)
        except BaseException:  # such as Ctrl-C, after which the answer would be taken for another's
            self.close()
            raise
        if error:
            raise error
        return answer


def _cause_of_end(sandbox: Sandbox[None]) -> BaseException:
    try:
        sandbox.result()
    except BaseException as error:
        return error
    return LabError("the lab has ended")


def open_lab(layout: Layout, setup: Setup) -> Lab:
    """A `Lab` for a command, which has read its flags and its topology already."""
    lab = Lab.__new__(Lab)
    lab._start(lambda: Testbed(layout, setup))
    return lab


def _serve(session: Session, pipe: Connection) -> None:
    """Answer (method, arguments) with (result, error), until a signal ends it."""
    while True:
        while not pipe.poll(COLLECT_EVERY):
            session.empty_captures()
        method, arguments = pipe.recv()
        try:
            pipe.send((method(session, *arguments), None))
        except (InputError, LabError) as error:
            pipe.send((None, error))


class Flow:
    """Evenly paced packets, from `Lab.flow` until `stop` or the lab's end."""

    def __init__(self, lab: Lab, number: int) -> None:
        self._lab, self._number = lab, number
        self.addresses = lab._ask(Session.addresses, number)  # of its source and its destination

    def read(self) -> Reading:
        """What has become of it so far. Call it while the lab is open."""
        return self._lab._ask(Session.read, self._number)

    def links(self) -> dict[int, int]:
        """The ids of the links that it last took, in order, each with the switch that sent."""
        return self._lab._ask(Session.links, self._number)

    def add_listener(self, destination: str) -> Flow:
        """The same multicast stream, as one more host gets it."""
        return Flow(self._lab, self._lab._ask(Session.add_listener, self._number, str(destination)))

    def stop(self) -> None:
        self._lab._ask(Session.stop, self._number)


class AllPairs:
    """The slow flows of `Lab.all_pairs`. There are `count` of them."""

    def __init__(self, lab: Lab, count: int) -> None:
        self._lab, self.count = lab, count

    def crossing(self, what: str | Group) -> list[tuple[str, str]]:
        """The addresses of those whose first routes cross `what`, and do not end there."""
        return self._lab._ask(Session.crossing, what)

    def count_alive(self) -> int:
        """How many deliver now."""
        return self._lab._ask(Session.count_alive)
