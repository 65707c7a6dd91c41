"""The public interface, and schemes of the user's own."""

import json
import math
import re
import shutil

import networkx as nx
import pytest

import mtipfrr
from support.commands import ROOT, command


def test_the_examples_in_the_docs_run():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.DOTALL)
    assert len(blocks) >= 2
    for block in blocks:
        assert "assert" in block
        exec(block, {})


def test_every_public_name_exists_and_no_other():
    assert all(getattr(mtipfrr, name).__name__ == name for name in mtipfrr.__all__)
    assert not hasattr(mtipfrr, "make_plan")


def test_any_kind_of_networkx_graph_is_taken():
    assert mtipfrr.load(nx.grid_2d_graph(2, 2)).nodes[1] == "(0, 1)"
    assert len(mtipfrr.load(nx.cycle_graph(4).to_directed()).links) == 4
    doubled = nx.MultiGraph([(1, 2, {"km": 3}), (1, 2, {"km": 4})])
    assert [link.weight for link in mtipfrr.load(doubled, weight="km").links] == [3, 4]
    with pytest.raises(mtipfrr.InputError, match="must be positive"):
        mtipfrr.plan(nx.Graph([(1, 2, {"weight": -1})]))


def test_the_helpers_refuse_tables_that_do_not_fit_and_never_choose_a_loop():
    network = mtipfrr.load("square")
    with pytest.raises(mtipfrr.InputError, match="4 positive weights"):
        mtipfrr.plan_from_weights(network, [[1, 1, 0, math.inf]])
    with pytest.raises(mtipfrr.InputError, match="not a neighbour"):
        mtipfrr.plan_from_next_hops(network, [[[2] * 4] * 4])
    back_and_forth = [[[node ^ 1] * 4 for node in range(4)]]
    verdict = mtipfrr.verify(mtipfrr.plan_from_next_hops(network, back_and_forth))
    assert verdict.dropped > verdict.looped == 0


@pytest.mark.slow
def test_the_example_scheme_works_in_every_command_outside_the_checkout(run, tmp_path, monkeypatch):
    example = ROOT / "examples/my_scheme.py"
    assert len(example.read_text().splitlines()) <= 30
    shutil.copy(example, tmp_path / "my.py")
    monkeypatch.chdir(tmp_path)
    own = "--scheme=my.py:scheme"

    assert json.loads(run("verify", "barbell", own, "--json"))["ok"]
    assert json.loads(run("plan", "square", own, "--json"))["scheme"] == "my.py:scheme"
    assert "\n8,1,2,0," in run("tables", "square", own)
    assert "100.0%" in run("compare", "sprintus", own)
    # The installed program, whose worker must find the file too.
    done = command("mtipfrr", "study", own, "--models=ba", "--sizes=10", "--graphs=2", "--jobs=1")
    assert (done.returncode, "my.py:scheme" in done.stdout) == (0, True), done.stderr


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def f(network):\n    return 1 / 0", "my.py:2: ZeroDivisionError"),
        ("\ndef f(network:", "my.py:2: SyntaxError"),
        ("def f(network): return {}", "must return a Plan"),
        ("g = 1", "no function 'f'"),
        (
            "import mtipfrr\ndef f(n):\n p = mtipfrr.plan(n)\n p.next_tag[0] = 99\n return p",
            "a tag that does not exist",
        ),
    ],
)
def test_a_faulty_scheme_is_reported_with_its_line(tmp_path, code, message):
    (tmp_path / "my.py").write_text(code)
    with pytest.raises(mtipfrr.InputError, match=message):
        mtipfrr.plan("square", f"{tmp_path}/my.py:f")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--fail=24-30,9", {"fail": ["24-30", "9"]}),
        ("--fail=24-30", {"fail": "24-30"}),
        ("--failures=2 --kind=nodes --samples=99", {"failures": 2, "kind": "nodes", "samples": 99}),
        ("--tolerate=2", {"tolerate": 2}),
    ],
)
def test_verify_answers_as_the_command_does(flags, options, run):
    verdict = mtipfrr.verify(mtipfrr.plan("sprintus", "mrt"), **options)
    words = ("verify", "sprintus", "--scheme=mrt", "--json", *flags.split())
    printed = json.loads(run(*words, status=int(not verdict.ok)))
    for key in ("ok", "affected", "delivered", "dropped", "coverage", "max_stretch"):
        assert getattr(verdict, key) == printed[key]
    assert verdict.exhaustive == ("samples" not in options)


def test_traces_rules_and_loads_on_a_square(tmp_path):
    (demands := tmp_path / "demands.csv").write_text("source,target,rate\n0,1,3")
    plan = mtipfrr.plan(mtipfrr.load(nx.cycle_graph(4), demands=demands, capacity=4), tolerate=1)
    assert mtipfrr.trace(plan, "0", "1", "0-1").path == ("0", "3", "2", "1")
    assert mtipfrr.trace(plan, "0", "1", ["0-1", "2"]).outcome == "dropped"
    assert mtipfrr.utilization(plan) == [(0.75, 0), (0, 0), (0, 0), (0, 0)]
    assert mtipfrr.utilization(plan, "0-1") == [(0, 0), (0.75, 0), (0, 0.75), (0, 0.75)]

    def mine(_):
        return plan

    row = mtipfrr.compare({"square": plan.network}, [mine])[0]
    assert (row["scheme"], row["rules"]) == ("mine", sum(mtipfrr.count_rules(plan).values()))


def test_a_plans_own_choices_build_the_same_plan():
    plan = mtipfrr.plan("grid:3", tolerate=3)
    choices = {row[:3]: plan.choices(*row[:3]) for row in plan.rows()}
    assert list(mtipfrr.plan_from_choices(plan.network, choices).rows()) == list(plan.rows())


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({(0, 1): []}, "must map"),
        ({(0, 0, 1): [(0, "red")]}, "whole numbers"),
        ({(0, 0, 4): []}, "from 0 to 3"),
        ({(0, 0, 1): [(0, -1)]}, "negative"),
        ({(0, 0, 1): [(2, 0)]}, "link 2 is not one of switch 0"),
        ({(0, 0, 1): [(0, 10**20)]}, "limit"),
    ],
)
def test_bad_choices_are_refused_with_their_entry(choices, message):
    with pytest.raises(mtipfrr.InputError, match=message):
        mtipfrr.plan_from_choices(mtipfrr.load(nx.cycle_graph(4)), choices)
