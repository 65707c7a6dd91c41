import csv
import json
import shutil
import signal
import subprocess

import pytest

from mtipfrr.analysis._study import mean_and_margin
from mtipfrr_lab.testbed._controller import installed_script
from support.commands import ROOT, command

SWEEP = ["study", "--models=ba,glp", "--sizes=20,30", "--scheme=mrc,mmrc1"]


def results(directory):
    rows = csv.DictReader((directory / "runs.csv").read_text().splitlines())
    return [{**row, "seconds": None} for row in rows]


def test_students_interval():
    assert mean_and_margin([1, 2, None, 3]) == pytest.approx((2, 4.303 / 3**0.5), abs=0.001)
    assert mean_and_margin([5]) == (5, None)


def test_a_journal_of_format_1_opens_and_its_jobs_are_not_run_again(run, tmp_path):
    stored, journal = ROOT / "tests/planner/study-format-1.jsonl", tmp_path / "runs.jsonl"
    shutil.copy(stored, journal)
    flags = ("--models=ba", "--sizes=20", "--scheme=mrc", "--graphs=2", "--json")
    (line,) = json.loads(run("study", *flags, "-o", tmp_path))
    assert (line["graphs"], line["topologies"]) == (2, 4)
    assert journal.read_bytes() == stored.read_bytes()


@pytest.mark.slow
def test_an_interrupted_study_resumes_and_runs_nothing_twice(tmp_path):
    words = [installed_script("mtipfrr"), *SWEEP, "--graphs=15", "-o", tmp_path]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        assert "1/120 runs" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    journal = tmp_path / "runs.jsonl"
    kept = journal.read_text()
    assert 0 < kept.count("\n") < 120
    journal.write_text(kept + '{"format": 1, "mod')

    summary = json.loads(command("mtipfrr", *words[1:], "--json").stdout)
    assert journal.read_text().startswith(kept)
    assert journal.read_text().count("\n") == len(results(tmp_path)) == 120
    mrc, mmrc1 = summary[2:4]
    assert (mrc["model"], mrc["nodes"], mrc["graphs"], mrc["coverage"]) == ("ba", 30, 15, 1)
    assert mmrc1["topologies"] + mmrc1["topologies_ci95"] < mrc["topologies"]
    assert mmrc1["improvement_percent"] > 0
    assert (tmp_path / "topologies.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(tmp_path):
    from distributed import LocalCluster

    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, local_directory=tmp_path) as cluster:
        flags = ["--scheduler", cluster.scheduler_address, "-o", tmp_path / "there"]
        done = command("mtipfrr", *SWEEP, "--graphs=2", *flags)
        assert done.returncode == 0, done.stderr
        assert cluster.scheduler.n_tasks == 16
    command("mtipfrr", *SWEEP, "--graphs=2", "-o", tmp_path / "here")
    assert results(tmp_path / "there") == results(tmp_path / "here")


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        (b"ba", b"\xff\xfe"),
        (b'"coverage"', b'"cover"'),
        (b'"topologies": 4', b'"topologies": "4"'),
        (b'"coverage": 1.0', b'"coverage": NaN'),
        (b'"seed": 1', b'"seed": []'),
        (b"{", b"\0\0"),
    ],
)
def test_a_damaged_line_of_the_journal_is_named_and_nothing_is_lost(good, bad, run, tmp_path):
    first, second = (ROOT / "tests/planner/study-format-1.jsonl").read_bytes().splitlines(True)
    (journal := tmp_path / "runs.jsonl").write_bytes(damaged := first + second.replace(good, bad))
    flags = ("--models=ba", "--sizes=20", "--scheme=mrc", "--graphs=2", "-o", tmp_path)
    assert "runs.jsonl:2: this is not a result" in run("study", *flags, status=2)
    assert journal.read_bytes() == damaged
