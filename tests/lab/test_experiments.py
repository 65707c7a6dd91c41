"""Schemes, kinds of traffic, a distant controller and a user's own topology."""

import os
import shutil

import pytest

from mtipfrr_lab import Lab
from mtipfrr_lab.testbed._faults import Faults
from support.commands import ROOT, command
from support.lab import assert_no_crash, lab, light_run, start

pytestmark = pytest.mark.lab

TOPO = """
from mininet.topo import Topo

class Ring(Topo):
    def build(self, size):
        switches = [self.addSwitch(f"s{n + 1}") for n in range(size)]
        for place, switch in enumerate(switches):
            self.addLink(switch, switches[place - 1])
        self.addLink(self.addHost("h1"), "s1")

topos = {"ring": Ring}
"""


def test_schemes_are_compared_on_a_users_own_topo(tmp_path):
    os.chdir(tmp_path)
    (tmp_path / "topo.py").write_text(TOPO)
    shutil.copy(ROOT / "examples/my_scheme.py", "my.py")
    results = light_run("--custom=topo.py", "--topo=ring,5", "--scheme=mrt,my.py:scheme")
    assert list(results["summary"]) == ["protect/mrt", "protect/my.py:scheme"]
    assert all(trial["recovered"] for trial in results["trials"])
    assert len({trial["rules"] for trial in results["trials"]}) > 1
    assert results["summary"]["protect/mrt"]["mean_gap_ms_ci95"] > 0


def test_a_scheme_sees_capacities_and_one_that_is_replaced_fails_the_run(tmp_path):
    os.chdir(tmp_path)
    (tmp_path / "my.py").write_text(
        "import os, mtipfrr\n"
        "def sound(network):\n"
        "    assert all(link.capacity == 10 for link in network.links)\n"
        "    return mtipfrr.plan(network)\n"
        "def only_offline(network):\n"
        "    assert network.groups\n"
        "    return mtipfrr.plan(network)\n"
    )
    (tmp_path / "groups").write_text("duct: 1-2")
    flags = ("--groups=groups", "--set=groups=", "--capacity=10", "--src=1", "--dst=2")
    results = light_run("square", *flags, "--scheme=my.py:sound,my.py:only_offline", status=1)
    sound, replaced = results["trials"]
    assert (sound["scheme_in_force"].endswith("my.py:sound"), sound["fallback"]) == (True, None)
    assert replaced["recovered"] and replaced["fallback"].startswith(replaced["scheme_in_force"])


def test_failures_add_up_in_sequence_and_a_flow_that_they_miss_is_left_out():
    flags = ("--fail=1-4", "--fail=8-9,2-5", "--sequence", "--flow=1,9,1", "--flow=h2,h3,1")
    results = lab("run", "grid:3", *flags)
    assert [(t["failed"], t["flow"], t["affected"]) for t in results["trials"]] == [
        ("1-4", "1>9", True),
        ("1-4", "h2>h3", False),
        ("1-4 then 8-9,2-5", "1>9", True),
        ("1-4 then 8-9,2-5", "h2>h3", False),
    ]
    first, _, second, _ = results["trials"]
    assert second["path_replanned"] == ["1", "2", "3", "6", "9"]
    summary = results["summary"]["protect"]
    assert (summary["trials"], summary["recovered"], summary["not_affected"]) == (2, 2, 2)
    assert summary["gap_ms"] == pytest.approx((first["gap_ms"] + second["gap_ms"]) / 2, abs=0.01)


def test_another_app_is_measured_with_the_same_fault_and_clock(tmp_path):
    flags = ("--app=ryu.app.simple_switch_13", "--patience=30", "--rate=1", "--fail=2-3")
    (path := tmp_path / "line.txt").write_text("1 2\n2 3\n2 4\n")
    (trial,) = lab("run", path, "--src=1", "--dst=3", *flags)["trials"]
    assert (trial["arm"], trial["path_before"]) == ("simple_switch_13", ["1", "2", "3"])
    assert (trial["affected"], trial["recovered"], trial["recoverable"]) == (True, False, False)
    assert trial["lost"] > 100 and trial["port_status_ms"] > 0


def test_an_app_cannot_mend_a_cut_by_switching_its_port_on(tmp_path):
    (path := tmp_path / "pair.txt").write_text("1 2\n")
    with Lab(path, app="ryu.app.simple_switch_13") as network:
        network.flow("1", "2", mbit=1)
        network.fail("1-2", "down")
        for switch in ("s1", "s2"):
            assert network.cmd(switch, f"ovs-ofctl mod-port {switch} 2 up") == ""
        assert " 0 received" in network.cmd("h1", "ping -c 1 -w 1 10.0.0.2")


@pytest.mark.parametrize("traffic", ["tcp", "ping"])
def test_other_kinds_of_traffic_recover(traffic):
    (trial,) = light_run("ring:4", "--traffic", traffic, "--fail=4-3")["trials"]
    assert (trial["recovered"], trial["looped"]) == (True, 0)
    assert trial["path"] == ["1", "4", "1", "2", "3"]


def test_restoration_pays_the_round_trip_to_a_distant_controller():
    flags = ("--controller-delay=100", "--mode=protect,restore", "--fail=4-3")
    protect, restore = light_run("square", *flags)["trials"]
    assert protect["port_status_ms"] >= 100
    assert restore["gap_ms"] >= 200
    assert protect["lost"] < restore["lost"]


def test_a_search_that_a_failure_makes_useless_is_abandoned(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time, mtipfrr\n"
        "def f(network):\n"
        "    time.sleep(1000 * (len(network.links) == 3))\n"
        "    return mtipfrr.plan(network, 'rmrc')\n"
    )
    bed = start("square")
    bed.controller.kill()
    bed.controller.settings["scheme"] = f"{tmp_path}/slow.py:f"
    bed.controller.start()
    bed.wait_ready()
    faults = Faults(bed)
    faults.cut(0)
    bed.wait_until(
        lambda s: any(e["kind"] == "link_lost" and e["time"] < s["now"] - 0.5 for e in s["events"]),
        "a search",
    )
    faults.mend(0)
    assert bed.wait_ready()["protected"]
    assert_no_crash(bed)


def test_with_no_controller_srg_survives_a_conduit_cut_and_mrc_does_not(tmp_path):
    (groups := tmp_path / "groups").write_text("conduit: 1-2, 4-5")
    flags = ("--groups", groups, "--fail-group=conduit", "--src=1", "--dst=2", "--scheme=srg,mrc")
    srg, mrc = light_run("grid:3", *flags, "--controller-down", status=1)["trials"]
    assert (srg["failed"], srg["affected"], srg["looped"]) == ("conduit", True, 0)
    assert (srg["recovered"], mrc["recovered"], mrc["recoverable"]) == (True, False, True)


def test_a_failure_congests_the_plain_plan_and_not_the_optimised_one(tmp_path):
    network = (ROOT / "examples/detour.csv", "--demands", ROOT / "examples/detour-demands.csv")
    saved = tmp_path / "optimized.json"
    assert (
        command("mtipfrr", "load", *network, "--optimize", "--steps=1500", "-o", saved).returncode
        == 0
    )
    results = lab(
        "load",
        *network,
        "--scheme=best",
        "--plan",
        saved,
        "--fail=S-T",
        "--fail=X",
        "--seconds=2",
        "--scale=0.4",
    )
    plain, plain_failed, _, tuned, tuned_failed, _ = results["states"]
    assert plain_failed["offered"] > 1.2 and plain_failed["lost_percent"] > 10
    for state in (plain, tuned, tuned_failed):
        assert state["offered"] < 1 and state["lost_percent"] < 2
    assert max(state["largest_error"] for state in results["states"]) <= 0.1
    (trial,) = lab("run", "--plan", saved, "--src=S", "--dst=T", "--fail=S-T", "--rate=2")["trials"]
    assert (trial["recovered"], trial["lost_replanning"], trial["lost_on_return"]) == (True, 0, 0)
