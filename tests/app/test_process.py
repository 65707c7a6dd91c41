"""The controller as a process, on loopback. These need no root."""

import asyncio
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection

import pytest

from bench import Bench
from mtipfrr_lab.testbed._system import wait_for
from scale import measure
from support.commands import ROOT, command
from support.processes import each_framework, free_port, running
from wire_tables import GROUPS


@pytest.mark.slow
@each_framework
def test_it_reads_each_switchs_features_and_keeps_every_connection(framework):
    bench = Bench(12, without_groups={1})
    figures = asyncio.run(measure(bench, [f"--framework={framework}"], failures=1))
    assert figures["disconnected"] == figures["restart_changes"] == figures["lost"] == 0
    assert figures["walks"] > 2 * 12 * 11
    for switch in bench.switches:
        assert bool(switch.tables.groups) == (switch.has_groups and len(switch.peers) > 1)
    assert bench.switches[0].tables.rules > 3 * 12

    # The walk can fail. Without its groups' second buckets, a switch delivers until a link fails.
    groups = bench.switches[2].tables.entries[GROUPS]
    for key, group in groups.items():
        groups[key] = group[: 2 + int.from_bytes(group[2:4], "big")]
    assert not asyncio.run(bench.verify(protected=False)).faults
    assert asyncio.run(bench.verify()).faults


@pytest.mark.slow
@each_framework
def test_it_listens_on_loopback_answers_status_and_stops_cleanly(framework, tmp_path):
    port, admin = free_port(), tmp_path / "admin"
    flags = ("--framework", framework, "--port", port, "--admin-socket", admin, "--mode=restore")
    with running("mtipfrr-controller", *flags) as process:

        def listeners():
            with open("/proc/net/tcp") as table:
                return [row.split()[1] for row in table if f":{port:04X} 00000000:0000" in row]

        assert wait_for(listeners, "it to listen", 10) == [f"0100007F:{port:04X}"]
        assert os.stat(admin).st_mode & 0o777 == 0o600
        assert "restore" in command("mtipfrr-controller", "status", "--admin-socket", admin).stdout
        refused = command("mtipfrr-controller", "drain", "s9", "--admin-socket", admin)
        assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
        assert "cannot listen" in command("mtipfrr-controller", "--port", port).stderr
        process.terminate()
        assert "Traceback" not in process.stderr.read()
    assert (
        "no controller" in command("mtipfrr-controller", "status", "--admin-socket", admin).stderr
    )


@pytest.mark.parametrize("app", ["mtipfrr_app.app", "mtipfrr_app/app.py"])
def test_ryu_manager_loads_it_by_name_or_path_and_reads_the_config_file(app, tmp_path):
    admin = tmp_path / "admin"
    (config := tmp_path / "ryu.conf").write_text(f"[mtipfrr]\nmode=reactive\nadmin_socket={admin}")
    address = ("--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", free_port())
    with running("ryu-manager", *address, "--config-file", config, app, cwd=ROOT):
        assert "reactive" in command("mtipfrr-controller", "--config-file", config, "status").stdout


@pytest.mark.slow
@pytest.mark.parametrize("words", [["ryu-manager", "mtipfrr_app.app"], ["mtipfrr-controller"]])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("cookie = none", "ryu.conf:2: cookie = 'none'"),
        ("topology = gone", "topology: gone: no such"),
    ],
)
def test_a_bad_setting_stops_the_start(words, line, message, tmp_path):
    (config := tmp_path / "ryu.conf").write_text(f"[mtipfrr]\n{line}\n")
    done = command(*words, "--config-file", config)
    assert done.returncode == 2
    assert message in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr


@pytest.fixture(scope="module")
def pages():
    """The address of a page under each framework. No request changes what a page shows."""
    with ExitStack() as stack:
        addresses, processes = {}, []
        for framework in ("ryu", "os-ken"):
            port = free_port()
            flags = ("--framework", framework, "--port", free_port(), "--admin-socket=")
            addresses[framework] = ("127.0.0.1", port)
            processes.append(
                stack.enter_context(running("mtipfrr-controller", *flags, "--http", port))
            )
        yield addresses
        for process in processes:
            process.terminate()
            assert "Traceback" not in process.stderr.read()


def ask_http(port, route, method="GET", **headers):
    with closing(HTTPConnection("127.0.0.1", port, timeout=20)) as connection:
        connection.request(method, route, headers=headers)
        return connection.getresponse().status


@each_framework
def test_the_page_is_read_only_and_answers_to_local_names_only(framework, pages):
    _, port = pages[framework]
    routes = {"/": 200, "/api/status": 200, "/api/map": 200, "/metrics": 200, "/health": 503}
    routes |= {"/health/network": 200, "/api/tree": 400, "/api/tree?topology=1&to=a": 404}
    routes |= {"/api/path": 400, "/api/path?from=a&to=b": 404, "/../setup.cfg": 404}
    assert {route: ask_http(port, route) for route in routes} == routes
    assert ask_http(port, "/api/status", "POST") == 501
    assert ask_http(port, "/api/status", Host="elsewhere.example") == 403


def exchange(address, request):
    """All that the server says before it hangs up."""
    answer = b""
    with socket.create_connection(address, timeout=5) as client, suppress(ConnectionError):
        client.sendall(request)
        while part := client.recv(65536):
            answer += part
    return answer


@pytest.mark.slow
@each_framework
def test_a_connection_carries_one_small_request_and_idle_ones_give_way(framework, pages):
    address = pages[framework]
    with ExitStack() as stack:
        head, _, body = exchange(address, b"HEAD / HTTP/1.1\r\n\r\n" * 3).partition(b"\r\n\r\n")
        assert (head.split()[1], body) == (b"200", b"")
        whole = exchange(address, b"GET / HTTP/1.0\r\n\r\n").partition(b"\r\n\r\n")[2]
        assert f"Content-Length: {len(whole)}\r\n".encode() in head
        padded = b"GET / HTTP/1.1\r\nX: " + b"x" * 16_000
        assert exchange(address, padded + b"\r\n\r\n").split()[1] == b"200"
        assert exchange(address, padded.ljust(16_384, b"x")).split()[1] == b"431"
        long_body = b"POST / HTTP/1.1\r\nContent-Length: 20000\r\n\r\n"
        assert exchange(address, long_body).split()[1] == b"413"
        assert exchange(address, b"nonsense\r\n\r\n").split()[1] == b"400"

        idle = [stack.enter_context(socket.create_connection(address, 5)) for _ in range(120)]
        assert exchange(address, b"GET /health HTTP/1.1\r\n\r\n").split()[1] == b"503"
        assert [client.recv(1) for client in idle[:-32]] == [b""] * 88
        idle[-1].sendall(b"GET /metrics HTTP/1.1\r\n\r\n")
        assert idle[-1].recv(12) == b"HTTP/1.1 200"


def test_green_threads_that_answer_at_the_same_moment_all_get_through(pages):
    address = pages["ryu"]
    with ExitStack() as stack:
        clients = [stack.enter_context(socket.create_connection(address, 5)) for _ in range(30)]
        exchange(address, b"GET / HTTP/1.0\r\n\r\n")  # By now all have been accepted.
        for client in clients:
            client.sendall(b"GET /health/network HTTP/1.1\r\n\r\n")
        assert [client.recv(12) for client in clients] == [b"HTTP/1.1 200"] * 30


@pytest.mark.slow
def test_a_client_that_asks_byte_by_byte_has_ten_seconds(pages):
    def seconds_until_dropped(address):
        began = time.monotonic()
        with socket.create_connection(address) as client, pytest.raises(ConnectionError):
            client.sendall(b"GET / HTTP/1.1\r\nX: ")
            while time.monotonic() - began < 15:
                client.sendall(b"x")
                time.sleep(0.1)
        return time.monotonic() - began

    with ThreadPoolExecutor() as pool:
        assert min(pool.map(seconds_until_dropped, pages.values())) > 9.9


def test_beyond_loopback_a_token_is_required_and_then_guards_every_route():
    port = free_port()
    flags = ("--port", free_port(), "--admin-socket=")
    refused = command("mtipfrr-controller", *flags, "--http", f"0.0.0.0:{port}")
    assert (refused.returncode, "set http_token" in refused.stderr) == (2, True)
    environment = {**os.environ, "MTIPFRR_HTTP_TOKEN": "sesame"}
    with running("mtipfrr-controller", *flags, "--http", port, env=environment):
        for route in ("/", "/api/status", "/metrics"):
            assert ask_http(port, route) == ask_http(port, f"{route}?token=%C3%A9") == 401
            assert ask_http(port, f"{route}?token=sesame") == 200
            assert ask_http(port, route, Authorization="Bearer sesame") == 200
