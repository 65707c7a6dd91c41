"""Starting, stopping and logging, where the frameworks fall short."""

import os
import re
import signal
import socket
import subprocess
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

from mtipfrr.terminal._admin import ask
from mtipfrr_lab.testbed._system import each_process, wait_for
from support.commands import command
from support.processes import alone, each_framework, free_port, running, started


def children(pid):
    return [child for child, text in each_process("status").items() if f"PPid:\t{pid}\n" in text]


@pytest.mark.slow
@each_framework
def test_log_lines_have_times_and_sigterm_ends_the_planner_and_the_controller(framework, tmp_path):
    admin = tmp_path / "admin"
    with running("mtipfrr-controller", *alone(framework), "--admin-socket", admin) as process:
        assert re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d,\d{3} INFO mtipfrr", process.greeting)
        (planner,) = children(process.pid)
        os.kill(planner, signal.SIGTERM)
        wait_for(lambda: "zombie" in Path(f"/proc/{planner}/status").read_text(), "its end", 10)
        process.terminate()
        assert (process.wait(10), admin.exists()) == (0, False)


@pytest.mark.lab
@each_framework
def test_sigterm_ends_it_as_process_1(framework):
    launcher = ["unshare", "--pid", "--fork", "--kill-child"]
    with running("mtipfrr-controller", *alone(framework), launcher=launcher) as process:
        (controller,) = children(process.pid)
        assert re.search(r"NSpid:.*\t1\n", Path(f"/proc/{controller}/status").read_text())
        os.kill(controller, signal.SIGTERM)
        assert process.wait(10) == 0


def says_hello(port):
    with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)) as switch:
        return switch.recv(8)[1] == 0
    return False


@pytest.mark.lab
@each_framework
def test_it_listens_on_6633_too_and_warns_of_settings_in_the_wrong_section(framework, tmp_path):
    (path := tmp_path / "ryu.conf").write_text(
        "[DEFAULT]\nmode = restore\nsocket_timeout = 5\n[mtipfr]\nmax-hosts = 9\n[other]\nx = 1"
    )
    with running("mtipfrr-controller", f"--framework={framework}", "--config-file", path):
        for port in (6653, 6633):
            wait_for(partial(says_hello, port), f"a hello on {port}", 10)
        status = ask("@mtipfrr", "status", "")
    assert [own["detail"] for own in status["problems"]] == [
        f"{path}:2: mode is ignored under [DEFAULT]; it belongs under [mtipfrr]",
        f"{path}:5: max_hosts is ignored under [mtipfr]; it belongs under [mtipfrr]",
    ]


@pytest.mark.lab
def test_a_busy_6633_and_another_apps_own_setting_are_no_trouble(tmp_path):
    with socket.create_server(("127.0.0.1", 6633)), running("mtipfrr-controller"):
        wait_for(partial(says_hello, 6653), "a hello", 10)
    (path := tmp_path / "ryu.conf").write_text("[DEFAULT]\nmode = x\n[own]\nseed = 1\nplan = 2")
    (app := tmp_path / "own.py").write_text(
        "from ryu import cfg\ncfg.CONF.register_opt(cfg.StrOpt('mode'))\n"
        "cfg.CONF.register_opt(cfg.IntOpt('seed'), 'own')"
    )
    with running("ryu-manager", "mtipfrr_app.app", app, "--config-file", path):
        (problem,) = ask("@mtipfrr", "status", "")["problems"]
    assert "plan is ignored under [own]" in problem["detail"]


@pytest.fixture(scope="module")
def credentials(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    for name in "ab":
        new = f"openssl req -x509 -newkey ed25519 -nodes -subj /CN={name} -keyout {name}.key -out"
        subprocess.run([*new.split(), f"{name}.pem"], cwd=folder, check=True, capture_output=True)
    (folder / "junk").write_text("junk")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("launcher", "files", "message"),
    [
        ("ryu-manager", "junk a.pem", "--ctl-privkey: junk: not a usable PEM key for a.pem"),
        ("ryu-manager", "a.key", "TLS needs both"),
        ("ryu", "b.key a.pem", "b.key: not a usable PEM key for a.pem (key values mismatch)"),
        ("os-ken", "junk a.pem", "--ctl-privkey: junk: not a usable PEM key"),
        ("os-ken", "a.key a.key", "--ctl-cert: a.key: not a PEM certificate"),
        ("os-ken", "a.key a.pem gone", "--ca-certs: gone: no such file"),
    ],
)
def test_a_bad_tls_file_stops_the_start(launcher, files, message, credentials):
    flags = map("{}={}".format, ("--ctl-privkey", "--ctl-cert", "--ca-certs"), files.split())
    words = ["mtipfrr-controller", *alone(launcher)]
    if launcher == "ryu-manager":
        address = ["--ofp-listen-host=127.0.0.1", "--ofp-ssl-listen-port", free_port()]
        words = [launcher, "mtipfrr_app.app", *address, "--ofp-tcp-listen-port", free_port()]
    done = command(*words, *flags, cwd=credentials)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert message in done.stderr.splitlines()[-1]


def test_ryu_manager_fails_if_it_cannot_listen(tmp_path):
    (config := tmp_path / "ryu.conf").write_text("[mtipfrr]\nhttp=\nadmin_socket=")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = ["--ofp-listen-host=127.0.0.1", "--ofp-tcp-listen-port", taken.getsockname()[1]]
        done = command("ryu-manager", "mtipfrr_app.app", "--config-file", config, *address)
    assert (done.returncode, "cannot listen on 127.0.0.1" in done.stderr) == (2, True)


def test_an_old_os_ken_is_refused(tmp_path):
    (record := tmp_path / "os_ken-4.2.2.dist-info").mkdir()
    (record / "METADATA").write_text("Name: os-ken\nVersion: 4.2.2\n")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    done = command("mtipfrr-controller", *alone("os-ken"), env={**os.environ, "PYTHONPATH": path})
    assert (done.returncode, "os-ken 4.2.2 is too old" in done.stderr) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["ryu", "os-ken", "ryu-manager"])
def test_sighup_at_any_moment_of_the_start_only_reloads(launcher, tmp_path):
    admin, config = tmp_path / "admin", tmp_path / "mtipfrr.conf"
    config.write_text(f"[mtipfrr]\nhttp=\nmode=reactive\nadmin_socket={admin}")
    words = ["mtipfrr-controller", "--framework", launcher, "--port", free_port()]
    if launcher == "ryu-manager":
        address = ["--ofp-listen-host=127.0.0.1", "--ofp-tcp-listen-port", free_port()]
        words = [launcher, "mtipfrr_app.app", *address]
    with started(*words, "--config-file", config) as process:

        def is_past_pythons_own_start():
            maps = Path(f"/proc/{process.pid}/maps").read_text()
            return "numpy" in maps or "greenlet" in maps

        def hang_up():
            assert process.poll() is None
            process.send_signal(signal.SIGHUP)
            return admin.exists()

        wait_for(is_past_pythons_own_start, "a first library", 30, pace=0.002)
        wait_for(hang_up, "the admin socket", 60, pace=0.02)
        assert any("reload" in line for line in process.stderr)
