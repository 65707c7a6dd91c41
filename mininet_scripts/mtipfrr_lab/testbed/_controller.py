"""The controller as the lab sees it: a process of its own, and its admin socket."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr.control._settings import SECTION, Assignment, Settings, parse_settings
from mtipfrr.schemes._registry import DEFAULT_SCHEME, is_plan_file
from mtipfrr.terminal._admin import ask
from mtipfrr.terminal._console import CHECK_FAILED
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._system import each_process, run, wait_for

OPENFLOW_PORT = 6653
_SHOW_SYNTAX_ERROR = """
import contextlib, os, runpy, sys, traceback
sys.path.append(os.path.dirname(sys.argv[1]))
try:
    with contextlib.redirect_stdout(sys.stderr):
        runpy.run_path(sys.argv[1])
except SyntaxError as error:
    print(*traceback.format_exception_only(error), sep="")
"""

Status = dict[str, Any]


def installed_script(name: str) -> str:
    """A command of this Python's. Under sudo its directory is seldom on the path."""
    places = [sysconfig.get_path("scripts"), str(Path(sys.argv[0]).parent), *os.get_exec_path()]
    if path := shutil.which(name, path=os.pathsep.join(places)):
        return path
    raise InputError(f"{name} is not installed")


def scheme_settings(
    scheme: str, tolerate: int | None = None, or_switches: bool = False
) -> dict[str, str]:
    saved = is_plan_file(scheme)
    return {
        "scheme": DEFAULT_SCHEME if saved else scheme,
        "plan": scheme if saved else "",
        "tolerate": str(tolerate if tolerate and scheme == "detour" else 0),
        "or_switches": str(or_switches and scheme == "detour").lower(),
    }


class ControllerProcess:
    def __init__(
        self,
        framework: str,
        settings: Mapping[str, object],
        app: str = "",
        port: int = OPENFLOW_PORT,
    ) -> None:
        self.port = port
        self.app = app  # another Ryu app and its flags, to run in place of ours
        self.settings = dict(settings)
        self.flags: Sequence[str] = ()
        self.starts = 0
        self.log_path = SCRATCH / ("controller.log" if port == OPENFLOW_PORT else f"{port}.log")
        self._config = self.log_path.with_suffix(".conf")
        self._framework, self._stopped = framework, False
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def running(self) -> bool:
        return self._process is not None

    @property
    def status_page(self) -> tuple[str, int] | None:
        return parse_settings(Assignment("", k, str(v)) for k, v in self.settings.items()).http

    def write_settings(self) -> Path:
        lines = [f"{name} = {value}" for name, value in self.settings.items()]
        self._config.write_text("\n".join([f"[{SECTION}]", *lines, ""]))
        return self._config

    def start(self) -> None:
        self.starts += 1
        config = self.write_settings()
        # Listening on all addresses is safe here: the lab has a network namespace of its own.
        if self.app:
            command = [installed_script("ryu-manager"), *shlex.split(self.app)]
            command.append("--observe-links")  # It does nothing unless the app uses ryu.topology.
        elif self._framework == "ryu":
            command = [installed_script("ryu-manager"), "mtipfrr_app.app"]
        else:
            command = [installed_script("mtipfrr-controller"), "--framework=os-ken"]
            command.append("--listen=0.0.0.0")
        if self.port != OPENFLOW_PORT:
            flag = "--ofp-tcp-listen-port" if self._framework == "ryu" else "--port"
            command.append(f"{flag}={self.port}")
        with self.log_path.open("ab") as log:
            self._process = subprocess.Popen(
                [*command, "--config-file", str(config), *self.flags],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def wait_until_listening(self) -> None:
        def listens() -> str:
            self.check_alive()
            return run(["ss", "--no-header", "--listening", "--tcp", f"sport = :{self.port}"])

        wait_for(listens, f"the controller to listen on port {self.port}", pace=0.1)

    def send_signal(self, number: int) -> None:
        if self._process:
            self._process.send_signal(number)

    def set_stopped(self, stopped: bool) -> None:
        self._stopped = stopped
        self.send_signal(signal.SIGSTOP if stopped else signal.SIGCONT)

    def kill(self) -> None:
        self._stopped = False
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def restart(self) -> None:
        self.kill()
        self.start()

    def check_alive(self) -> None:
        if self._process and self._process.poll() is not None:
            raise LabError(f"the controller has exited:\n{self._syntax_error() or self.log_tail()}")

    def _syntax_error(self) -> str:
        """Ryu hides one in an app's file, or in what that imports, behind an ImportError."""
        for word in shlex.split(self.app):
            if word.endswith(".py") and "ModuleNotFoundError" in self.log_tail():
                words = [sys.executable, "-c", _SHOW_SYNTAX_ERROR, word]
                if said := subprocess.run(words, capture_output=True, text=True).stdout:
                    return said.rstrip()
        return ""

    def status(self) -> Status | None:
        """None while it is starting or stopped, and for another app."""
        self.check_alive()
        try:
            return None if self._stopped else self.ask("status")
        except OSError:
            return None

    def ask(self, command: str, argument: str = "") -> Status:
        return ask(str(self.settings.get("admin_socket", Settings.admin_socket)), command, argument)

    def command(self, words: Sequence[str]) -> str:
        """What a command of mtipfrr-controller prints. Raises InputError for bad input."""
        program = [installed_script("mtipfrr-controller"), "--config-file", str(self._config)]
        done = subprocess.run([*program, *words], capture_output=True, text=True)
        if done.returncode not in (0, CHECK_FAILED):
            raise InputError(done.stderr.strip())
        return done.stdout + done.stderr

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def log_tail(self) -> str:
        return "\n".join(self.log().splitlines()[-12:])

    def memory_mb(self, field: str = "VmHWM") -> float:
        """Resident memory of the controller and its planning process; by default at its peak."""
        return resident_mb(self._process.pid, field) if self._process else 0.0


def resident_mb(pid: int, field: str) -> float:
    """Summed over a process and its children, so that shared pages count twice."""
    total = 0
    for text in each_process("status").values():
        size = re.search(rf"^{field}:\s+(\d+)", text, re.MULTILINE)
        if size and re.search(rf"^P?Pid:\s+{pid}$", text, re.MULTILINE):
            total += int(size[1])
    return round(total * 1024 / 1e6, 1)
