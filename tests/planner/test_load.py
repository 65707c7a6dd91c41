"""Link loads, the optimiser, and plan files."""

import io
import json
import random
import signal
import subprocess
from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from mtipfrr.analysis._verify import verify
from mtipfrr.network._blocks import blocks
from mtipfrr.network._graph import Group, Network
from mtipfrr.network._plan_file import read_plan
from mtipfrr.network._sources import read_network
from mtipfrr.network._trace import trace
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr.schemes._registry import make_plan
from mtipfrr.traffic import _optimize
from mtipfrr.traffic._demands import with_gravity
from mtipfrr.traffic._detour_choice import choose_detours
from mtipfrr.traffic._ecmp import ecmp_loads
from mtipfrr.traffic._loads import loads, reconverged_loads, shortest_paths, survivable
from mtipfrr.traffic._optimum import optimum, worst_optimum
from mtipfrr.traffic._stretch import worst_stretch
from mtipfrr_lab.testbed._controller import installed_script
from support.commands import ROOT, SAMPLES
from support.graphs import SHAPES, random_network
from support.reference import follow, table_of

DETOUR = (ROOT / "examples/detour.csv", "--demands", ROOT / "examples/detour-demands.csv")


def loaded(shape, seed, most=9):
    network, rng = random_network(shape, seed, most), random.Random(seed)
    links = tuple(
        replace(k, weight=rng.randint(1, 3), capacity=rng.choice((5, 20))) for k in network.links
    )
    return with_gravity(replace(network, links=links), seed, 30)


def by_brute_force(plan, failure):
    network, table, total = plan.network, table_of(plan), Counter()
    for source, goal, rate in network.demands:
        if not {source, goal} & failure.nodes:
            for link in follow(plan, table, source, goal, network.links_lost(failure))[1]:
                total[2 * link + (source != network.links[link].a)] += (
                    rate / network.links[link].capacity
                )
                source = network.links[link].other(source)
    return [total[column] for column in range(2 * len(network.links))]


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_loads_are_what_walking_every_demand_gives(shape):
    for seed, scheme in enumerate(("mrc", "srg", "best")):
        network = loaded(shape, seed)
        plan, failures = make_plan(network, scheme), survivable(network, "all")
        ours, settled = loads(plan, failures), reconverged_loads(network, failures)
        for row, failure in enumerate(failures, 1):
            afresh = shortest_paths(network, frozenset(network.links_lost(failure)))
            assert ours.utilization[row] == pytest.approx(by_brute_force(plan, failure))
            assert settled.utilization[row] == pytest.approx(by_brute_force(afresh, failure))
        bound = max(optimum(network, failure) for failure in failures)
        assert worst_optimum(network, settled) == pytest.approx(bound)
        assert 0 < bound <= min(ours.worst, settled.worst) + 1e-9


@pytest.fixture
def seen(monkeypatch):
    """The worst utilisation that the search believes each block to have."""
    seen, backups = [], _optimize._backups
    monkeypatch.setattr(
        _optimize, "_backups", lambda *a: seen.append(choose_detours(*a).worst) or backups(*a)
    )
    return seen


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["links", "nodes", "all"])
@pytest.mark.parametrize("shape", SHAPES)
def test_an_optimised_plan_covers_everything_and_has_the_loads_that_the_search_saw(
    shape, kind, seen
):
    for seed in range(2):
        network = loaded(shape, seed, most=12)
        plan = _optimize.optimize(network, kind, steps=200, seed=seed)
        assert verify(plan).ok
        if len(blocks(network)[0].links) == len(network.links):
            assert loads(plan, survivable(network, kind)).worst == pytest.approx(seen[-1])


@pytest.mark.parametrize("kind", ["links", "nodes", "all"])
def test_a_seed_gives_the_same_optimised_plan(kind):
    network = loaded("parallel links", 1, most=12)
    first, second = (_optimize.optimize(network, kind, steps=100, seed=1) for _ in range(2))
    assert np.array_equal(first.link, second.link)


def by_splitting(network, failure):
    graph, dead, total = nx.MultiGraph(), network.links_lost(failure), Counter()
    graph.add_nodes_from(range(len(network.nodes)))
    graph.add_weighted_edges_from(
        (k.a, k.b, k.weight) for i, k in enumerate(network.links) if i not in dead
    )
    far = dict(nx.all_pairs_dijkstra_path_length(graph))

    def send(node, goal, rate):
        ways = [
            (peer, link)
            for peer, link in network.adjacency[node]
            if link not in dead and far[peer][goal] + network.links[link].weight == far[node][goal]
        ]
        for peer, link in ways:
            cable = network.links[link]
            total[2 * link + (node != cable.a)] += rate / len(ways) / cable.capacity
            send(peer, goal, rate / len(ways))

    for source, goal, rate in network.demands:
        if goal in far[source]:
            send(source, goal, rate)
    return [total[column] for column in range(2 * len(network.links))]


@pytest.mark.parametrize("shape", SHAPES)
def test_ecmp_splits_every_demand_evenly_at_every_switch(shape):
    for seed in range(3):
        network = loaded(shape, seed)
        failures = survivable(network, "all")
        found = ecmp_loads(network, failures)
        for row, failure in enumerate([Group("none"), *failures]):
            assert found.utilization[row] == pytest.approx(by_splitting(network, failure))
        assert found.stretch == pytest.approx(reconverged_loads(network, failures).stretch)


def with_groups(network, seed):
    rng, links = random.Random(seed), range(len(network.links))
    groups = [Group(f"g{n}", frozenset(rng.sample(links, 2))) for n in range(5)]
    site = Group("site", frozenset([rng.choice(links)]), frozenset([0]))
    return replace(network, groups=(*groups, site))


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_an_optimised_plan_survives_groups_with_the_loads_that_the_search_saw(shape, seen):
    for seed in range(2):
        network = with_groups(loaded(shape, seed, most=12), seed)
        plan = _optimize.optimize(network, "groups", steps=120, seed=seed)
        assert verify(plan).ok
        if len(blocks(network)[0].links) == len(network.links):
            assert loads(plan, survivable(network, "groups")).worst == pytest.approx(seen[-1])


@pytest.mark.parametrize("shape", SHAPES)
def test_an_optimised_plan_survives_as_many_links_as_were_asked_for(shape):
    verdict = verify(_optimize.optimize(loaded(shape, 3), steps=40, tolerate=2))
    assert (verdict.ok, verdict.tolerates, verdict.never_loops) == (True, 2, True)


@pytest.mark.slow
def test_groups_are_kept_and_relieved_from_the_command_to_the_file(run, tmp_path):
    (groups := tmp_path / "groups").write_text("duct: 2-6, 3-7\ncard: 11-7, 11-10\nsite: 9, 13")
    words = ["grid:4", "--groups", groups, "--capacity=9"]
    for flags in (["--scheme=best", "--steps=40"], ["--failures=groups", "--steps=400"]):
        report = json.loads(
            run("load", *words, *flags, "--optimize", "--json", "-o", tmp_path / "p")
        )
        verdict = json.loads(run("verify", tmp_path / "p", "--json"))
        assert (verdict["scheme"], verdict["groups"], verdict["ok"]) == ("optimized", 3, True)
    worst = report["worst_utilization"]
    assert worst["optimum"] <= worst["optimized"] < min(worst["unoptimized"], worst["ecmp"])
    again = json.loads(run("load", tmp_path / "p", "--failures=groups", "--json"))
    assert again["worst_utilization"]["saved"] == pytest.approx(worst["optimized"])
    assert "needs --groups" in run("load", *DETOUR, "--failures=groups", status=2)


def test_destinations_are_spread_over_parallel_links():
    ring = read_network("ring:8", options=ReadOptions(capacity=1))
    single = with_gravity(ring, 0, 1)
    double = replace(single, links=single.links * 2)
    used = loads(_optimize.optimize(double, steps=300), []).utilization[0]
    assert used.min() > 0
    assert used.max() < 0.8 * reconverged_loads(single, []).worst


@pytest.mark.slow
def test_stretch_is_in_the_files_weights_and_keeps_to_its_limit(run, tmp_path):
    saved, words = tmp_path / "p", ["grid:4", "--capacity=1", "--optimize", "--json"]
    free = json.loads(run("load", *words, "--steps=300", "-o", saved))["worst_stretch"]["optimized"]
    assert {link.weight for link in read_plan(saved).network.links} == {1}
    assert len(set(read_plan(saved).tuned_weights)) > 1
    assert verify(read_plan(saved)).max_stretch <= free and free > 3
    report = json.loads(run("load", *words, "--steps=1200", "--max-stretch=3", "-o", saved))
    verdict = json.loads(run("verify", saved, "--json"))
    assert verdict["scheme"] == "optimized"
    assert verdict["max_stretch"] <= 3 >= report["worst_stretch"]["optimized"]


@pytest.mark.slow
def test_a_limit_on_stretch_holds_from_block_to_block():
    grid = read_network("grid:3", options=ReadOptions(capacity=1))
    beyond = tuple(replace(k, a=k.a + 8, b=k.b + 8) for k in grid.links)
    network = with_gravity(Network(tuple(map(str, range(17))), grid.links + beyond), 0, 1)
    plan = _optimize.optimize(network, steps=1000, max_stretch=3)
    assert worst_stretch(plan) <= 3
    usual = trace(plan, 8, 16)[1]
    for link in range(len(grid.links)):
        assert trace(plan, 0, 16, {link})[1][-len(usual) :] == usual


@pytest.mark.slow
def test_a_limit_on_stretch_that_is_not_met_saves_nothing(run, tmp_path):
    words = ["--capacity=1", "--optimize", "--steps=8", "-o", tmp_path / "p"]
    assert "no plan stays below 5" in run("load", "ring:6", *words, "--max-stretch=4", status=2)
    run("load", "grid:5", *words, "--max-stretch=3", status=1)
    assert not list(tmp_path.iterdir())


def test_the_example_is_relieved_and_its_plan_file_works_in_every_command(run, tmp_path):
    saved = tmp_path / "plan.json"
    report = json.loads(run("load", *DETOUR, "--optimize", "--steps=1500", "-o", saved, "--json"))
    worst = report["worst_utilization"]
    assert (worst["unoptimized"], worst["reconverged"], worst["optimized"]) == pytest.approx(
        (1.4, 1.4, 0.7)
    )
    assert worst["optimum"] == pytest.approx(0.7)
    assert (report["worst_failure"]["reconverged"], report["worst_link"]["reconverged"]) == (
        "S-T",
        "X > T",
    )
    for words in (
        [saved],
        ["--plan", saved],
        [*DETOUR, "--plan", saved],
        [*DETOUR, "--scheme", saved],
    ):
        assert json.loads(run("load", *words, "--json"))["worst_utilization"][
            "saved"
        ] == pytest.approx(0.7)
        assert json.loads(run("verify", *words, "--json"))["scheme"] == "optimized"
    assert str(saved) in run("compare", saved)
    assert [path.name for path in tmp_path.iterdir()] == ["plan.json"]
    (other := tmp_path / "other").write_text(DETOUR[0].read_text().replace("Y,Z", "Y,X"))
    message = run("verify", other, "--plan", saved, status=2)
    assert "link X-Y is not in the plan; the network has no link Y-Z" in message


@pytest.mark.slow
def test_geant_is_optimised_below_reconvergence(run):
    if not SAMPLES.is_dir():
        pytest.skip("the sample files are not here")
    files = (
        SAMPLES / "repetita_Geant2012.graph",
        "--demands",
        SAMPLES / "repetita_Geant2012.0000.demands",
    )
    worst = json.loads(run("load", *files, "--optimize", "--steps=3000", "--json"))[
        "worst_utilization"
    ]
    assert worst["optimum"] == pytest.approx(1.29, abs=0.005)
    assert worst["optimum"] < worst["optimized"] < min(worst["reconverged"], worst["unoptimized"])


@pytest.mark.slow
def test_ctrl_c_keeps_the_best_plan_so_far(tmp_path):
    words = [installed_script("mtipfrr"), "load", "sprintus", "--capacity=9", "--demands=gravity"]
    words += ["--optimize", "--steps=1000000", "--json", "-o", tmp_path / "plan.json"]
    process = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    assert "normal weights" in process.stderr.readline()
    process.stderr.readline()
    process.send_signal(signal.SIGINT)
    report = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, report["interrupted"]) == (130, True)
    assert report["worst_utilization"]["optimized"] <= report["worst_utilization"]["unoptimized"]
    assert verify(read_plan(tmp_path / "plan.json")).ok


def test_ctrl_c_in_the_middle_of_a_line_of_progress_is_safe(run, monkeypatch):
    class Terminal(io.RawIOBase):
        """Python refuses to write to a buffered stream from inside a write to it."""

        pressed = False

        def writable(self):
            return True

        def write(self, data):
            if not self.pressed:
                self.pressed = True
                signal.raise_signal(signal.SIGINT)
            return len(data)

    with monkeypatch.context() as patch:
        patch.setattr("sys.stderr", io.TextIOWrapper(io.BufferedWriter(Terminal())))
        flags = ["--capacity=9", "--demands=gravity", "--optimize", "--json"]
        assert json.loads(run("load", "ring:6", *flags, status=130))["interrupted"]


@pytest.mark.parametrize(
    "text",
    [
        "1 3 2.5\n4 2 1000\n",
        "\ufeffTraffic\r\nfrom;to;note;rate\r\n1;3;x;2,5\r\n\r\n4;2;;1 000\r\n",
        "DEMANDS 2\nlabel src dest bw\nd0 0 2 2.5\nd1 3 1 1000\n",
        ",1,2,3,4\n1,,,2.5,\n2\n3\n4,-,1000\n",
        "0 0 2.5 0\n0 0 0 0\n0 0 0 0\n0 1e3 0 0\n",
    ],
)
def test_demands_read_the_same_in_every_form(text, tmp_path):
    (path := tmp_path / "demands").write_bytes(text.encode())
    demands = read_network("square", print, ReadOptions(demands=str(path))).demands
    assert [demand for demand in demands if demand[2]] == [(0, 2, 2.5), (3, 1, 1000)]


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (
            "Denver,Seattle,1\nDenver,Seatle,2",
            "--capacity=1",
            "demands:2: there is no switch named 'Seatle'; did you mean",
        ),
        (
            "Denver,Seattle,-1",
            "--capacity=1",
            "demands:1: the rate of Denver-Seattle, '-1', is negative",
        ),
        ("Denver,Seattle,1\nDenver,Chicago,", "--capacity=1", "demands:2: the rate of"),
        ("Denver,Seattle,0", "--capacity=1", "every demand is 0"),
        ("Denver,Seattle,1", "", "14 links have no capacity"),
        ("Denver,Seattle,1", "--capacity=1 -o /nowhere/plan", "not a directory"),
    ],
)
def test_bad_traffic_is_refused(text, flags, message, tmp_path, run):
    (path := tmp_path / "demands").write_text(text)
    assert message in run("load", "zoo:Abilene", "--demands", path, *flags.split(), status=2)
