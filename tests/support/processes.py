"""The controller as a process, on loopback."""

import socket
import subprocess
from contextlib import contextmanager

import pytest

from mtipfrr_lab.testbed._controller import installed_script

each_framework = pytest.mark.parametrize("framework", ["ryu", "os-ken"])


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def alone(framework):
    """The flags of a controller that shares no socket with any other."""
    return ["--framework", framework, "--port", free_port(), "--admin-socket=", "--http="]


@contextmanager
def started(program, *arguments, launcher=(), **options):
    words = [*launcher, installed_script(program), *map(str, arguments)]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def running(program, *arguments, **options):
    with started(program, *arguments, **options) as process:
        process.greeting = next(line for line in process.stderr if "waiting for switches" in line)
        yield process
