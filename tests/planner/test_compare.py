"""The tables of `compare` and `study` under several failures."""

import csv
import json
from itertools import combinations, permutations
from statistics import fmean

import networkx as nx
import pytest

import mtipfrr
from mtipfrr.analysis._comparison import percent
from mtipfrr.network._sources import read_network
from mtipfrr.schemes._registry import make_plan
from support.graphs import SHAPES, meshed
from support.reference import as_graph, cost_of, count_outcomes, follow, table_of


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


def test_each_figure_is_that_of_a_plain_walk_with_links_and_switches_apart(run):
    flags = ("--scheme=arb,mrt", "--failures=1,2", "--csv")
    rows = rows_of(run("compare", "grid:3", "barbell", *flags))
    assert len(rows) == 2 * 2 * 5
    for row in (row for row in rows if row["kind"] != "all"):
        network, of_links = read_network(row["network"]), row["kind"] == "links"
        things = range(len(network.links if of_links else network.nodes))
        sets = list(combinations(things, int(row["failures"])))
        failures = [(dead, ()) if of_links else ((), dead) for dead in sets]
        counts = count_outcomes(make_plan(network, row["scheme"]), failures)
        affected = counts["rerouted"] + counts["dropped"] + counts["looped"]
        assert (int(row["sets"]), int(row["affected"])) == (len(sets), affected)
        assert int(row["looped"]) == counts["looped"] + counts["looped_unrecoverable"]
        if affected:
            assert float(row["coverage"]) == pytest.approx(counts["rerouted"] / affected)
            assert float(row["mean_stretch"]) == pytest.approx(
                counts["stretch"] / counts["rerouted"]
            )


@pytest.mark.parametrize("shape", SHAPES)
def test_stretch_is_over_the_shortest_path_and_over_the_shortest_that_is_left(shape):
    network = meshed(shape, 1)
    network = network.with_weights([1 + place % 4 for place in range(len(network.links))])
    plan = make_plan(network, "arb")
    table, pairs = table_of(plan), list(permutations(range(len(network.nodes)), 2))
    shortest = dict(nx.all_pairs_dijkstra_path_length(as_graph(network)))
    pairs = [(a, b) for a, b in pairs if b in shortest[a]]
    over_shortest, over_left = [], []
    for dead in combinations(range(len(network.links)), 2):
        left = dict(nx.all_pairs_dijkstra_path_length(as_graph(network, dead)))
        for a, b in pairs:
            outcome, links = follow(plan, table, a, b, dead)
            if outcome == "delivered" and links != follow(plan, table, a, b, ())[1]:
                over_shortest.append(cost_of(network, links) / shortest[a][b])
                over_left.append(cost_of(network, links) / left[a][b])
    usual = [cost_of(network, follow(plan, table, a, b, ())[1]) / shortest[a][b] for a, b in pairs]
    row = mtipfrr.compare({"own": network}, ["arb"], failures=[2])[0]
    assert row["no_failure_stretch"] == pytest.approx(fmean(usual))
    for name, each in (("shortest", over_shortest), ("left", over_left)):
        assert row[f"stretch_over_{name}"] == pytest.approx(fmean(each))
        assert row[f"max_stretch_over_{name}"] == pytest.approx(max(each))
        assert row[f"stretch_over_{name}_ci95"] is None


def test_the_intervals_of_samples_hold_the_true_figure_nineteen_times_in_twenty():
    network, keys = mtipfrr.load("grid:4", capacity=1), ("coverage", "stretch_over_shortest")
    plan = mtipfrr.plan(network, "mrt")

    def links_row(**flags):
        return mtipfrr.compare({"own": network}, [lambda _: plan], failures=[2], **flags)[0]

    truth, rows = links_row(), [links_row(samples=60, seed=seed) for seed in range(60)]
    for key in keys:
        errors = [abs(row[key] - truth[key]) / row[f"{key}_ci95"] for row in rows]
        assert fmean(error <= 1 for error in errors) >= 0.85, key
        assert fmean(error <= 0.5 for error in errors) < 0.85, key


def test_the_packets_rows_add_up_to_the_tables(run, tmp_path):
    flags = ("--scheme=arb,lfa", "--failures=2", "--csv", "--packets", tmp_path / "p.csv")
    rows = rows_of(run("compare", "barbell", *flags))
    packets = rows_of((tmp_path / "p.csv").read_text())
    assert [row["kind"] for row in rows] == ["links", "nodes", "all"] * 2
    for row in rows:
        own = [p for p in packets if (p["scheme"], p["kind"]) == (row["scheme"], row["kind"])]
        assert sum(p["recoverable"] == "True" for p in own) == int(row["affected"])
        assert sum(p["outcome"] == "looped" for p in own) == int(row["looped"])
        stretches = [float(p["cost"]) / float(p["shortest_left_cost"]) for p in own if p["cost"]]
        assert fmean(stretches or [0]) == pytest.approx(float(row["stretch_over_left"] or 0))


def test_only_traffic_between_endpoints_counts(run, tmp_path):
    flags = ("--scheme=mrt", "--endpoints", "--packets", tmp_path / "p.csv")
    run("compare", "leafspine:3,2", *flags)
    packets = rows_of((tmp_path / "p.csv").read_text())
    assert {p[end] for p in packets for end in ("source", "destination")} == {
        "leaf1", "leaf2", "leaf3"
    }  # fmt: skip
    assert (
        json.loads(run("load", "fattree:4", "--capacity=1", "--endpoints", "--json"))["demands"]
        == 8 * 7
    )
    assert json.loads(run("verify", "ring:5", "--endpoints=1,3", "--json"))["ok"]
    assert "does not say where hosts are" in run("verify", "ring:5", "--endpoints", status=2)
    assert "--endpoints: " in run("verify", "ring:5", "--endpoints=1,x", status=2)


def test_load_under_two_failures_is_that_of_each_pair_in_both_commands(run):
    network = read_network("sndlib:polska", lambda _: None)
    flags = ("sndlib:polska", "--capacity=1000", "--tolerate=2", "--failures=2")
    found = json.loads(run("load", *flags, "--json"))
    plan = mtipfrr.plan(mtipfrr.load("sndlib:polska", capacity=1000, weight="hops"), tolerate=2)
    peaks = {
        pair: max(map(max, mtipfrr.utilization(plan, [network.link_name(k) for k in pair])))
        for pair in combinations(range(len(network.links)), 2)
    }
    whole = [peak for pair, peak in peaks.items() if nx.is_connected(as_graph(network, pair))]
    assert (found["sets"], found["exhaustive"]) == (len(whole), True)
    assert found["worst_utilization"]["unoptimized"] == pytest.approx(max(whole))
    assert found["mean_utilization"]["unoptimized"] == pytest.approx(fmean(whole))
    row = rows_of(run("compare", *flags, "--scheme=detour", "--csv"))[0]
    assert float(row["worst_utilization"]) == pytest.approx(max(peaks.values()))
    assert "a sample of" in run("load", *flags, "--samples=20")


def test_verify_counts_the_packets_that_loop_with_no_path_apart(run):
    words = ("verify", "sprintus", "--scheme=arb")
    found = json.loads(run(*words, "--json", status=1))
    assert found["recoverable"] == found["delivered"] + found["dropped"] + found["looped"]
    assert f"{found['looped_unrecoverable']} that had no path" in run(*words, status=1)


def test_a_link_of_no_length_weighs_as_the_shortest_other(tmp_path):
    (path := tmp_path / "n.csv").write_text("from,to,km,cost\na,b,0,0\nb,c,40,1\nc,a,25,1")
    with pytest.warns(UserWarning, match="1 links have a km of 0, and weigh 25"):
        assert [link.weight for link in mtipfrr.load(path, weight="km").links] == [25, 40, 25]
    with pytest.raises(mtipfrr.InputError, match="must be positive"):
        mtipfrr.load(path, weight="cost")


def test_every_scheme_meets_the_same_sample_and_a_sample_is_marked(run):
    words = ("compare", "sprintus", "--scheme=detour,mrt", "--failures=3", "--samples=50")
    detour, mrt = (row for row in rows_of(run(*words, "--csv")) if row["kind"] == "links")
    assert (detour["affected"], detour["exhaustive"]) == (mrt["affected"], "False")
    assert " ~" in run(*words).splitlines()[2]
    assert (percent(0.99999), percent(1)) == ("99.9%", "100.0%")


def test_a_pattern_names_many_networks_and_means_leave_out_what_some_scheme_refused(run):
    flags = ("--scheme=mrt,rmrc", "--topologies=2", "--json")
    found = json.loads(run("compare", "ZOO:Abi*", "ring:4", "grid:2", *flags))
    assert [row["network"] for row in found["schemes"]][::2] == ["zoo:Abilene", "ring:4", "grid:2"]
    assert ["error" in row for row in found["schemes"]].count(True) == 1
    assert {row["sets"] for row in found["all"]} == {8}
    assert "not so many" in run("compare", "square", "--scheme=mrt", "--failures=9", status=2)
    assert "matches no network" in run("compare", "zoo:Atlantis*", status=2)


@pytest.mark.slow
def test_the_figures_are_saved_as_csv_and_as_plots_that_show_coverage(run, tmp_path):
    paths = [tmp_path / f"out.{kind}" for kind in ("csv", "svg", "png", "pdf")]
    words = ("compare", "square", "grid:3", "--scheme=detour,lfa", "--failures=1,2,9", "--csv")
    printed = run(*words, *(f"--output={path}" for path in paths))
    assert paths[0].read_text() == printed
    assert all(text in paths[1].read_text() for text in ("coverage", "dead switches", "lfa, "))
    assert [path.read_bytes()[1:4] for path in paths[2:]] == [b"PNG", b"PDF"]
    assert "must end in" in run("compare", "square", "-o", tmp_path / "out.txt", status=2)


@pytest.mark.slow
def test_a_study_takes_real_networks_and_weights_and_has_the_columns_of_compare(run, tmp_path):
    (own := tmp_path / "own.csv").write_text("a,b\nb,c\nc,a")
    flags = ("--scheme=mrc,lfa", "--failures=1,2")
    words = ("study", "zoo:Abil*", own, *flags, "--jobs=1", "-o", tmp_path)
    assert "2 switches" in run(*words, "--weights=random", "--graphs=2")
    weighted = rows_of((tmp_path / "failures.csv").read_text())
    own.write_text("a,b\nb,c\nc,d\nd,a")
    summary = {(line["model"], line["scheme"]): line for line in json.loads(run(*words, "--json"))}
    assert summary[str(own), "mrc"]["switches"] == 4
    lfa = summary["zoo:Abil*", "lfa"]
    assert (lfa["topologies"], lfa["coverage"] < 0.9, lfa["improvement_percent"]) == (0, True, None)

    def figures(rows):
        return [
            {**row, "network": "", "seconds": ""} for row in rows if "Abilene" in row["network"]
        ]

    studied = figures(rows_of((tmp_path / "failures.csv").read_text()))
    assert studied == figures(rows_of(run("compare", "zoo:Abilene", *flags, "--csv")))
    assert studied != figures(weighted)[: len(studied)]
