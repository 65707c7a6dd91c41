"""Plan files: what they keep, and what is refused."""

import json
import random

import pytest

from mtipfrr._errors import InputError
from mtipfrr.analysis._verify import verify
from mtipfrr.network._graph import Group
from mtipfrr.network._plan_file import fit, read_plan, save_plan
from mtipfrr.network._sources import read_network
from mtipfrr.schemes._registry import make_plan
from support.commands import ROOT
from support.graphs import SHAPES, random_network

GROUPS = ("--groups", ROOT / "examples/sprintus.groups")


@pytest.mark.parametrize("shape", SHAPES)
def test_a_saved_plan_fits_the_same_network_in_any_order(shape, tmp_path):
    network, rng = random_network(shape, 1, 9), random.Random(0)
    save_plan(plan := make_plan(network, "srg"), tmp_path / "plan")
    shuffled = network.part(
        rng.sample(range(len(network.nodes)), len(network.nodes)), range(len(network.links))[::-1]
    )
    ours, theirs = verify(fit(read_plan(tmp_path / "plan"), shuffled)), verify(plan)
    assert (ours.ok, ours.affected) == (True, theirs.affected)
    assert ours.mean_stretch == pytest.approx(theirs.mean_stretch)


def test_a_plan_file_of_format_1_opens():
    plan = read_plan(ROOT / "tests/planner/plan-format-1.json")
    assert (plan.network.nodes, plan.tags, verify(plan).ok) == (("1", "2", "3", "4"), 3, True)


def test_a_plan_file_of_format_3_opens():
    plan = read_plan(ROOT / "tests/planner/plan-format-3.json")
    assert plan.splits and verify(plan).ok


def test_a_topology_is_a_saved_plan_only_if_it_holds_tables(run, tmp_path):
    data = json.loads((ROOT / "tests/planner/plan-format-1.json").read_text()) | {"scheme": "kept"}
    (path := tmp_path / "plan.json").write_text(json.dumps(data, separators=(",", " : ")))
    assert json.loads(run("plan", path, "--json"))["scheme"] == "kept"
    data["graph"] = {"next_tag": data.pop("tables")["next_tag"]}
    path.write_text(json.dumps(data))
    assert json.loads(run("plan", path, "--json"))["scheme"] == "best"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data.update(format=4), "newer release"),
        (lambda data: data.pop("tables"), "not a plan file"),
        (lambda data: data.pop("links"), "'links' is missing"),
        (lambda data: data["links"].pop(), "does not exist"),
        (lambda data: data["tables"].update(link=data["tables"]["link"][:-8]), "damaged"),
        (lambda data: data["topologies"][0].update(isolated_links=[999]), "link 999, which does"),
        (lambda data: data["topologies"][0].update(restricted_links=[-1]), "link -1, which does"),
        (lambda data: data["topologies"][0].update(isolated_nodes=["9"]), "switch '9', which does"),
        (lambda data: data["topologies"][0].update(isolated_nodes="12"), "is not a list"),
        (lambda data: data.update(topologies=data["topologies"] * 2), "and tables for"),
        (lambda data: data["groups"][0].update(links=[0.5]), "link 0.5, which does"),
        (lambda data: data.pop("groups"), "'groups' is missing"),
        (lambda data: data.update(facts={"tolerate": "all"}), "is not a number"),
        (lambda data: data["tables"].update(shape=[10**9, 4, 4, 2]), "limit of"),
    ],
)
def test_a_damaged_plan_file_is_refused(damage, message, tmp_path):
    data = json.loads((ROOT / "tests/planner/plan-format-2.json").read_text())
    damage(data)
    (path := tmp_path / "plan.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=message):
        read_plan(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space"):
        save_plan(make_plan(read_network("square")), path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_a_plan_file_of_format_2_opens():
    plan = read_plan(ROOT / "tests/planner/plan-format-2.json")
    assert plan.network.groups == (Group("duct", frozenset([0]), frozenset([2])),)
    assert (verify(plan).ok, verify(plan).groups) == (True, 1)


@pytest.mark.parametrize("risks", [GROUPS, ("--underlay", "sprintus")], ids=["groups", "underlay"])
def test_a_plan_file_is_held_to_its_groups_however_it_is_named(risks, run, tmp_path):
    saved = tmp_path / "plan.json"
    run("plan", "sprintus", *risks, "--scheme=lfa", "-o", saved)
    direct = json.loads(run("verify", "sprintus", *risks, "--scheme=lfa", "--json", status=1))
    assert direct["groups_missed"]
    for words in (
        [saved],
        [saved, *risks],
        [saved, "--probability=0.1"],
        ["sprintus", "--plan", saved],
    ):
        verdict = json.loads(run("verify", *words, "--json", status=1))
        assert (verdict["groups"], verdict["groups_missed"]) == (
            direct["groups"],
            direct["groups_missed"],
        )
    assert "dropped" in run("verify", saved, "--fail", direct["groups_missed"][0], status=1)


def test_a_plan_file_keeps_the_number_of_failures_that_it_promises(tmp_path):
    save_plan(make_plan(read_network("grid:3"), "detour", tolerate=3), tmp_path / "plan")
    assert verify(read_plan(tmp_path / "plan")).tolerates == 3


def test_an_optimised_plan_of_format_1_is_measured_in_the_weights_of_its_topology(tmp_path):
    data = json.loads((ROOT / "tests/planner/plan-format-1.json").read_text())
    data["scheme"], data["links"][0]["weight"] = "optimized", 50
    (path := tmp_path / "plan.json").write_text(json.dumps(data))
    plan = fit(read_plan(path), read_network("square"))
    assert (verify(plan).max_stretch, max(plan.tuned_weights)) == (3, 50)
