"""The report, in a browser."""

import itertools
import json
import random
import re
from dataclasses import replace

import pytest

import mtipfrr
from mtipfrr.network._graph import Group, Link, Network
from mtipfrr.network._trace import trace
from mtipfrr.traffic._demands import with_gravity
from mtipfrr.views._report import report
from support.graphs import ring

pytestmark = [pytest.mark.browser, pytest.mark.slow]


@pytest.fixture
def show(page, tmp_path):
    def show(network, scheme="mrc", **options):
        plan = mtipfrr.plan(network, scheme, **options)
        (path := tmp_path / f"{len(list(tmp_path.iterdir()))}.html").write_text(
            report(plan, "", "")
        )
        page.driver.get(path.as_uri())
        page.wait_for_count("#map > svg .node", len(plan.network.nodes))
        return plan

    return show


def test_any_pair_is_followed_under_any_failure_as_the_planner_does(page, show):
    outcomes = set()
    for scheme in ("mrc", "lfa"):
        plan = show("sprintus", scheme)
        network, draw = plan.network, random.Random(0)
        failures = [Group("", links=frozenset([link])) for link in range(len(network.links))]
        failures += [Group("", nodes=frozenset([node])) for node in range(len(network.nodes))]
        cases = []
        for place, failure in enumerate(failures):
            dead = network.links_lost(failure)
            pairs = (draw.sample(range(len(network.nodes)), 2) for _ in itertools.count())
            hit = (p for p in pairs if any(hop.link in dead for hop in trace(plan, *p)[1]))
            pair = next(hit)
            outcome, hops, _ = trace(plan, *pair, dead)
            way = [pair[0], *(network.links[hop.link].other(hop.switch) for hop in hops)]
            cases.append((place, [network.nodes[n] for n in pair], outcome, way))
        texts = page.driver.execute_script(
            """return (async () => {
              const texts = [];
              for (const [failure, [source, destination]] of arguments[0]) {
                for (const [id, value] of Object.entries({ source, destination })) {
                  document.getElementById(id).value = value;
                }
                failed = [failures[failure]];
                await show();
                texts.push(document.getElementById("path").textContent);
              }
              return texts;
            })()""",
            cases,
        )
        for text, (_, _, outcome, way) in zip(texts, cases, strict=True):
            assert f" is {outcome}" in text
            steps = re.sub(r" \(tag \d+\)", "", text.partition(": ")[2])
            assert steps == " → ".join(network.nodes[node] for node in way)
            outcomes.add(outcome)
    assert outcomes == {"delivered", "dropped", "looped"}
    page.type(source="nowhere")
    page.wait_for_text("#outcome", "No switch is named nowhere")


@pytest.mark.parametrize(
    ("network", "scheme", "badge"),
    [
        ("square", "mrc", "✓ every single failure is covered"),
        ("barbell", "mrc", "! 3 failures split the network; all others are covered"),
        (ring(6), "lfa", "✕ 12 failures defeat the plan"),
        (
            Network(tuple("abcd"), (Link(0, 1), Link(2, 3)) * 2),
            "mrc",
            "! the network is in 2 parts",
        ),
        ("grid:3", "detour", "✓ every single failure is covered, and so are any 2 dead links"),
    ],
    ids=["covered", "with a cut link", "a weak scheme", "in two parts", "for two links"],
)
def test_unprotected_agrees_with_the_badge_and_the_verifier(page, show, network, scheme, badge):
    verdict = mtipfrr.verify(show(network, scheme))
    assert page.text("#verdict").startswith(badge)
    if page.find("#trouble .more").is_displayed():
        page.find("#trouble .more").click()
    rows = page.texts("#trouble td:first-child")
    assert len(rows) == sum(map(int, re.findall(r"(\d+) failure", badge)))
    assert page.count("#map > svg .exposed") == len(rows)
    assert verdict.ok == (badge[0] != "✕")
    assert not verdict.ok or len(rows) == len(verdict.unprotectable)


def test_a_large_network_can_be_searched_and_nothing_is_cut_short_in_silence(page, show):
    network = show("zoo:TataNld").network
    total = len(network.nodes) + len(network.links)
    assert page.text("#failures .more") == f"8 of {total} shown. Show all"
    page.find("#failures .more").click()
    no_path = [int(text.replace(",", "")) for text in page.texts("#failures td:nth-child(2)")]
    assert (len(no_path), no_path) == (total, sorted(no_path, reverse=True))

    page.find("#failures td button").click()
    page.wait_for_text("#outcome", "With switch Delhi down: 4,062 pairs of switches have no path")
    assert page.count("#map > svg .node.apart") == 16
    assert page.find("#apart").get_property("innerText").strip().endswith("and 11 more")
    page.find("#apart summary").click()
    assert "Amritsar" in page.find("#apart").get_property("innerText")

    script = 'return [...document.querySelectorAll("#map text")].map((n) => n.getBBox())'
    boxes = page.driver.execute_script(script)
    assert f"{len(boxes)} of 143 names shown" in page.text(".legend")
    for a, b in itertools.combinations(boxes, 2):
        beside = a["x"] + a["width"] < b["x"] + 2 or b["x"] + b["width"] < a["x"] + 2
        assert beside or abs(a["y"] - b["y"]) > 12, json.dumps([a, b])

    page.choose("failure", "nothing")
    page.type(search="jaipur-DELHI")
    page.wait_for_count("#map > svg .link.found", 1)
    assert page.texts("#failures td:first-child") == ["link Delhi-Jaipur"]
    assert "Kollam" not in page.texts("#map text")
    page.type(search="kollam")
    page.wait_for_count("#map > svg .ring.found", 1)
    assert page.text("#failures td") == "switch Kollam"
    assert "Kollam" in page.texts("#map text")


def test_a_click_may_slip_and_a_drag_chooses_nothing(page, show):
    show("sprintus")
    page.find(".zoom button").click()
    before = page.places()
    page.press(before["30"], moving=1)
    page.wait_for_text("#outcome", "With switch 30 down")
    assert page.places() == before
    page.press(before["29"], moving=40)
    assert page.places()["29"][0] == before["29"][0] + 40
    assert "With switch 30 down" in page.text("#outcome")


def test_a_backup_topology_is_explained_and_lies_over_the_path(page, show):
    topology = show("sprintus").topologies[0]
    page.type(source="0", destination="31")
    page.choose("topology", "backup topology 1")
    page.wait_for_text("#explanation", "anything that is isolated")
    assert page.count("#map > svg .node.isolated") == len(topology.isolated_nodes)
    assert (page.count("#map > svg > .path.now"), page.count("#map g ~ .path.now")) == (1, 0)
    assert {"isolated switch", "restricted link"} <= set(page.texts(".legend span"))

    show("sprintus", "mrt")
    page.choose("topology", "backup topology 2")
    page.type(destination="7")
    page.wait_for_text("#explanation", "This one leads to 7;")
    assert page.count("#map > svg .arrow.tree") == 31


@pytest.mark.parametrize(
    ("topo", "scheme", "multipath"),
    [("sprintus", "lfa", False), ("barbell", "mrc", False), ("fattree:4", "best", True)],
)
def test_several_failures_and_their_load_are_counted_as_the_library_does(
    page, show, topo, scheme, multipath
):
    network = with_gravity(mtipfrr.load(topo, capacity=3), 0, 10)
    plan, draw = show(network, scheme, multipath=multipath), random.Random(0)
    names = page.driver.execute_script("return failures.map((failure) => failure.name)")
    sets = [draw.sample(range(len(names)), size) for size in (1, 2, 3, 4) for _ in range(6)]
    found = page.driver.execute_script(
        """return (async () => {
          const found = [];
          for (const places of arguments[0]) {
            await fail(places.map((place) => failures[place]));
            found.push(impact);
          }
          return found;
        })()""",
        sets,
    )
    for places, impact in zip(sets, found, strict=True):
        failed = [names[place] for place in places]
        verdict = mtipfrr.verify(plan, fail=failed)
        outcomes = [(pair["hasPath"], pair["outcome"]) for pair in impact["pairs"]]
        counts = [outcomes.count(own) for own in ((True, 1), (True, 2), (False, 2))]
        assert counts == [verdict.dropped, verdict.looped, verdict.looped_unrecoverable]
        assert sum(has_path for has_path, _ in outcomes) == verdict.affected
        if stretches := [pair["stretch"] for pair in impact["pairs"] if pair["stretch"]]:
            assert sum(stretches) / len(stretches) == pytest.approx(verdict.mean_stretch)
        if not verdict.looped + verdict.looped_unrecoverable:
            shares = itertools.chain(*mtipfrr.utilization(plan, failed))
            assert [load / 3 for load in impact["load"]] == pytest.approx(list(shares), abs=1e-9)
    assert page.count("#map > svg .load") and page.texts("#busiest td")


def test_choices_outlast_back_and_reload_and_the_pairs_are_listed_whole_and_sorted(page, show):
    show(ring(20))
    page.choose("failure", "link 0-1")
    page.wait_for_text("#path", "The most stretched pair")
    assert page.text("#path").count("→") == 19
    page.choose("failure", "switch 5")
    for step, failed in (
        (page.driver.refresh, "link 0-1 and switch 5"),
        (page.driver.back, "link 0-1"),
    ):
        step()
        page.wait_for_text("#outcome", f"With {failed} down")
        assert page.count("#failed button") == len(failed.split(" and "))
    page.find("#pairs .more").click()
    for descending in (True, False):
        page.find("#pairs th:nth-child(3) button").click()
        stretches = list(map(float, page.texts("#pairs td:nth-child(3)")))
        assert len(stretches) > 90 and stretches == sorted(stretches, reverse=descending)
    pair = page.text("#pairs td")
    page.find("#pairs td button").click()
    page.wait_for_text("#path", f"{pair.replace('→', 'to')} is delivered")


def test_search_takes_whole_words_first_and_moves_the_map(page, show):
    names = ("2", "12", "20", "IT", "Split", "Italy", "far")
    show(replace(ring(7), nodes=names))
    for _ in range(4):
        page.find(".zoom button").click()
    for text, first in (("2", "2"), ("it", "IT"), ("spl", "Split")):
        page.type(search=text)
        page.wait_for_text("#failures td", f"switch {first}")
        page.wait_for_count("#failures tbody tr", 3)
    box = page.find("#map > svg").rect
    assert page.places()["Split"][0] == pytest.approx(box["x"] + box["width"] / 2, abs=2)


def test_it_fits_a_phone(page, show):
    with page.on_a_phone():
        show(with_gravity(mtipfrr.load("sprintus", capacity=1), 0, 30))
        page.choose("failure", "switch 30")
        page.wait_for_text("#outcome", "With switch 30 down")
        assert page.cut_off_parts() == []
