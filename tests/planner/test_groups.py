"""Shared-risk groups and overlay layers: their files, and what the schemes promise."""

import json
import random
from dataclasses import replace

import numpy as np
import pytest

import mtipfrr
from mtipfrr.analysis._verify import verify
from mtipfrr.analysis._what_if import delivered_by_static_selection
from mtipfrr.network._graph import Group
from mtipfrr.network._impact import FailureImpact
from mtipfrr.network._risks import Risks
from mtipfrr.network._sources import read_risks
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr.schemes._registry import make_plan
from overlay_layers import CHANGES, changed, overlay_on_ba
from shared_risks import random_group, waxman_with_groups
from support.graphs import SHAPES, network_of, random_network, ring
from support.reference import count_outcomes


def assert_covers_every_group(plan):
    counts = count_outcomes(plan, [(group.links, group.nodes) for group in plan.network.risks])
    assert counts["delivered"] == counts["recoverable"]
    assert counts["looped_unrecoverable"] == 0
    assert verify(plan).ok
    tags = np.arange(plan.tags)[:, None, None, None]
    assert (plan.next_tag >= tags)[plan.link >= 0].all()


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["srg", "layers"])
@pytest.mark.parametrize("shape", SHAPES)
def test_what_stays_connected_is_protected_whatever_the_groups_split(scheme, shape):
    for seed in range(6):
        network, rng = random_network(shape, seed, most=14), random.Random(seed)
        groups = tuple(random_group(network, rng, f"g{i}") for i in range(6))
        assert_covers_every_group(make_plan(replace(network, groups=groups), scheme, seed=seed))


@pytest.mark.parametrize(("nodes", "groups"), [(32, 24), (128, 96)])
def test_srg_covers_the_papers_networks_and_rmrc_does_not(nodes, groups):
    network = waxman_with_groups(nodes, 3, groups, seed=1)
    assert verify(make_plan(network, "srg")).ok
    assert verify(make_plan(network, "rmrc")).groups_missed


def test_srg_spends_more_topologies_on_shorter_detours_and_refuses_too_few():
    network = waxman_with_groups(32, 3, 24, seed=0)
    few, many = make_plan(network, "srg"), make_plan(network, "srg", topologies=12)
    assert verify(many).ok
    assert verify(many).mean_stretch < verify(few).mean_stretch
    with pytest.raises(mtipfrr.InputError, match=f"it finds {few.tags - 1}"):
        make_plan(network, "srg", topologies=2)


@pytest.mark.parametrize(
    "text",
    [
        "duct: 1-2, 3-4\nsite: 2, 3\n",
        "\ufeff# ours\r\n\r\nduct : 2-1; 4 - 3  # north\r\nsite:2 3\r\n",
        "group,members\nduct,1-2,3-4\nsite,2,3,\n",
        'sep=;\nGroup;Member\n"duct";"1\u20132"\nsite;2\nduct;3--4\nsite;3\n',
        "Our risks\nduct:\n  - 1-2\n  - 3-4\nsite:\n  2\n  3\n",
        "duct\t1-2 3-4\nsite\t2\t3\n",
        "duct:\n\t1-2\n\t3-4\nsite: 2,\n\t3\n",
        "```text\nduct: 1-2, 3-4\nsite: 2, 3\n```\n",
        "duct,1-2\n,3-4\nsite,2\n,3\n",
        ",duct,1-2,3-4\n,site,2,3\n",
        "member,note,group\n1-2,dug: 1998,duct\n3-4,,duct\n2,,site\n3,4,site\n",
        ",Group name,Link 1,Link 2\n0,duct,1-2,3-4\n1,site,2,3\n",
    ],
)
def test_a_groups_file_reads_the_same_however_it_is_typed(text, tmp_path, recwarn):
    (path := tmp_path / "groups").write_bytes(text.encode())
    assert mtipfrr.load("square", groups=path).groups == (
        Group("duct", frozenset({0, 2})),
        Group("site", nodes=frozenset({1, 2})),
    )


def test_names_may_hold_spaces_commas_and_hyphens_and_pick_a_parallel_link(tmp_path):
    network = replace(network_of((0, 1), (0, 1), (1, 2)), nodes=("Mo i Rana", "a,b", "Baden-Baden"))
    (path := tmp_path / "groups").write_text(
        'x: "Mo i Rana-a,b/2", Baden-Baden\ny: "a,b-Mo i Rana"'
    )

    x, y = read_risks(ReadOptions(groups=str(path)), print).apply(network).groups
    assert (x.links, x.nodes, y.links) == ({1}, {2}, {0, 1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "a: Denver\n\nb: Chicago, Seatle\n",
            "groups:3: there is no such switch, and no such link (A-B): "
            "'Seatle'; did you mean 'Seattle'?",
        ),
        ("a: Denver-Seatle", "did you mean 'Denver-Seattle'?"),
        ("a: Denver\nb:\n", "groups:2: the group 'b' has no members"),
        ("Denver-Seattle\n", "groups:1: expected NAME: MEMBER"),
        ("a: Denver\n: Chicago\n", "groups:2: this group has no name"),
        (",Denver,Seattle\nb,Chicago\n", "groups:1: this group has no name"),
        ("# nothing\n", "holds no groups"),
    ],
)
def test_a_bad_groups_file_is_refused_with_its_line(text, message, tmp_path, run):
    (path := tmp_path / "groups").write_text(text)
    assert message in run("verify", "zoo:Abilene", "--groups", path, status=2)


def test_a_group_that_splits_the_network_is_reported_and_srg_is_the_default(tmp_path, run):
    (path := tmp_path / "groups").write_text("duct: 1-2, 3-4")
    verdict = json.loads(run("verify", "ring:6", "--groups", path, "--json"))
    assert (verdict["scheme"], verdict["ok"], verdict["failures"]) == ("srg", True, 13)
    reason = "a cut: its loss splits off 2, 3"
    assert verdict["unprotectable"] == [{"kind": "group", "name": "duct", "reason": reason}]


def test_overlay_links_that_share_an_underlay_link_fail_together(tmp_path, run):
    (overlay := tmp_path / "overlay").write_text("1 3\n1 2\n2 3\n3 5\n5 1\n")
    network = mtipfrr.load(overlay, underlay="ring:6")
    shared = {group.name: sorted(map(network.link_name, group.links)) for group in network.risks}
    assert shared["underlay 1-2"] == ["1-2", "1-3"]
    assert json.loads(run("verify", overlay, "--underlay=ring:6", "--json"))["scheme"] == "layers"
    assert "no switch named '5'" in run("plan", overlay, "--underlay=ring:4", status=2)


@pytest.mark.parametrize("shape", SHAPES)
def test_layers_cover_every_underlay_link_of_any_overlay(shape):
    for seed in range(5):
        overlay = random_network(shape, seed)
        below = (
            ring(len(overlay.nodes) + 3) if seed % 2 else overlay_on_ba(10, seed).underlay.network
        )
        assert_covers_every_group(make_plan(Risks(underlay=below).apply(overlay), "layers"))


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_a_partial_rebuild_keeps_layers_and_covers_what_a_full_one_does(change):
    kept = 0
    for seed in range(4):
        old = make_plan(overlay_on_ba(14, seed), "layers")
        network = changed(old.network, change, random.Random(seed))
        partial, full = (mtipfrr.plan(network, previous=previous) for previous in (old, None))
        assert_covers_every_group(partial)
        assert verify(partial).delivered == verify(full).delivered
        kept += partial.facts["kept_layers"]
    assert kept > 0


def test_a_source_that_knows_a_planned_failure_needs_no_switch_to_reroute():
    plan = make_plan(waxman_with_groups(16, 3, 12, seed=0), "srg")
    for group in plan.network.groups:
        live = 16 - len(group.nodes)
        assert delivered_by_static_selection(plan, [group]) == live * (live - 1)
    groups = plan.network.groups
    (live_pairs,) = FailureImpact(plan).count_sets([groups]).pairs
    assert delivered_by_static_selection(plan, groups) < live_pairs
