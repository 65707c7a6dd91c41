"""Measuring, what-if and rebalance, under iperf."""

import csv
import json
import time

import pytest

import mtipfrr
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._traffic import Stream
from support.commands import command
from support.lab import assert_all_talk, assert_no_crash, start

pytestmark = pytest.mark.lab

ON_THE_WIRE = 1512 / 1470  # iperf's rate is that of the payload
FLOWS = {(1, 6): 1.0, (6, 1): 0.6, (2, 5): 0.8, (3, 4): 0.5, (5, 3): 0.7, (1, 3): 0.4}


def controller(*words, status=0):
    done = command("mtipfrr-controller", *words)
    assert done.returncode == status, done.stderr
    return done.stdout


def test_six_flows_are_measured_and_a_cut_is_foreseen_across_that_cut_and_a_restart():
    bed = start(mtipfrr.load("barbell", capacity=4), measure=5)
    assert_all_talk(bed)
    names = bed.network.nodes
    for (a, b), mbit in FLOWS.items():
        Stream(bed, a - 1, b - 1, mbit)
    sent = {(names[a - 1], names[b - 1]): mbit * ON_THE_WIRE for (a, b), mbit in FLOWS.items()}

    def assert_measured(*flags):
        rows = list(csv.reader(controller("demands", *flags).splitlines()))[1:]
        rates = {(a, b): float(rate) for a, b, rate in rows}
        found = {pair: rates.pop(pair, 0) for pair in sent}
        print("worst error:", max(abs(found[pair] / sent[pair] - 1) for pair in sent))
        assert found == pytest.approx(sent, rel=0.1)
        assert max(rates.values(), default=0) <= 0.02 * max(found.values())

    time.sleep(10.5)
    assert_measured()
    foreseen = json.loads(controller("what-if", "E-F", "--json"))["links_after_planning"]
    apart = json.loads(controller("what-if", "E-F", "D-F", "--json", status=1))["cut_off_hosts"]
    for name in ("export", "demands"):
        (SCRATCH / f"{name}.csv").write_text(controller(name))
    network = mtipfrr.load(SCRATCH / "export.csv", demands=SCRATCH / "demands.csv")
    busiest = max(map(max, mtipfrr.utilization(mtipfrr.plan(network), "E-F")))
    assert busiest == pytest.approx(foreseen[0]["utilization"], rel=0.05)

    faults = Faults(bed)
    faults.cut(6)
    time.sleep(10.5)
    assert_measured("--peak")
    links = {link["id"]: link for link in bed.wait_ready()["links"]}
    for own in foreseen[:4]:
        link = links[own["id"]]
        print("foreseen, measured:", own["utilization"], link["utilization"])
        measured = link["utilization"][link["b"] == own["from"]]
        assert own["utilization"] == pytest.approx(measured, rel=0.15)

    bed.controller.restart()
    assert not any(switch["changes_sent"] for switch in bed.wait_ready()["switches"])
    time.sleep(10.5)
    assert_measured("--peak")
    faults.cut(7)
    assert [host["mac"] for host in bed.wait_ready()["unreachable"]] == [h["mac"] for h in apart]
    assert_no_crash(bed)
