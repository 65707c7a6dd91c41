"""Helpers for tests marked `lab`, which run inside namespaces of their own."""

import functools
import itertools
import json
import re
import signal
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager

from mtipfrr.network._sources import read_network
from mtipfrr_lab.testbed._capture import Capture
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._system import network_of, run
from mtipfrr_lab.testbed._testbed import Setup, Testbed
from mtipfrr_lab.testbed._traffic import Mesh, Stream
from support.commands import command
from support.graphs import network_of as network_from

DIAMOND = network_from((0, 1), (1, 2), (2, 3), (3, 0), (1, 3))


def boot(topo, framework="ryu", *, hosts_per_switch=1, bfd_ms=None, standby=False, **settings):
    network = read_network(topo) if isinstance(topo, str) else topo
    settings = {"flap_half_life": 0, **settings}
    return Testbed(
        network, Setup(framework, "user", settings, bfd_ms, hosts_per_switch, standby=standby)
    )


def start(*arguments, **options):
    """As `boot`, and the network is ready."""
    bed = boot(*arguments, **options)
    bed.shorten_backoff()
    return bed


def lab(*arguments, status=0):
    """The results of a lab command."""
    done = command("mtipfrr-lab", *arguments, "--json", "--output", SCRATCH / "results")
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)


def light_run(*arguments, status=0):
    """The results of `run` at a fifth of its rate, which is enough where no loss is counted."""
    return lab("run", *arguments, "--rate=2", status=status)


def ip(node, *commands):
    with network_of(node.pid):
        return run(["ip", "-batch", "-"], stdin="\n".join(commands))


def popen(host, *words, **options):
    with network_of(host.pid):
        return subprocess.Popen(list(map(str, words)), stdout=subprocess.PIPE, text=True, **options)


def python_on(host, code, *arguments, **options):
    return popen(host, sys.executable, "-u", "-c", textwrap.dedent(code), *arguments, **options)


def ping(host, address, *flags, within=10):
    process = popen(host, "ping", "-c", 1, "-w", within, *flags, address)
    process.communicate()
    return process.returncode == 0


def longest_silence(client, addresses, change):
    """Of any address under ping, in seconds, from before `change` until a second after it."""
    pings = [popen(client, "ping", "-D", "-i", 0.02, address) for address in addresses]
    time.sleep(0.2)
    began = time.time()
    change()
    time.sleep(1.2)
    ended, pauses = time.time(), []
    for process in pings:
        process.send_signal(signal.SIGINT)
        replies = re.findall(r"\[([\d.]+)\] 64 bytes", process.communicate()[0])
        times = sorted([began, *map(float, replies), ended])
        pauses += [later - earlier for earlier, later in itertools.pairwise(times)]
    return max(pauses)


def problems(status, kind):
    return "; ".join(own["detail"] for own in status["problems"] if own["kind"] == kind)


def assert_no_crash(bed):
    assert "Traceback" not in bed.controller.log(), bed.controller.log()[-3000:]


@functools.cache
def mesh_of(bed):
    """A network has room for one only, since it holds a port on each host."""
    return Mesh(bed)


def assert_all_talk(bed):
    assert mesh_of(bed).unreachable(mesh_of(bed).pairs, timeout=10) == []


@contextmanager
def losing_nothing(bed, *pairs, mbit=2):
    """Numbered datagrams flow between these hosts from before the block until after it."""
    assert_all_talk(bed)
    if bed.controller.running:
        bed.wait_ready()
    capture, streams = Capture(bed), [Stream(bed, *pair, mbit) for pair in pairs]
    time.sleep(0.5)
    began = time.time()
    yield
    ended = time.time()
    time.sleep(0.5)
    traffic = capture.take()
    for stream in streams:
        stream.stop()
        datagrams = traffic[stream.flow]
        sent = {n: d.sightings[0].time for n, d in datagrams.items() if d.sightings}
        assert min(sent.values()) < began < ended < max(sent.values())
        due = range(min(sent), max(n for n, when in sent.items() if when < ended))
        assert [n for n in due if n not in sent or not datagrams[n].received] == []
