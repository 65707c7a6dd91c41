"""The lab from Python, and the scripts to copy."""

import ast
import re
import signal
import subprocess
import sys

import pytest

import mtipfrr
import mtipfrr_lab
from mtipfrr_lab import Lab, LabError
from mtipfrr_lab.testbed._system import each_process, wait_for
from support.commands import ROOT

SCRIPTS = ROOT / "mininet_scripts"


def output_of(script, *arguments):
    words = [sys.executable, SCRIPTS / script, *arguments]
    done = subprocess.run(words, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("script", sorted(SCRIPTS.glob("*.py")), ids=lambda path: path.name)
def test_a_script_imports_nothing_private(script):
    for node in ast.walk(ast.parse(script.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mtipfrr"):
            public = {"mtipfrr": mtipfrr, "mtipfrr_lab": mtipfrr_lab}[node.module].__all__
            assert {alias.name for alias in node.names} <= set(public)
        elif isinstance(node, ast.Import):
            assert not any("._" in alias.name for alias in node.names)
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")


@pytest.mark.lab
def test_table_7_2():
    rows = re.findall(
        r"restore (\S+): [\d.]+ ms, \d+ lost, (\d+)", output_of("table_7_2.py", "restore")
    )
    assert [link for link, _ in rows] == ["0-2", "2-23", "23-24", "24-30", "30-7", "7-31"]
    assert all(int(links) >= 6 for _, links in rows)


@pytest.mark.lab
def test_two_failures():
    first, second, mended = output_of("two_failures.py").splitlines()
    assert first.startswith("1-4:") and "'4'" not in first and first.endswith("'9']")
    assert second.startswith("8-9:") and second.endswith("'6', '9']")
    assert mended.startswith("mend 1-4,8-9:")


@pytest.mark.lab
def test_own_scheme():
    assert output_of("own_scheme.py").endswith("by ['1', '2', '1', '5', '4', '3']\n")


@pytest.mark.lab
def test_rebalance():
    losses = re.findall(r": (\d+) of (\d+) lost", output_of("rebalance.py"))
    before, *after = (int(lost) / int(sent) for lost, sent in losses)
    assert before > 0.1 and after == [0] * 7


def daemons():
    states = each_process("stat").values()
    return [state for state in states if re.search(r"\((ovs|ryu|iperf).*\) [^Z]", state)]


@pytest.mark.lab
def test_an_outage_is_read_whole_and_an_error_in_the_script_cleans_up():
    with pytest.raises(ZeroDivisionError), Lab("square") as lab:
        flow = lab.flow("h1", "3", mbit=1)
        with pytest.raises(mtipfrr.InputError, match="no such link"):
            lab.fail("1-3")
        lab.fail("1-2,1-4", at=0.3)
        lab.mend("1-2", at=1.3)
        lab.settle()
        flow.stop()
        reading = flow.read()
        cut, mended = reading.outcomes
        assert (cut.affected, cut.recovered, cut.gap_ms) == (True, False, None)
        assert (mended.recovered, mended.path) == (True, ["1", "2", "3"])
        assert cut.at >= 0.3 and mended.at >= 1.3
        assert reading.max_gap_ms == mended.gap_ms > 900 * (mended.at - cut.at)
        assert reading.sent > reading.lost == cut.lost + mended.lost > 50
        assert len(lab.status()["links"]) == 3
        assert "10.0.0.1" in lab.cmd("h1", "ip address") and daemons()
        raise ZeroDivisionError
    assert daemons() == []
    with pytest.raises(LabError, match="closed"):
        lab.status()


@pytest.mark.lab
def test_a_script_that_is_killed_leaves_nothing():
    code = "from mtipfrr_lab import Lab; Lab('ring:3').wait(until=100)"
    process = subprocess.Popen([sys.executable, "-c", code])
    wait_for(lambda: len(daemons()) > 6, "the switches")
    process.send_signal(signal.SIGKILL)
    process.wait()
    wait_for(lambda: not daemons(), "everything to end", 10)


@pytest.mark.parametrize(
    ("flags", "message"), [({"mode": "quick"}, "choose from"), ({"colour": 1}, "--colour")]
)
def test_bad_keywords_are_refused_before_anything_starts(flags, message):
    with pytest.raises(mtipfrr.InputError, match=message):
        Lab("square", **flags)
