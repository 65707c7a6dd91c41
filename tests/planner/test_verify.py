import dataclasses
import random

import pytest

from mtipfrr.analysis._verify import verify
from mtipfrr.network._sources import read_network
from mtipfrr.schemes._registry import make_plan
from support.graphs import SHAPES, network_of, random_network, ring
from support.reference import count_outcomes

COUNTS = ("recoverable", "delivered", "dropped", "looped", "looped_unrecoverable")


def test_a_missing_backup_is_caught_with_a_trace():
    plan = make_plan(ring(5), "mrc")
    plan.link[0, 1, 2, 1] = -1
    verdict = verify(plan)
    assert (verdict.ok, verdict.dropped, verdict.looped) == (False, 2, 0)
    assert 0 < verdict.coverage < 1
    (miss,) = verdict.misses
    assert (miss.outcome, miss.failure, miss.path, miss.destination) == (
        "dropped",
        "link 1-2",
        ("1",),
        "2",
    )


def test_a_detour_that_forgets_its_tag_is_caught_looping():
    plan = make_plan(ring(5), "mrc")
    plan.next_tag[0, 1, 2, 1] = 0
    verdict = verify(plan)
    assert verdict.looped == 2
    assert verdict.misses[0].path == ("1", "0", "1")


def test_a_link_that_does_not_touch_the_switch_carries_nothing():
    plan = make_plan(ring(5), "mrc")
    plan.link[0, 0, 1] = (2, -1)
    assert verify(plan).dropped > 0


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(9))
def test_it_counts_as_a_plain_walk_does_on_whole_and_damaged_plans(shape, seed):
    network, rng = random_network(shape, seed, most=9), random.Random(seed)
    plan = make_plan(network, "mrc")
    for _ in range(seed % 3 * 12):
        tag, switch, goal, choice = (rng.randrange(size) for size in plan.link.shape)
        if seed % 3 == 2 or tag or choice:  # One kind of damage spares normal routing.
            plan.link[tag, switch, goal, choice] = rng.choice(
                [(0, -1), *network.adjacency[switch]]
            )[1]
            plan.next_tag[tag, switch, goal, choice] = rng.randrange(plan.tags)
    expected = count_outcomes(plan)
    for exhaustive in (False, True):
        verdict = verify(plan, exhaustive=exhaustive)
        assert {key: getattr(verdict, key) for key in COUNTS} == {
            key: expected[key] for key in COUNTS
        }
        if seed % 3 < 2:
            assert (
                verdict.affected == expected["rerouted"] + expected["dropped"] + expected["looped"]
            )
            assert verdict.mean_stretch == pytest.approx(expected["stretch"] / expected["rerouted"])


def test_what_nothing_can_protect_is_named_with_the_reason():
    verdict = verify(make_plan(read_network("barbell"), "mrc"))
    assert verdict.ok
    assert list(map(dataclasses.astuple, verdict.unprotectable)) == [
        ("link", "C-D", "a bridge: the only way to D, E, F"),
        ("switch", "C", "a cut node: the only way to A, B"),
        ("switch", "D", "a cut node: the only way to E, F"),
    ]


def test_a_tree_has_nothing_to_recover():
    verdict = verify(make_plan(network_of((0, 1), (1, 2)), "mrc"))
    assert (verdict.ok, verdict.affected, verdict.mean_stretch) == (True, 0, None)
