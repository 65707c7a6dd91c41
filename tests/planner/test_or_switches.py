"""Any K failures, each of a link or of a switch."""

import json
import random
from dataclasses import replace
from itertools import combinations

import pytest

import mtipfrr
from mtipfrr._errors import InputError
from mtipfrr.analysis._verify import verify
from mtipfrr.analysis._what_if import sweep
from mtipfrr.dataplane._compile import count_route_rules
from mtipfrr.network._graph import Group
from mtipfrr.network._sources import read_network
from mtipfrr.schemes._registry import make_plan
from support.graphs import SHAPES, meshed
from support.reference import defeats, misses


def mixed_sets(network, size):
    """Each is (dead links, dead switches)."""
    links = len(network.links)
    return [
        ({i for i in chosen if i < links}, {i - links for i in chosen if i >= links})
        for chosen in combinations(range(links + len(network.nodes)), size)
    ]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("tolerate", [1, 2, 3])
def test_every_set_and_every_group_is_survived(shape, tolerate):
    for seed in range(4 // tolerate):
        network, rng = meshed(shape, seed, most=9 - tolerate), random.Random(seed)
        links = range(len(network.links))
        groups = tuple(Group(str(i), frozenset(rng.sample(links, 4))) for i in range(seed % 2 * 3))
        plan = mtipfrr.plan(replace(network, groups=groups), tolerate=tolerate, or_switches=True)
        failures = [dead for size in range(tolerate + 1) for dead in mixed_sets(network, size)]
        assert misses(plan, failures + [(group.links, ()) for group in groups]) == 0
        verdict = verify(plan)
        assert (verdict.ok, verdict.tolerates_any, verdict.never_loops) == (True, tolerate, True)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_hash_survives_every_pair_with_multipath(shape):
    network = meshed(shape, 2, most=6)
    network = network.with_weights([1] * len(network.links))
    plan = mtipfrr.plan(network, or_switches=True, multipath=True)
    pairs = [Group("", frozenset(a), frozenset(b)) for a, b in mixed_sets(network, 2)]
    assert defeats(plan, map(network.links_lost, pairs)) == []
    assert verify(plan).tolerates_any == 2


def test_the_proof_finds_the_smallest_defeat_that_listing_all_sets_finds():
    seen = set()
    for seed in range(20):
        network, rng = meshed(SHAPES[seed % 5], seed, most=5), random.Random(seed)
        plan = make_plan(network, "detour", tolerate=2, or_switches=seed % 2 == 0)
        for _ in range(seed // 5):
            tag, switch, goal, choice = (rng.randrange(size) for size in plan.link.shape)
            plan.link[tag, switch, goal, choice or 1] = rng.choice(network.adjacency[switch])[1]
            plan.next_tag[tag, switch, goal, choice or 1] = rng.randrange(plan.tags)
        expected = next((k - 1 for k in (1, 2) if misses(plan, mixed_sets(network, k))), 2)
        assert verify(plan, tolerate=2, or_switches=True).tolerates_any == expected, seed
        seen.add(expected)
    assert seen >= {1, 2}


@pytest.mark.parametrize("name", ["sprintus", "sndlib:germany50", "sndlib:nobel-eu", "fattree:4"])
def test_real_networks_survive_every_pair_with_few_more_rules(name):
    network = read_network(name, lambda _: None)
    plain, plan = (mtipfrr.plan(network, tolerate=2, or_switches=own) for own in (False, True))
    found = sweep(plan, 2, "all", limit=50_000)
    assert found.exhaustive and found.totals.ok
    assert verify(plain, tolerate=2, or_switches=True).tolerates_any == 1
    assert sum(count_route_rules(plan)) <= 1.6 * sum(count_route_rules(plain))


def test_a_saved_plan_keeps_the_promise_and_verify_holds_other_plans_to_it(run, tmp_path):
    run("plan", "grid:4", "--or-switches", "-o", saved := tmp_path / "p.json")
    found = json.loads(run("verify", saved, "--json"))
    assert (found["scheme"], found["tolerates_any"]) == ("detour", 2)
    run("plan", "grid:4", "--tolerate=2", "-o", saved)
    assert "switch" in run("verify", saved, "--tolerate=2", "--or-switches", status=1)
    assert "goes with" in run("plan", "square", "--scheme=best", "--or-switches", status=2)
    with pytest.raises(InputError, match=r"too long; tolerate \d would fit"):
        mtipfrr.plan("sprintus", tolerate=9, or_switches=True)
