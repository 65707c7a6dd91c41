"""The lab for scripts. The script stays where it is, and the network lives in a sandbox."""

from __future__ import annotations

import argparse
import os
import signal
from collections.abc import Callable, Mapping
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any, NoReturn, TypeVar

from mtipfrr._errors import InputError
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.cli._main import add_app_arguments, add_network_arguments
from mtipfrr_lab.cli._requests import complete, requested_layout, requested_setup
from mtipfrr_lab.experiments._script import Outcome, Reading, Script, serve
from mtipfrr_lab.testbed._doctor import choose_datapath
from mtipfrr_lab.testbed._sandbox import Sandbox
from mtipfrr_lab.testbed._testbed import Testbed

__all__ = ["Flow", "Lab", "Outcome", "Reading"]

T = TypeVar("T")


class Lab:
    """A running network. Use it in a `with` block; it also ends when its process does.

    `topo` and the keywords are the TOPO and the flags of `mtipfrr-lab shell`, as in
    `Lab("zoo:Abilene", mode="restore", controller_delay=5, set={"lldp_interval": 0.5})`.
    `at` and `until` are seconds since the latest flow began to arrive. A call returns when it has
    been done, and a time that is past means now.
    """

    def __init__(self, topo: str | os.PathLike[str] | None = None, **flags: object) -> None:
        args = _parse(topo, flags)
        choose_datapath(args.datapath)
        self._pipe, far_end = Pipe()

        def start() -> Script:
            layout = requested_layout(args)
            return Script(Testbed(layout, requested_setup(args, layout.network, flap_half_life=0)))

        self._sandbox: Sandbox[None] | None = Sandbox(lambda: serve(start(), far_end))
        far_end.close()
        self.settle()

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
        """Start udp, tcp, ping or multicast between two hosts. A switch stands for its first."""
        return Flow(self, self._ask(Script.flow, str(source), str(destination), mbit, traffic))

    def fail(self, what: str, how: str = "carrier", *, at: float | None = None) -> None:
        """A link `A-B`, a switch, a group, several with commas between, or `controller`.

        `how` is carrier, down, silent, one-way or drain.
        """
        self._ask(Script.fail, str(what), how, at)

    def mend(self, what: str, *, at: float | None = None) -> None:
        self._ask(Script.mend, str(what), at)

    def wait(self, *, until: float) -> None:
        self._ask(Script.wait, until)

    def settle(self) -> None:
        """Wait until the controller has dealt with all that has happened."""
        self._ask(Script.settle)

    def cmd(self, node: str, command: str) -> str:
        """Run a shell command on a host or a switch, as Mininet does, and return its output."""
        return self._ask(Script.cmd, str(node), command)

    def status(self) -> dict[str, Any]:
        """What `mtipfrr-controller status --json` prints."""
        return self._ask(Script.status)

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


class Flow:
    """Evenly paced packets, from `Lab.flow` until `stop` or the lab's end."""

    def __init__(self, lab: Lab, number: int) -> None:
        self._lab, self._number = lab, number

    def read(self) -> Reading:
        """What has become of it so far. Call it while the lab is open."""
        return self._lab._ask(Script.read, self._number)

    def stop(self) -> None:
        self._lab._ask(Script.stop, self._number)


def _parse(topo: str | os.PathLike[str] | None, flags: Mapping[str, object]) -> argparse.Namespace:
    class Parser(argparse.ArgumentParser):
        def error(self, message: str) -> NoReturn:
            raise InputError(message)

    parser, words = Parser(add_help=False, allow_abbrev=False), list[str]()
    add_network_arguments(parser)
    add_app_arguments(parser)
    if flags.get("custom") and topo:
        topo, flags = None, {**flags, "topo": topo}
    for name, value in flags.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, Mapping):
            words += [f"{flag}={key}={own}" for key, own in value.items()]
        elif value is not None and value is not False:
            words.append(flag if value is True else f"{flag}={value}")
    words += [] if topo is None else ["--", str(topo)]
    args = parser.parse_args(words, argparse.Namespace(command="script"))
    complete(args)
    return args
