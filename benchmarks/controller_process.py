"""Run the controller of the working tree or of an earlier revision, as a group of processes."""

from __future__ import annotations

import compileall
import configparser
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

_HERE = Path(__file__).resolve().parent
_DUTY_PERIOD = 0.1  # as a container's CPU limit has


class Version(NamedTuple):
    name: str
    root: Path


RELEASE = "399a0d4"
WORKING_TREE = Version("tree", _HERE.parent)


@contextmanager
def checked_out(revision: str) -> Iterator[Version]:
    archive = ["git", "-C", str(WORKING_TREE.root), "archive", revision]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-xC", folder], input=subprocess.check_output(archive), check=True)
        compileall.compile_dir(folder, quiet=1)  # The working tree has its bytecode too.
        yield Version(revision, Path(folder))


class ControllerProcess(NamedTuple):
    pid: int
    folder: Path

    def log(self) -> str:
        return (self.folder / "log").read_text(errors="replace")

    def members(self) -> dict[int, str]:
        """The live processes of its session, with what /proc says of each."""
        found = {}
        for path in Path("/proc").glob("[0-9]*/status"):
            with suppress(OSError):
                pid = int(path.parent.name)
                if os.getsid(pid) == self.pid and "VmHWM" in (status := path.read_text()):
                    found[pid] = status
        return found

    def peak_mb(self) -> float:
        """The sum of its processes' peaks, so shared pages count twice."""
        sizes = re.findall(r"VmHWM:\s+(\d+)", "".join(self.members().values()))
        return sum(map(int, sizes)) * 1024 / 1e6

    def cpu_seconds(self) -> float:
        """Of the main process alone."""
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def check_imports(self) -> None:
        """That all its processes run the version that was asked for, and not the installed one."""
        members = self.members()
        notes = [line.split(" ", 1) for line in (self.folder / "imports").read_text().splitlines()]
        strays = [origin for _, origin in notes if not Path(origin).is_relative_to(self.folder)]
        strays += [f"process {pid}" for pid in members.keys() - {int(pid) for pid, _ in notes}]
        if strays:
            raise RuntimeError(f"not of the version to be measured: {', '.join(strays)}")


def command_of(version: Version, script: str, folder: Path) -> list[str]:
    """The words that run one of that version's commands, with `folder` as PYTHONPATH."""
    setup = configparser.ConfigParser()
    setup.read(version.root / "setup.cfg")
    scripts = _pairs(setup["options.entry_points"]["console_scripts"])
    module, function = scripts[script].split(":")
    code = f"import sys; del sys.path[0]; import {module}; sys.exit({module}.{function}())"
    for package, place in _pairs(setup["options"]["package_dir"]).items():
        (folder / package).symlink_to(version.root / place)
    return [sys.executable, "-c", code]


@contextmanager
def running(
    version: Version, flags: Sequence[str], cpu_share: float | None = None
) -> Iterator[ControllerProcess]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "sitecustomize.py").symlink_to(_HERE / "import_witness.py")
        process = subprocess.Popen(
            [*command_of(version, "mtipfrr-controller", folder), *flags],
            stdin=subprocess.DEVNULL,
            stderr=stack.enter_context((folder / "log").open("wb")),
            env={**os.environ, "PYTHONPATH": str(folder)},
            start_new_session=True,
        )
        stack.callback(process.wait)
        stack.callback(os.killpg, process.pid, signal.SIGKILL)
        if cpu_share:
            stack.enter_context(_throttled(process.pid, cpu_share))
        yield ControllerProcess(process.pid, folder)


def _pairs(lines: str) -> dict[str, str]:
    return dict(re.findall(r"(\S+) = (\S+)", lines))


@contextmanager
def _throttled(group: int, share: float) -> Iterator[None]:
    """Call it before the process has threads or children, so that they inherit its one core."""
    os.sched_setaffinity(group, {max(os.sched_getaffinity(0))})
    done = threading.Event()

    def cycle() -> None:
        while not done.is_set():
            began = time.monotonic()
            os.killpg(group, signal.SIGCONT)
            time.sleep(share * _DUTY_PERIOD)
            os.killpg(group, signal.SIGSTOP)
            # By the time that it really had, since this thread may wake late.
            done.wait((time.monotonic() - began) * (1 / share - 1))

    thread = threading.Thread(target=cycle)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
