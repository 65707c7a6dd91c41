"""Reports and drawings."""

import itertools
import json
import math
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from mtipfrr.network._sources import read_network
from mtipfrr.views._layout import layout
from support.browser import opened
from support.graphs import SHAPES, random_network

NAMES = ["</script><img src=x onerror=alert(1)>", "$x^$ & co", "Bodø", "__proto__"]


@pytest.fixture
def awkward(tmp_path):
    links = [{"source": a, "target": b} for a, b in itertools.pairwise([*NAMES, NAMES[0]])]
    (path := tmp_path / "ring.json").write_text(json.dumps({"nodes": NAMES, "links": links}))
    return path


@pytest.mark.browser
def test_a_report_opens_from_disk_and_answers_what_if(awkward, run, tmp_path):
    run("report", awkward, "-o", tmp_path / "report.html")
    with opened((tmp_path / "report.html").as_uri()) as page:
        assert "every single failure is covered" in page.text("#verdict")
        assert all(name in page.text("#map") for name in NAMES)
        page.choose("failure", "link Bodø-__proto__")
        page.wait_for_text("#outcome", "all get one")
        assert page.text("#path").count("→") == page.count("#map > svg .arrow") == 3
        assert page.count("#map > svg .link.failed") == 1
        page.choose("topology", "backup topology 2")
        page.wait_for_count("#map > svg .node.isolated", 2)
        page.driver.find_element("css selector", "#map > svg .node.isolated").click()
        page.wait_for_text("#outcome", "and switch")
        assert page.driver.execute_script("return document.images[0].naturalWidth") > 0
        assert page.driver.execute_script("return performance.getEntriesByType('resource')") == []
        assert (page.count("img"), page.errors()) == (1, [])


def test_drawings_keep_names_as_text_in_every_format(awkward, run, tmp_path):
    for kind, start in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        run("draw", awkward, "--backups", "--fail=Bodø", "-o", path := tmp_path / f"a.{kind}")
        assert path.read_bytes().startswith(start)
    texts = {node.text for node in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")}
    assert texts >= {*NAMES[1:], "backup topology 2", "isolated switch", "detour"}
    assert "must end in .svg" in run("draw", "square", "-o", tmp_path / "a.jpg", status=2)


def test_the_map_follows_coordinates_and_finds_room_for_switches_without():
    network = read_network("zoo:Abilene", print)
    gappy = replace(network, positions=(None, *network.positions[1:]))
    at = dict(zip(network.nodes, layout(gappy), strict=True))
    assert at["Seattle"][0] < at["Denver"][0] < at["New York"][0]
    assert at["Houston"][1] < at["Denver"][1] < at["Seattle"][1]


@pytest.mark.parametrize("shape", SHAPES)
def test_no_switch_hides_another(shape):
    network = random_network(shape, 1, most=30)
    in_two_cities = tuple((node % 2, 0) for node in range(len(network.nodes)))
    for points in map(layout, (network, replace(network, positions=in_two_cities))):
        assert min(itertools.starmap(math.dist, itertools.combinations(points, 2))) > 0.015
