from itertools import pairwise

import pytest

from mtipfrr_lab.scripting._measure import Window, measure
from mtipfrr_lab.testbed._capture import Datagram, Sighting

WINDOW = Window(start=0, fault=0.1005, repair=0.3, end=0.4)


def stream(fate):
    """One datagram a millisecond. `fate` gives the links that each crosses, or None if lost."""
    datagrams = {}
    for number in range(400):
        when, links = number / 1000, fate(number)
        nodes = [0, *(link + 1 for link in links or ())]
        hops = [Sighting(when, b, b - 1, 0, a) for a, b in pairwise(nodes)]
        datagrams[number] = Datagram(
            [Sighting(when, 0, None, 0), *hops], links and when + 0.0002, nodes[-1]
        )
    return datagrams


def test_the_gap_runs_from_the_last_datagram_before_to_the_first_after():
    datagrams = stream(
        lambda n: None if 102 <= n < 110 or n in (200, 350) else [4] if n < 102 else [2, 4 + 1]
    )
    result = measure(datagrams, WINDOW, {4}, {4})
    assert (result.recovered, result.gap_ms, result.noise_ms, result.path) == (
        True,
        9,
        1,
        [0, 3, 6],
    )
    assert (result.lost, result.lost_replanning, result.lost_on_return) == (9, 1, 1)


def test_a_late_datagram_of_the_old_path_does_not_hide_the_gap():
    datagrams = stream(lambda n: None if 102 <= n < 110 else [4] if n < 102 else [2])
    datagrams[101].received = 0.1101
    assert measure(datagrams, WINDOW, {4}, {4}).gap_ms == 9.9


@pytest.mark.parametrize("back", [(), range(110, 120), range(300, 400)])
def test_traffic_that_does_not_stay_back_before_the_repair_has_not_recovered(back):
    result = measure(
        stream(lambda n: [4] if n < 102 else [2] if n in back else None), WINDOW, {4}, {4}
    )
    assert (result.recovered, result.gap_ms, result.path) == (False, None, None)


def test_a_loop_is_the_same_link_and_direction_under_the_same_tag():
    there, back = Sighting(0, 1, 0, 3000), Sighting(0, 0, 0, 3001)
    assert not Datagram([there, back, there._replace(vlan=3001)]).looped
    assert Datagram([there, back, there]).looped


def test_a_flow_is_affected_only_by_a_link_that_it_crossed():
    datagrams = stream(lambda n: [4])
    assert [measure(datagrams, WINDOW, {k}, {k}).affected for k in (4, 2)] == [True, False]


def test_a_gap_that_an_earlier_failure_began_is_measured_whole():
    result = measure(
        stream(lambda n: None if 20 <= n < 110 else [2]), WINDOW._replace(start=0.09), (), ()
    )
    assert (result.recovered, result.gap_ms) == (True, 91)


def test_flooded_copies_are_no_part_of_a_datagrams_path():
    first, copy = Sighting(0, 0, None, 0), Sighting(1, 5, 7, 0, sender=0)
    hops = [Sighting(2, 1, 0, 0, sender=0), Sighting(3, 2, 1, 0, sender=1)]
    assert Datagram([first, copy, *hops, copy._replace(time=4, node=6)], 5, goal=2).path == [
        0,
        1,
        2,
    ]
    assert Datagram([first, hops[1]], 5, goal=2).path == []
