import csv
import hashlib
import io
import json
import subprocess
import sys
from importlib.metadata import entry_points

import pytest

from mtipfrr.schemes._registry import make_plan
from mtipfrr.terminal import _requests
from mtipfrr_lab.testbed._controller import installed_script
from support.commands import command


def test_info(run):
    facts = json.loads(run("info", "sprintus", "--json"))
    assert facts.items() >= {"nodes": 32, "links": 64, "components": 1, "biconnected": True}.items()
    assert ["biconnected", "no"] in map(str.split, run("info", "barbell").splitlines())


def test_plan_and_tables_agree(run):
    plan = json.loads(run("plan", "barbell", "--scheme=mrc", "--topologies=4", "--json"))
    assert (plan["format"], plan["scheme"], len(plan["topologies"])) == (1, "mrc", 4)
    assert plan["links"][3] == {"a": "C", "b": "D", "weight": 5}
    text = run("tables", "barbell", "--scheme=mrc", "--topologies=4")
    assert text.startswith("tag,switch,destination,choice,link,next_switch,next_tag\n")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert sum(row["tag"] == row["choice"] == "0" for row in rows) == 6 * 5
    for row in rows:
        link = plan["links"][int(row["link"])]
        assert {row["switch"], row["next_switch"]} == {link["a"], link["b"]}
        if tag := int(row["next_tag"]):
            assert int(row["link"]) not in plan["topologies"][tag - 1]["isolated_links"]


def test_verify_fails_on_a_broken_plan_and_shows_a_packet(run, monkeypatch):
    verdict = json.loads(run("verify", "sprintus", "--json"))
    assert verdict["delivered"] == verdict["recoverable"] == 64 * 32 * 31 + 32 * 31 * 30

    def without_backups(*arguments, **options):
        plan = make_plan(*arguments, **options)
        plan.link[..., 1:] = -1
        return plan

    monkeypatch.setattr(_requests, "make_plan", without_backups)
    assert "dropped on the way to 2, link 1-2 down: 1[0]" in run("verify", "square", status=1)


@pytest.mark.parametrize(
    ("scheme", "digest"), [("mrc", "9481edcf5c8f1fc4"), ("best", "74ddbfd3ca84df18")]
)
def test_a_seed_gives_the_same_plan_on_every_machine(run, scheme, digest):
    tables = run("tables", "sprintus", "--scheme", scheme, "--seed=7")
    assert hashlib.sha256(tables.encode()).hexdigest()[:16] == digest
    assert tables != run("tables", "sprintus", "--scheme", scheme, "--seed=8")


def test_names_stay_text_in_a_spreadsheet(run, tmp_path):
    (path := tmp_path / "net.edges").write_text('=1+1 "a,b"\n"a,b" c\nc =1+1\n')
    names = {row["switch"] for row in csv.DictReader(io.StringIO(run("tables", path)))}
    assert names == {"'=1+1", "a,b", "c"}


def test_list_names_networks_that_load(run):
    assert run("list", "nobel-e") == "sndlib:nobel-eu\n"
    facts = json.loads(run("info", "SNDlib:Nobel-EU", "--json"))
    assert (facts["nodes"], facts["links"], facts["with_coordinates"]) == (28, 41, 28)
    assert facts["heterogeneity"] == pytest.approx(0.288, abs=0.001)  # the thesis's Table 6.6
    assert "did you mean zoo:Abilene?" in run("info", "zoo:Abeline", status=2)


def test_info_gives_the_thesis_figures_for_its_example(run, tmp_path):
    (path := tmp_path / "wheel").write_text(
        "".join(f"{n} {n % 7 + 1}\n{n} 8\n" for n in range(1, 8))
    )
    facts = json.loads(run("info", path, "--json"))
    ours = [facts[name] for name in ("heterogeneity", "centralisation", "clustering")]
    assert ours == pytest.approx([0.377, 0.666, 0.624], abs=0.0015)


def test_compare_puts_every_scheme_side_by_side(run):
    rows = {
        row["scheme"]: row for row in json.loads(run("compare", "sprintus", "--json"))["schemes"]
    }
    assert len(rows) == 16
    assert {name for name, row in rows.items() if row["coverage"] < 1} == {
        "mnp",
        "lfa",
        "hlp",
        "arb",
    }
    assert rows["mrt"]["relative_path_length"] > rows["mrc"]["relative_path_length"] > 100
    assert rows["mrc"]["rules"] > 32 * 31
    assert run("compare", "ring:5", "--topologies=3").splitlines()[1].split()[:2] == ["mrc", "-"]


@pytest.mark.parametrize("name", ["net.csv", "net.json"])
def test_generated_networks_and_plans_can_be_read_back(run, tmp_path, name):
    run("generate", "waxman", "-n", 30, "-m", 3, "--weights=distance", "-o", tmp_path / name)
    (plan := tmp_path / "plan.json").write_text(run("plan", tmp_path / name, "--json"))
    assert json.loads(run("info", plan, "--json"))["links"] == 90
    assert run("tables", plan) == run("tables", tmp_path / name)


def test_bad_input_is_one_line_and_status_2(run):
    assert "nowhere: no such file" in run("info", "nowhere", status=2)
    assert "no scheme 'x'" in run("plan", "square", "--scheme=x", status=2)
    assert run("plan", "square", "--scheme=mrc", "--topologies=2", status=2).count("\n") == 1


@pytest.mark.slow
@pytest.mark.parametrize("program", ["mtipfrr", "mtipfrr-lab", "mtipfrr-controller"])
def test_every_help_has_an_example(program, capsys):
    text = command(program, "--help").stdout
    assert "example:" in text
    listing = text.partition("  COMMAND\n")[2].partition("\n\n")[0]
    names = [line.split()[0] for line in listing.splitlines() if line[4] != " "]
    assert names
    # In this process, since starting a program takes far longer than printing its help.
    main = entry_points(group="console_scripts")[program].load()
    for name in names:
        with pytest.raises(SystemExit, match="0"):
            main([name, "--help"])
        assert f"{program} {name}" in capsys.readouterr().out.partition("example:")[2]


def test_help_imports_nothing_heavy():
    trace = [sys.executable, "-X", "importtime", "-m", "mtipfrr", "--help"]
    imported = subprocess.run(trace, capture_output=True, text=True, check=True).stderr
    assert "argparse" in imported
    assert not any(name in imported for name in ("numpy", "scipy", "networkx"))


def test_a_name_that_the_terminal_cannot_show_is_spelled_out(tmp_path):
    (path := tmp_path / "net").write_text("a Łódź\nŁódź c\n", encoding="utf-8")
    done = command("mtipfrr", "verify", path, env={"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, r"\u0141\xf3d\u017a" in done.stdout) == (0, True), done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "words", [["list", "square"], ["tables", "sprintus"]], ids=["short", "long"]
)
def test_output_to_a_full_disk_is_one_line_of_error(words):
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [installed_script("mtipfrr"), *words], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.returncode == 2
    assert done.stderr == "mtipfrr: the output is cut short: No space left on device\n"


@pytest.mark.parametrize(
    "words",
    [
        "report net.csv -o net.csv",
        "plan net.csv -o ./alias",
        "compare *.csv -o net.csv",
        "load ring:3 --capacity 9 --demands net.csv -o net.csv",
        "report ring:3 --underlay net.csv -o net.csv",
    ],
)
def test_no_command_overwrites_one_of_its_inputs(words, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "net.csv").write_text(text := "1,2,1\n2,3,1\n3,1,1\n")
    (tmp_path / "alias").symlink_to(path)
    assert "this is an input of the command" in run(*words.split(), status=2)
    assert path.read_text() == text
