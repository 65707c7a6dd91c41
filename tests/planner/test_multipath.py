"""Entries that split: how they are walked, proved and stored, and equal-cost multipath."""

import csv
import io
import itertools
import json
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mtipfrr
from mtipfrr import Branch, InputError
from mtipfrr.network._plan_file import fit, read_plan, save_plan
from mtipfrr.network._trace import all_traces, trace
from mtipfrr.network._walk import all_pairs, links_down, walk
from mtipfrr.schemes._registry import SCHEMES
from mtipfrr.traffic._ecmp import ecmp_loads
from mtipfrr.traffic._loads import loads
from support.graphs import SHAPES, network_of, random_network, ring
from support.reference import all_ways, cost_of, defeats, failures_of

OUTCOMES = ("delivered", "dropped", "looped")
NETWORKS = ("fattree:4", "leafspine:8,4", "grid:4", "sndlib:germany50")


def random_split_plan(network, rng, stray=0.15):
    """A plan of `best`, in which some entries are replaced by ones that no scheme would make."""
    plan, nodes, choices = mtipfrr.plan(network, "mrt"), range(len(network.nodes)), {}

    def hops(switch):
        links = (rng.choice(network.adjacency[switch])[1] for _ in range(rng.randint(1, 2)))
        return [(link, rng.randrange(plan.tags), rng.randint(1, 3)) for link in links]

    for entry in itertools.product(range(plan.tags), nodes, nodes):
        choices[entry] = plan.choices(*entry)
        if rng.random() < stray:
            own = ([hops(entry[1]) for _ in range(rng.randint(1, 2))] for _ in range(2))
            choices[entry] = [Branch(rng.randint(1, 3), branch) for branch in own]
    return mtipfrr.plan_from_choices(network, choices)


def test_all_flows_go_the_ways_that_the_reference_goes():
    outcomes = set()
    for shape, seed in itertools.product(SHAPES, range(3)):
        network, rng = random_network(shape, seed, most=6), random.Random(seed)
        plan, dead = random_split_plan(network, rng), rng.sample(range(len(network.links)), 1)
        sources, goals = all_pairs(plan)
        walks = walk(plan, sources, goals, links_down(np.isin(range(len(network.links)), dead)))
        for packet, pair in enumerate(zip(sources.tolist(), goals.tolist(), strict=True)):
            ways = list(all_ways(plan, *pair, dead))
            worst = max(OUTCOMES.index(outcome) for outcome, _, _ in ways)
            outcomes.add(worst)
            assert walks.outcome[packet] == worst
            assert (trace(plan, *pair, dead).outcome == "delivered") == (worst == 0)
            for outcome in OUTCOMES:
                traced = sum(w.share for w in all_traces(plan, *pair, dead) if w.outcome == outcome)
                assert traced == pytest.approx(sum(w[2] for w in ways if w[0] == outcome))
            if worst < 2:
                arriving = sum(share for outcome, _, share in ways if outcome == "delivered")
                assert walks.share_delivered[packet] == pytest.approx(arriving)
            if worst == 0:
                costs = [(cost_of(network, links), share) for _, links, share in ways]
                assert walks.cost[packet] == pytest.approx(sum(c * share for c, share in costs))
                assert walks.highest_cost[packet] == pytest.approx(max(costs)[0])
    assert outcomes == {0, 1, 2}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("scheme", "tolerate"), [("best", None), ("detour", 1), ("detour", 2)])
def test_the_promise_holds_for_every_hash(shape, scheme, tolerate):
    split = 0
    for seed in range(4):
        network = random_network(shape, seed, most=7)
        if seed % 2:
            network = network.with_weights([1] * len(network.links))
        plan = mtipfrr.plan(network, scheme, tolerate=tolerate, multipath=True)
        verdict = mtipfrr.verify(plan)
        assert (verdict.ok, verdict.tolerates) == (True, tolerate or 1)
        assert defeats(plan, failures_of(network, tolerate or 1)) == []
        split += plan.splits is not None
    assert split


def test_the_proof_agrees_with_the_reference_when_one_hop_of_a_set_is_spoilt():
    network, rng, results = mtipfrr.load("leafspine:3,3"), random.Random(0), set()
    plan = mtipfrr.plan(network, tolerate=2, multipath=True)
    hops = np.argwhere(plan.link >= 0).tolist()
    for hop in rng.sample(hops, 40):
        link = plan.link.copy()
        link[tuple(hop)] = rng.choice(network.adjacency[hop[1]])[1]
        spoilt = replace(plan, link=link)
        is_proved = not mtipfrr.verify(spoilt).misses
        assert is_proved == (defeats(spoilt, failures_of(network, 2)) == [])
        results.add(is_proved)
    assert results == {True, False}


@pytest.mark.parametrize("topo", NETWORKS)
@pytest.mark.parametrize("tolerate", [1, 2])
def test_it_is_proved_on_real_networks_and_loads_links_as_ecmp_does(topo, tolerate):
    network = mtipfrr.load(topo, capacity=1, weight="hops")
    pairs = itertools.permutations(range(len(network.nodes)), 2)
    network = replace(network, demands=tuple((a, b, 1 + a) for a, b in pairs))
    plan, narrow = (mtipfrr.plan(network, tolerate=tolerate, multipath=m) for m in (True, False))
    verdict = mtipfrr.verify(plan)
    assert (verdict.ok, verdict.tolerates, verdict.never_loops) == (True, tolerate, True)
    assert loads(plan, []).utilization == pytest.approx(ecmp_loads(network, []).utilization)
    rules, narrow_rules = (sum(mtipfrr.count_rules(own).values()) for own in (plan, narrow))
    assert rules <= 2.2 * narrow_rules


def test_any_scheme_is_widened_only_if_the_result_keeps_its_promise():
    refused = set()
    for scheme, topo in itertools.product(SCHEMES, ("grid:3", "leafspine:3,2")):
        try:
            plan = mtipfrr.plan(topo, scheme, multipath=True)
        except InputError as error:
            assert "does not go with multipath" in str(error)
            refused.add(scheme)
        else:
            narrow = mtipfrr.plan(topo, scheme)
            failures = failures_of(plan.network)
            survived = [dead for dead in failures if not defeats(narrow, [dead])]
            assert plan.splits and defeats(plan, survived) == [], (scheme, topo)
    assert refused and refused.isdisjoint({"best", "detour"})


def test_parallel_links_share_by_capacity_and_a_dead_ones_share_is_spread():
    network = network_of((0, 1, 1, 10), (0, 1, 1, 20), (0, 1, 1, 70))
    plan = mtipfrr.plan(replace(network, demands=((0, 1, 50),)), multipath=True)
    assert [there for there, _ in mtipfrr.utilization(plan)] == pytest.approx([0.5] * 3)
    after = [there for there, _ in mtipfrr.utilization(plan, "0-1/2")]
    assert after == pytest.approx([0.625, 0, 0.625])


def test_a_trace_has_every_path_with_its_share(run):
    plan = mtipfrr.plan("fattree:4", multipath=True)
    found = mtipfrr.trace(plan, "edge0.0", "edge1.0")
    assert sorted((way.path[2], way.share) for way in found.paths) == [
        (core, 0.25) for core in plan.network.nodes[:4]
    ]
    assert found.path == mtipfrr.trace(mtipfrr.plan("fattree:4"), "edge0.0", "edge1.0").path
    flags = ("--fail=spine1", "--src=leaf1", "--dst=leaf2")
    assert run("verify", "leafspine:2,3", "--multipath", *flags).count(" 50.0% delivered") == 2


def test_the_tables_gain_columns_only_with_the_flag(run):
    def rows(*flags):
        return list(csv.DictReader(io.StringIO(run("tables", "leafspine:2,2", *flags))))

    wide = rows("--multipath")
    assert list(wide[0]) == [*rows()[0], "branch", "branch_share", "share"]
    own = [r for r in wide if (r["tag"], r["switch"], r["destination"]) == ("0", "leaf1", "leaf2")]
    assert sorted((r["branch"], r["choice"], r["next_switch"], r["share"]) for r in own) == [
        ("0", "0", "spine1", "1"),
        ("0", "0", "spine2", "1"),
    ]


def entries_of(plan):
    return [plan.branches(*entry) for entry in np.ndindex(plan.link.shape[:3])]


def test_only_a_plan_that_splits_needs_format_3(tmp_path):
    for plan, version in (
        (mtipfrr.plan(ring(5), multipath=True), 2),
        (random_split_plan(ring(4), random.Random(0)), 3),
    ):
        save_plan(plan, path := tmp_path / "plan.json")
        assert json.loads(path.read_text())["format"] == version
        assert entries_of(read_plan(path)) == entries_of(plan)


def test_a_file_of_format_3_opens_whole_and_fits_switches_in_another_order():
    plan = read_plan(Path(__file__).with_name("plan-format-3.json"))
    network = plan.network
    turned = fit(plan, network.part(range(len(network.nodes))[::-1], range(len(network.links))))
    for own in (plan, turned):
        assert mtipfrr.verify(own).ok
        assert [way.share for way in mtipfrr.trace(own, "leaf1", "leaf2").paths] == [0.5, 0.5]


@pytest.mark.parametrize(
    ("splits", "message"),
    [
        ([[]], "do not fit"),
        ([[], [[0, 0, 1, 1], [0, 0, 1, 0]]], "positive"),
        ([[], [[0, 0, 1, 1], [2, 0, 1, 1]]], "in order"),
        ([[], [[0, 0, 1]]], "damaged"),
    ],
)
def test_damaged_splits_are_named(tmp_path, splits, message):
    data = json.loads(Path(__file__).with_name("plan-format-3.json").read_text())
    data["tables"]["splits"] = splits
    (path := tmp_path / "plan.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=message):
        read_plan(path)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ([[(0, 0, -1), (3, 0)]], "positive"),
        ([[(0, 0)] * 65], "at most 64"),
        ([[]], "must map"),
        ([Branch(1, [(0, 0)]), (3, 0)], "must map"),
        ([[(0, 0), (1, 0)]], "link 1 is not one of switch 0"),
    ],
)
def test_an_entry_that_cannot_be_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        mtipfrr.plan_from_choices(ring(4), {(0, 0, 2): entry})


@pytest.mark.parametrize(
    "name", ["leafspine:8", "leafspine:1,4", "leafspine:4000,4000", "ring:4,4"]
)
def test_a_family_with_the_wrong_sizes_is_refused(name):
    with pytest.raises(InputError, match=name.partition(":")[0]):
        mtipfrr.load(name)
