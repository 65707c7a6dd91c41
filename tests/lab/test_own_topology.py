"""A user's Mininet topology runs as written, and Mininet's commands work on it."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Link, Network
from mtipfrr.network._mininet import build_topo, from_topo
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr_lab.scripting._targets import find_target
from mtipfrr_lab.testbed._controller import installed_script
from mtipfrr_lab.testbed._layout import custom_layout, plain_layout, shape_links
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._system import run
from support.commands import ROOT, command
from support.lab import lab, light_run

NAMED_TOPO = ROOT / "tests/planner/cases/named_topo.py"
CASES = ROOT / "tests/lab/cases"


def layout_of(tmp_path, *lines):
    code = "from mininet.topo import Topo\nclass T(Topo):\n  def build(self):\n    "
    (path := tmp_path / "topo.py").write_text(code + "\n    ".join(lines))
    topo = build_topo(str(path), None)
    return custom_layout(from_topo(topo, "topo.py", print, ReadOptions()), topo, "topo.py", print)


def test_datapath_ids_are_mininets_where_it_has_usable_ones(tmp_path):
    layout = layout_of(
        tmp_path,
        "names = [self.addSwitch(n) for n in ('a7', 'c7', 'core', 's0', 's1')]",
        "[self.addLink(n, self.addSwitch('x', dpid='00:ff')) for n in names]",
    )
    assert dict(zip(layout.switches, layout.dpids, strict=True)) == {
        "a7": 7,
        "c7": 2,
        "core": 3,
        "s0": 4,
        "s1": 1,
        "x": 255,
    }
    with pytest.raises(InputError, match="a and b have the same dpid"):
        layout_of(tmp_path, "self.addLink(*(self.addSwitch(n, dpid='1') for n in 'ab'))")


def test_the_labs_names_never_stand_for_another_of_the_users_switches():
    layout = plain_layout(Network(("s3", "core", "s1", "1", "7"), (Link(0, 1),)))
    assert layout.switches == ["s3", "s2", "s1", "s4", "s7"]
    assert [layout.node(name) for name in ("s1", "1", "s2", "h3")] == [2, 3, 1, 0]


@pytest.mark.parametrize("capacities", [(10, 2500), (1e7, 2.5e9)])
def test_shape_makes_rates_of_capacities_in_either_unit(capacities):
    links = (Link(0, 1, capacity=capacities[0], delay=1.5), Link(0, 1, capacity=capacities[1]))
    shape_links(layout := plain_layout(Network(("a", "b"), links)), print)
    assert [(own["bw"], own.get("delay")) for own in layout.links] == [
        (10, "1.500ms"),
        (2500, None),
    ]


@pytest.mark.lab
def test_run_takes_its_hosts_and_delays_and_the_file_runs_once_inside(tmp_path):
    spy = f"\nimport os\nprint(os.readlink('/proc/self/ns/net'), file=open('{tmp_path}/ran', 'a'))"
    (path := tmp_path / "topo.py").write_text(NAMED_TOPO.read_text() + spy)
    flags = ("--weight=delay", "--flow=client,db,1", "--flow=s7,web,1", "--fail=s1-s2")
    client, bare = lab("run", "--custom", path, *flags)["trials"]
    assert (client["recovered"], client["path_before"]) == (True, ["s3", "s2", "s1"])
    assert (bare["affected"], bare["path_before"]) == (False, ["s7", "s1"])
    (namespace,) = (tmp_path / "ran").read_text().split()
    assert namespace != os.readlink("/proc/self/ns/net")


@pytest.mark.lab
def test_mininets_commands_work_at_the_prompt():
    script = {
        "map": r"s3 +s3 +3 +client +192.168.1.20",
        "net": "s1 s1-eth1:web-eth0 s1-eth2:db-eth0 s1-eth3:s2-eth1",
        "source nowhere": "no such file",
        "pingall": r"0% dropped \(6/6",
        "fail s3-s2 silent": "",
        "mend s3-s2": "",
        "iperf client web": r"Mbits/sec",
        "sh ovs-ofctl dump-flows s1": "table=4.*group:",
        "switch web stop": "web is not a switch",
        "sh ovs-vsctl get Bridge s7 datapath_id": "0000000000000007",
        "switch s2 stop": "",
        "dpctl dump-groups": r"\*\*\* s2 -+\ndown",
        "link s3 s7 down": "",
        "client ping -c 1 -w 1 web": " 0 received",
        "switch s2 start": "",
        "path client web": "s3 s2 s1",
        "py net.addLink(s3, s1)": "",
        "fail s2-s3": "",
        "path client db": "s3 s1",
        "mend s2-s3": "",
        "fail s1-s3": "",
        "path db client": "s1 s2 s3",
        "px net.addLink(net.addSwitch('s9'), s2); net.addLink(net.addHost('late'), net['s9'])": "",
        "py late.setIP('192.168.1.99/24')": "",
        "late ping -c 1 -w 20 web": "bytes from",
        "path late web": "s9 s2 s1",
        "mend s1-s3": "",
        "sh ip link del s1-eth3": "",
        "path late db": "s9 s2 s3 s1",
        "fail s3:eth1": "",
        "mend s3-eth1": "",
        "controller drain s3-eth2": r"s\d-s\d",
    }
    flags = ("--custom", NAMED_TOPO, "--weight=delay", "--set=flap_half_life=0")
    lines = "\n".join([*script, "exit", ""])
    words = [installed_script("mtipfrr-lab"), "shell", *flags]
    done = subprocess.run(
        words, input=lines, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=200
    )
    assert done.returncode == 0 and "Traceback" not in done.stdout, done.stdout
    answers = dict(zip(script, done.stdout.split("mininet> ")[1:], strict=False))
    for line, expected in script.items():
        assert re.search(expected, answers[line]), f"{line}: {answers[line]}"
    assert 2 < float(re.search(r"([\d.]+) Mbits/sec", answers["iperf client web"])[1]) <= 21


def test_a_link_has_the_topologys_names_and_mininets_and_those_of_its_ports():
    layout = plain_layout(Network(("Oslo", "Lund", "7"), (Link(0, 1), Link(1, 2), Link(1, 2))))
    for name in ("Lund-7/2", "s7-s2/2", "Lund:4", "s2:eth4", "7:s7-eth3", "s7-eth3"):
        assert find_target(layout, name).group.links == {2}, name


def test_a_topo_with_no_switch_is_told_so():
    with pytest.raises(InputError, match=r"no switches.*addSwitch"):
        from_topo(build_topo(str(CASES / "routers_only.py"), None), "", print, ReadOptions())


@pytest.mark.lab
@pytest.mark.parametrize(
    ("name", "ends", "recovered"),
    [
        ("subnets", ("desk", "files"), {"sw1": True, "sw3": True}),
        ("islands", ("h1", "h2"), {"s1": True, "s4": False}),
    ],
)
def test_a_flow_through_a_router_is_measured_on_its_whole_way(name, ends, recovered):
    flags = ("--custom", CASES / f"router_between_{name}.py", "--flow", ",".join(ends))
    trials = light_run(*flags)["trials"]
    # Linux answers ARP on both legs, so the link from sw1 may be either.
    assert {own["failed"].split("-")[0]: own["recovered"] for own in trials} == recovered
    assert all(own["affected"] and own["recoverable"] == own["recovered"] for own in trials)


@pytest.mark.lab
def test_long_names_work_and_a_nat_changes_nothing_outside(tmp_path):
    code = (CASES / "nat_node.py").read_text().replace('f"s{n}"', 'f"distribution_{n}_of_site1"')
    (path := tmp_path / "topo.py").write_text(code)
    (SCRATCH / "interfaces").write_text("")
    run(["mount", "--bind", SCRATCH, "/etc/network"])
    (tmp_path / "service").write_text(f"#!/bin/sh\necho $* > {SCRATCH}/interfaces")
    (tmp_path / "service").chmod(0o755)
    os.environ["PATH"] = f"{tmp_path}:{os.environ['PATH']}"
    (trial,) = light_run("--custom", path, "--flow=h1,h2")["trials"]
    assert (trial["failed"], trial["recovered"]) == (
        "distribution_1_of_site1-distribution_2_of_site1",
        True,
    )
    assert Path("/etc/network/interfaces").read_text() == ""


@pytest.mark.lab
def test_an_app_gets_ryus_links_and_its_own_errors_are_shown(tmp_path):
    flags = ("--src=1", "--dst=2", "--fail=1-2", "--rate=1", "--patience=25")
    (trial,) = lab("run", "ring:3", *flags, "--app", CASES / "links_app.py")["trials"]
    assert trial["path"] == ["1", "3", "2"]
    (tmp_path / "helper.py").write_text('\nprint "switch"')
    (tmp_path / "old.py").write_text("import helper")
    done = command("mtipfrr-lab", "run", "ring:3", "--app", tmp_path / "old.py", "-o", SCRATCH)
    assert 'helper.py", line 2' in done.stderr and "SyntaxError" in done.stderr
