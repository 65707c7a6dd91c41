"""The real process, on a machine that is short of files or speed, or whose Python lacks a call."""

import asyncio
import configparser
import json
import os
import resource
import signal
import socket
from contextlib import ExitStack
from http.client import HTTPConnection
from pathlib import Path

import pytest

from bench import Bench
from mtipfrr.network._graph import MAX_NODES
from mtipfrr.terminal._admin import ask
from mtipfrr_app.cli._main import main
from mtipfrr_lab.testbed._system import wait_for
from support.commands import ROOT
from support.processes import each_framework, free_port, running

HELLO = b"\x04\x00"


def call(stack, port):
    return stack.enter_context(socket.create_connection(("127.0.0.1", port), timeout=20))


def problems(admin):
    return " ".join(problem["detail"] for problem in ask(admin, "status")["problems"])


@pytest.mark.slow
@each_framework
def test_running_out_of_files_is_reported_and_ends_no_listener(framework, tmp_path, capsys):
    port, http, admin = free_port(), free_port(), str(tmp_path / "admin")
    flags = ("--framework", framework, "--port", port, "--admin-socket", admin, "--http", http)
    launcher = ["prlimit", "--nofile=40:120"]
    with (
        running("mtipfrr-controller", *flags, launcher=launcher) as process,
        ExitStack() as stack,
    ):
        assert resource.prlimit(process.pid, resource.RLIMIT_NOFILE) == (120, 120)
        assert main(["status", "--admin-socket", admin]) == 0

        # Switches alone cannot take the files that the operator needs.
        with ExitStack() as switches:
            admitted = 0
            while call(switches, port).recv(2) == HELLO:
                admitted += 1
            assert 40 < admitted < 60
            wait_for(lambda: "switches cannot connect" in problems(admin), "the problem", 10)
            capsys.readouterr()
            assert main(["status", "--admin-socket", admin]) == 1
            assert "degraded: connections: further switches" in capsys.readouterr().out
            assert ask(admin, "reload")["reload"]["refused"] is None
        wait_for(lambda: call(stack, port).recv(2) == HELLO, "room for a switch", 10)

        # Now accept() itself fails, on each socket. One that was waiting in it had a file already.
        resource.prlimit(process.pid, resource.RLIMIT_NOFILE, (3, 120))
        call(stack, port)
        switch, page = call(stack, port), HTTPConnection("127.0.0.1", http, timeout=20)
        stack.callback(page.close)
        page.request("GET", "/health/network")
        stack.enter_context(socket.socket(socket.AF_UNIX)).connect(admin)
        kept_out = set()
        while len(kept_out) < 3:
            line = process.stderr.readline()
            assert line and "Traceback" not in line
            if "too many open files (the limit is 3)" in line:
                kept_out.add(line.partition(" WARNING ")[2])
        resource.prlimit(process.pid, resource.RLIMIT_NOFILE, (120, 120))
        assert switch.recv(2) == HELLO
        assert "cannot connect" in json.load(page.getresponse())["condition_reason"]
        assert problems(admin).count("cannot connect") == 3


def test_the_service_has_files_for_the_most_switches():
    unit = configparser.ConfigParser()
    unit.read(ROOT / "examples" / "mtipfrr.service")
    assert unit.getint("Service", "LimitNOFILE") > 2 * MAX_NODES


@pytest.mark.slow
def test_routes_come_though_starting_to_plan_takes_many_deadlines():
    bench, held = Bench(4), []

    async def hold_up_each_new_planning_process(controller):
        (first,) = controller.members().keys() - {controller.pid}
        os.kill(first, signal.SIGKILL)  # It has started already.
        while True:
            for pid in controller.members().keys() - {controller.pid, first}:
                # Until its exec, the controller waits for it.
                if pid not in held and "_worker" in Path(f"/proc/{pid}/cmdline").read_text():
                    held.append(pid)
                    os.kill(pid, signal.SIGSTOP)
                    asyncio.get_running_loop().call_later(6, os.kill, pid, signal.SIGCONT)
            await asyncio.sleep(0.02)

    async def run():
        async with bench.controller(["--plan-deadline=0.1"]) as controller:
            holding = asyncio.create_task(hold_up_each_new_planning_process(controller))
            await bench.wait(lambda status: "still starting" in str(status["problems"]), 30)
            await bench.wait(lambda status: status["protected"], 60)
            assert holding.cancel(), "it has failed"

    asyncio.run(run())


@pytest.mark.slow
def test_it_starts_and_reloads_where_python_has_no_memfd_create(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import os; vars(os).pop('memfd_create', None)")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    admin = str(tmp_path / "admin")
    flags = ("--framework=os-ken", "--port", free_port(), "--admin-socket", admin, "--http=")
    with running("mtipfrr-controller", *flags, env={**os.environ, "PYTHONPATH": path}) as process:
        assert ask(admin, "reload")["reload"]["refused"] is None
        files = [os.readlink(file) for file in Path(f"/proc/{process.pid}/fd").iterdir()]
        assert not any("memfd" in file for file in files)
