"""The lab as a program: what it prints, writes, refuses and leaves behind."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess

import pytest

from mtipfrr_lab.cli._main import main
from mtipfrr_lab.testbed import _doctor
from mtipfrr_lab.testbed._controller import installed_script
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._system import each_process, run, wait_for
from support.commands import ROOT, command
from support.lab import lab


def footprint():
    """The processes, interfaces and scratch files in the test's own namespaces."""
    states = each_process("stat").values()
    processes = [state.split()[1] for state in states if state.rpartition(")")[2].split()[0] != "Z"]
    return sorted(processes), run(["ip", "-br", "link"]), sorted(os.listdir(SCRATCH))


@pytest.mark.lab
@pytest.mark.parametrize("stop", [None, signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_it_leaves_only_its_results_however_it_ends(stop, tmp_path):
    before = footprint()
    words = [installed_script("mtipfrr-lab"), "run", "square", "--rate=2"]
    words += ["--repeat", "99" if stop else "1"]
    environment = {**os.environ, "SUDO_UID": "4321", "SUDO_GID": "4321"}
    process = subprocess.Popen(
        words, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True
    )
    next(line for line in process.stderr if "protect 1/" in line)
    assert footprint() != before
    if stop:
        process.send_signal(stop)
    assert "Traceback" not in process.stderr.read()
    assert process.wait() == {None: 0, signal.SIGKILL: -9}.get(stop, 130)
    wait_for(lambda: footprint() == before, "everything to end", 10)

    files = sorted(tmp_path.rglob("*"))
    assert [path.suffix for path in files] == (
        []
        if stop == signal.SIGKILL
        else ["", ".csv", ".png", ".csv", ".png", ".png", ".json", ".csv"]
    )
    if files:
        assert {path.stat().st_uid for path in files} == {4321}
        del files[4:6], files[1:3]
        results = json.loads(files[2].read_text())
        rows = list(csv.DictReader(files[1].read_text().splitlines()))
        assert results["complete"] == (stop is None)
        assert [float(row["gap_ms"]) for row in rows] == [t["gap_ms"] for t in results["trials"]]
        series = [
            row for row in csv.DictReader(files[3].read_text().splitlines()) if row["trial"] == "0"
        ]
        first = results["trials"][0]
        assert (
            sum(not row["received_ms"] for row in series) == first["lost"] + first["lost_on_return"]
        )
        assert float(series[0]["sent_ms"]) < 0 < float(series[-1]["sent_ms"])
        assert rows[0]["datapath"] == results["settings"]["datapath"]
        assert rows[0]["version_openvswitch"] == results["versions"]["openvswitch"]


@pytest.mark.lab
def test_the_shell_shows_the_map_and_the_switches_state():
    script = ["h1 ping -c 1 -w 10 h3", "path 1 3", "flows s1", "groups 1", "fail 1-4"]
    script += [
        "h1 ping -c 1 -w 10 h3",
        "path 1 3",
        "flows nowhere",
        "mend 1-4",
        "controller export",
    ]
    done = command("mtipfrr-lab", "shell", "square", input="\n".join([*script, "exit", ""]))
    text = done.stdout + done.stderr
    assert done.returncode == 0, text
    assert ["3", "s3", "3", "h3", "10.0.0.3", "00:00:00:00:00:03"] in map(
        str.split, text.splitlines()
    )
    assert text.count("1 received") == 2
    for expected in ("1 4 3", "1 2 3", "table=4", "type=ff", "no switch named", "2,3,1.0"):
        assert expected in text


@pytest.mark.lab
def test_doctor_checks_everything():
    report = json.loads(command("mtipfrr-lab", "doctor", "--json").stdout)
    assert report["ok"]
    assert {"root", "iperf", "namespaces", "veth", "kernel datapath"} <= report["problems"].keys()
    if report["problems"]["kernel datapath"]:
        done = command("mtipfrr-lab", "run", "square", "--datapath=kernel")
        assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_missing_root_or_a_missing_program_is_one_line(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert main(["run", "square"]) == 2
    assert capsys.readouterr().err == "mtipfrr-lab: the lab needs root: run it with sudo\n"
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setattr(_doctor, "search_path", lambda: str(tmp_path))
    assert main(["run", "square"]) == 2
    assert capsys.readouterr().err == "mtipfrr-lab: ethtool is missing: apt install ethtool\n"
    assert main(["doctor"]) == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--fail 1-3", "no such link"),
        ("--fail 1", "an end of the flow"),
        ("--src 9", "no switch named '9'"),
        ("--src 1 --dst 1", "two different switches"),
        ("--fail 2 --fault silent", "does not apply to a switch"),
        ("--set lldp_misses=0", "lldp_misses = '0'"),
        ("--fail 1-2,2-9", "no such link"),
        ("--fail 1-2 --sequence", "twice or more"),
        ("--flow 1", "expected SRC,DST"),
        ("--flow 1,3,fast", "expected SRC,DST"),
        ("--shape", "no capacities, delays or lengths"),
        ("--app no.such_app", "no such file or module"),
        ("--output /dev/null/x", "not a directory"),
    ],
)
def test_bad_arguments_are_refused_before_anything_starts(flags, message, capsys):
    assert main(["run", "square", *flags.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("soak square --mode protect,restore", "one mode, not protect and restore"),
        ("soak square --scheme best,mrc", "one scheme, not best and mrc"),
        ("shell square --mode protect --app json", "one mode, not protect and json"),
    ],
)
def test_a_command_that_compares_nothing_takes_one_controller(words, message, capsys):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err


def test_results_of_format_1_open(tmp_path):
    for stored in (ROOT / "tests/lab").glob("run-format-1.*"):
        shutil.copy(stored, tmp_path)
    assert main(["plot", str(tmp_path / "run-format-1.json"), "--format=svg"]) == 0
    assert ">4-3 fails<" in (tmp_path / "run-format-1.datagrams.svg").read_text()
    assert ">protect<" in (tmp_path / "run-format-1.gaps.svg").read_text()


@pytest.mark.lab
def test_captures_open_in_tcpdump_and_plots_are_redrawn_from_the_saved_files():
    (trial,) = lab("run", "square", "--fail=4-3", "--keep-captures", "--rate=2")["trials"]
    lines = run(["tcpdump", "-enr", SCRATCH / "results" / trial["capture"]]).splitlines()
    assert all("UDP, length 1470" in line for line in lines if ".5001:" in line)
    assert len({tag for line in lines for tag in re.findall(r"vlan (\d+)", line)}) > 1
    (saved,) = (SCRATCH / "results").glob("*.json")
    assert main(["plot", str(saved), "--format=svg"]) == 0
    assert ">4-3 fails<" in saved.with_suffix(".datagrams.svg").read_text()
    assert ">protect<" in saved.with_suffix(".gaps.svg").read_text()
    assert ">port_status (" in saved.with_suffix(".control.svg").read_text()
    messages = list(csv.DictReader(saved.with_suffix(".control.csv").read_text().splitlines()))
    first = {row["type"]: int(row["ms"]) for row in reversed(messages)}
    assert 0 <= first["port_status"] <= trial["port_status_ms"] < first["flow_mod"] + 1
    assert not any(kind.startswith("type") for kind in first)
    assert main(["plot", str(saved.with_suffix(".csv"))]) == 2
