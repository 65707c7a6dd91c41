"""Balanced plans: `load --optimize --multipath`."""

import json
import signal
import subprocess
import sys
from dataclasses import replace

import pytest

import mtipfrr
from mtipfrr.network._graph import Group
from mtipfrr.network._plan_file import fit, read_plan
from mtipfrr.planning._handover import hand_over
from mtipfrr.traffic import _balance
from mtipfrr.traffic._balance import balance
from mtipfrr.traffic._demands import with_gravity
from mtipfrr.traffic._loads import loads, survivable
from mtipfrr.traffic._optimum import worst_optimum
from support.graphs import SHAPES, random_network, with_capacities
from support.reference import defeats, failures_of

POLSKA = ("load", "sndlib:polska", "--capacity=2000", "--optimize", "--multipath", "--json")


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_every_hash_survives_what_was_asked_for_whether_its_pair_has_a_demand_or_not(shape, seed):
    network = with_gravity(with_capacities(random_network(shape, seed, most=7), seed), seed, 100)
    network = replace(network, demands=network.demands[:: seed + 1])
    group, tolerate = Group("duct", frozenset({0, 2})), 2 if seed == 1 else None
    plan = balance(replace(network, groups=(group,) * (seed == 2)), tolerate=tolerate)
    assert mtipfrr.verify(plan).ok
    failures = failures_of(network, tolerate or 1) + [group.links] * (seed == 2)
    assert defeats(plan, failures) == []


def test_a_pair_with_no_demand_takes_a_short_path():
    network = replace(mtipfrr.load("grid:4", capacity=1), demands=((0, 1, 1.0),))
    assert len(mtipfrr.trace(balance(network), "4", "13").path) == 7


def test_the_saved_tables_reach_the_optimum(run, tmp_path):
    report = json.loads(run(*POLSKA, "-o", path := tmp_path / "plan.json"))
    worst = report["worst_utilization"]
    assert worst["optimized"] <= 1.05 * worst["optimum"] < worst["unoptimized"]
    assert (
        json.loads(run("load", path, "--json"))["worst_utilization"]["saved"] == worst["optimized"]
    )
    assert "dropped       0" in run("verify", path) and read_plan(path).splits


def test_uneven_capacities_are_balanced_too():
    network = with_gravity(with_capacities(mtipfrr.load("grid:3"), 0), 0, 100)
    found = loads(balance(network), survivable(network, "links"))
    assert found.worst <= 1.05 * worst_optimum(network, found) and not found.lost.any()


def test_after_a_failure_the_controller_keeps_the_shares():
    network = mtipfrr.load("sndlib:polska", capacity=2000)
    plan, (failure, *_) = balance(network), survivable(network, "links")
    left = network.part(range(len(network.nodes)), range(1, len(network.links)))
    joined = hand_over(fit(plan, left, partly=True), mtipfrr.plan(left))
    assert mtipfrr.verify(joined).ok
    expected = loads(plan, [failure]).utilization[1, 2:]
    assert loads(joined, []).utilization[0] == pytest.approx(expected)


def test_the_search_stands_in_with_a_word(run, capsys, monkeypatch):
    from mtipfrr.cli._main import main

    def notes(*flags):
        assert main([*POLSKA, "--steps=40", *flags]) in (0, 1)
        return capsys.readouterr().err

    assert "so the search is used" in notes("--max-stretch=4")
    assert "so the search is tried too" in notes("--failures=nodes")
    monkeypatch.setattr(_balance, "MOST_FLOW_VARIABLES", 10)
    assert "too large for a balanced plan" in notes()


def test_ctrl_c_gives_the_schemes_plan():
    words = [sys.executable, "-m", "mtipfrr", *POLSKA[:1], "sndlib:nobel-eu", *POLSKA[2:]]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(words, text=True, **pipes) as process:
        while "failures bind" not in (line := process.stderr.readline()):
            assert line
        process.send_signal(signal.SIGINT)
        output, notes = process.communicate()
    report = json.loads(output)
    assert report["interrupted"] and "Traceback" not in notes
    assert report["worst_utilization"]["optimized"] == report["worst_utilization"]["unoptimized"]
