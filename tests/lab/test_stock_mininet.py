"""Stock Mininet with one ordinary Open vSwitch, as a user's machine has it."""

import os
import re
import shutil
import subprocess

import pytest

from mtipfrr_lab.testbed._controller import installed_script
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._system import run, wait_for
from support.commands import ROOT, command
from support.lab import light_run

pytestmark = pytest.mark.lab


def start_services(directory, controller=("ryu-manager", "mtipfrr_app.app")):
    """Open vSwitch and the controller. Returns the folder of the scripts."""
    for name in ("mininet_scripts", "topologies"):
        shutil.copytree(ROOT / name, SCRATCH / name)
    # mn changes machine-wide sysctls, and after an error it removes files from /tmp.
    run(["mount", "--bind", "-o", "ro", "/proc/sys", "/proc/sys"])
    os.environ.update(OVS_DBDIR=str(SCRATCH), OVS_LOGDIR=str(SCRATCH), HOME=str(SCRATCH))
    run(["ovsdb-tool", "create"])
    run(["ovsdb-server", f"--remote=punix:{SCRATCH}/db.sock", "--pidfile", "--detach"])
    run(["ovs-vsctl", "--no-wait", "init"])
    run(["ovs-vswitchd", "--pidfile", "--detach"])
    (directory / "controller.py").write_text("raise SystemExit('the wrong controller')")
    with (log := SCRATCH / "ryu.log").open("w") as file:
        words = [installed_script(controller[0]), *controller[1:]]
        subprocess.Popen(words, cwd=directory, stdout=file, stderr=file)
    wait_for(lambda: "waiting for switches" in log.read_text(), "the controller", 30)
    return SCRATCH / "mininet_scripts"


def with_private_tmp(*words, typed=""):
    script = 'mount -t tmpfs tmpfs /tmp && exec "$@"'
    done = subprocess.run(
        ["unshare", "--mount", "sh", "-c", script, "sh", *map(str, words)],
        cwd=SCRATCH,
        input=typed,
        capture_output=True,
        text=True,
        timeout=200,
    )
    return done.stdout + done.stderr


def test_mn_with_our_topology_file_passes_pingall(tmp_path):
    topology = start_services(tmp_path) / "topology.py"
    flags = ["--controller", "remote", "--switch", "ovs,datapath=user,protocols=OpenFlow13"]
    output = with_private_tmp(
        "/usr/bin/mn", "--custom", topology, "--topo", "barbell", *flags, "--test", "pingall"
    )
    assert "0% dropped (30/30 received)" in output, output[-3000:]


def test_the_example_script_pings_through_a_cut(tmp_path):
    output = with_private_tmp("/usr/bin/python3", start_services(tmp_path) / "cut_link.py", "user")
    received = re.search(r"200 packets transmitted, (\d+) received", output)
    assert received, output
    assert int(received[1]) > 150


def test_the_lines_that_a_whole_script_is_refused_with_make_it_run(tmp_path):
    script = ROOT / "tests/lab/cases/whole_script.py"
    said = command("mtipfrr-lab", "run", "--custom", script).stderr
    *python, controller, shell = (line for line in said.splitlines() if line.startswith("    "))
    assert (controller, shell) == ("    mtipfrr-controller &", f"    sudo python3 {script}")
    code = re.sub(r".*Mininet\(.*\n.*addController.*", "\n".join(python), script.read_text())
    (SCRATCH / "script.py").write_text(code)
    start_services(tmp_path, ["mtipfrr-controller"])
    output = with_private_tmp("/usr/bin/python3", "script.py", typed="h1 ping -c 1 -w 20 h2\n")
    assert "bytes from 10.0.0.2" in output, output


def test_the_lab_leaves_a_running_open_vswitch_and_controller_alone(tmp_path):
    start_services(tmp_path)
    run(["ovs-vsctl", "add-br", "s1", "--", "set", "Bridge", "s1", "datapath_type=netdev"])

    def state():
        return run(["ovs-vsctl", "show"]), run(["ovs-ofctl", "--no-stats", "dump-flows", "s1"])

    before = state()
    assert light_run("square", "--fail=1-4")["trials"][0]["recovered"]
    assert state() == before
    assert "connected" not in (SCRATCH / "ryu.log").read_text()
