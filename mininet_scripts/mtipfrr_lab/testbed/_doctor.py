"""What the lab needs from the machine."""

from __future__ import annotations

import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib import metadata
from typing import NamedTuple

from mtipfrr import __version__
from mtipfrr._errors import InputError
from mtipfrr_lab._errors import LabError
from mtipfrr_lab.testbed._sandbox import isolated, search_path
from mtipfrr_lab.testbed._system import run

_PACKAGES = {
    "ethtool": "ethtool",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "iperf": "iperf",
    "mnexec": "mininet",
    "ovs-appctl": "openvswitch-switch",
    "ovs-dpctl": "openvswitch-switch",
    "ovs-ofctl": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovsdb-tool": "openvswitch-switch",
    "ping": "iputils-ping",
    "ss": "iproute2",
    "tc": "iproute2",
}
_KERNEL_PROBES = {
    "veth": ("ip link add probe0 type veth peer name probe1", "the kernel has no veth devices"),
    "user datapath": ("ip tuntap add probe2 mode tap", "/dev/net/tun cannot be used"),
    "kernel datapath": ("ovs-dpctl add-dp probe3", "the kernel has no openvswitch module"),
}


class Check(NamedTuple):
    name: str
    problem: str | None


def checks() -> Iterator[Check]:
    if sys.platform != "linux":
        yield Check("Linux", "the lab runs on Linux only")
        return
    is_root = os.geteuid() == 0
    yield Check("root", None if is_root else "the lab needs root: run it with sudo")
    for program, package in _PACKAGES.items():
        found = shutil.which(program, path=search_path())
        yield Check(program, None if found else f"{program} is missing: apt install {package}")
    if is_root:
        try:
            features = isolated(_probe_kernel)
        except InputError as error:
            yield Check("namespaces", str(error))
        else:
            yield Check("namespaces", None)
            yield from features


def _probe_kernel() -> list[Check]:
    found = []
    for name, (command, problem) in _KERNEL_PROBES.items():
        try:
            run(command.split())
        except (LabError, FileNotFoundError):
            found.append(Check(name, problem))
        else:
            found.append(Check(name, None))
    return found


def choose_datapath(wanted: str, found: list[Check] | None = None) -> str:
    """`kernel` or `user`. Raises InputError for the first thing that the machine lacks."""
    problems = {name: problem for name, problem in found or checks() if problem}
    kernel, user = (problems.pop(f"{kind} datapath", None) for kind in ("kernel", "user"))
    if problems:
        raise InputError(next(iter(problems.values())))
    choice = ("user" if kernel else "kernel") if wanted == "auto" else wanted
    if problem := kernel if choice == "kernel" else user:
        raise InputError(f"--datapath {choice}: {problem}")
    return choice


def versions(framework: str) -> dict[str, str]:
    libraries = [framework, "mininet", *(["eventlet"] if framework == "ryu" else [])]
    return {
        "mtipfrr": __version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in libraries},
        "openvswitch": _version_of("ovs-vswitchd"),
        "iperf": _version_of("iperf"),
        "kernel": platform.release(),
        "cores": str(os.cpu_count()),
    }


def _version_of(program: str) -> str:
    command = [shutil.which(program, path=search_path()) or program, "--version"]
    done = subprocess.run(command, capture_output=True, text=True)
    version = re.search(r"\d+\.\d+\S*", done.stdout + done.stderr)
    return version[0] if version else "unknown"
