"""The tables of `compare` and `study` under several failures."""

import csv
import json
from itertools import combinations

import pytest

from mtipfrr.analysis._comparison import percent
from mtipfrr.network._sources import read_network
from mtipfrr.schemes._registry import make_plan
from support.reference import count_outcomes


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


def test_each_figure_is_that_of_a_plain_walk_with_links_and_switches_apart(run):
    flags = ("--scheme=arb,mrt", "--failures=1,2", "--csv")
    rows = rows_of(run("compare", "grid:3", "barbell", *flags))
    assert len(rows) == 2 * 2 * 2 * 2
    for row in rows:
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
