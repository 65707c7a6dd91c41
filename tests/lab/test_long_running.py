"""Restarts, silent faults and many flows, on real Open vSwitch."""

import os
import signal
import time

import pytest

from mtipfrr.control._settings import MODES
from mtipfrr_lab.testbed._capture import Capture
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._system import each_process, wait_for
from mtipfrr_lab.testbed._traffic import Mesh, Stream
from support.lab import DIAMOND, assert_no_crash, lab, light_run, ping, start

pytestmark = pytest.mark.lab

ALL_MODES = "--mode=" + ",".join(MODES)


def test_only_protect_recovers_with_the_controller_down():
    flags = ("--controller-down", "--fail=4-3", "--mode=protect,restore")
    protect, restore = light_run("square", *flags, status=1)["trials"]
    assert (protect["recovered"], protect["port_status_ms"]) == (True, None)
    assert (restore["recovered"], restore["gap_ms"]) == (False, None)


def test_known_hosts_start_new_conversations_with_no_controller_and_a_dead_link():
    bed = start("square")
    for number, host in enumerate(bed.hosts, 1):
        host.cmd(f"ip address add fd00::{number}/64 dev {host.defaultIntf()} nodad")
    for one, other in ((0, 1), (2, 3)):
        assert ping(bed.hosts[one], bed.hosts[other].IP())
        assert ping(bed.hosts[one], f"fd00::{other + 1}")
    bed.wait_ready()
    bed.controller.kill()
    Faults(bed).cut(3)
    assert ping(bed.hosts[0], bed.hosts[2].IP())
    assert ping(bed.hosts[3], "fd00::1")


@pytest.mark.parametrize("flags", ["--fault=restart", "--fault=drain --fail=4"])
def test_a_restart_or_a_drain_loses_nothing(flags):
    trials = lab("run", "square", ALL_MODES, "--rate=4", *flags.split())["trials"]
    assert [(t["recovered"], t["lost"], t["lost_on_return"]) for t in trials] == [(True, 0, 0)] * 3
    after = ["1", "2" if "drain" in flags else "4", "3"]
    assert all(trial["path_replanned"] == after for trial in trials)


@pytest.mark.parametrize(("framework", "mode"), [("ryu", "protect"), ("os-ken", "restore")])
def test_a_restart_changes_no_rule(framework, mode):
    bed = start("barbell", framework, mode=mode)
    mesh = Mesh(bed)
    assert mesh.unreachable(mesh.pairs, timeout=10) == []
    bed.hosts[0].cmd(f"ip address add fd00::1/64 dev {bed.hosts[0].defaultIntf()} nodad")
    ping(bed.hosts[0], "fd00::2", within=1)
    bed.wait_ready()
    bed.controller.kill()
    bed.controller.start()
    status = bed.wait_ready()
    assert [switch["changes_sent"] for switch in status["switches"]] == [0] * 6
    assert len(status["hosts"]) == 6


def test_kills_in_the_middle_of_updates_lose_nothing():
    bed = start(DIAMOND)
    assert ping(bed.hosts[0], bed.hosts[2].IP())  # A new port holds only so many frames.
    bed.wait_ready()
    capture, faults, stream = Capture(bed), Faults(bed), Stream(bed, 0, 2, 10)
    for attempt in range(3):
        planned = bed.wait_ready()["switches"][3]["planned"]
        (faults.mend if attempt % 2 else faults.cut)(4)  # The flow does not use this link.

        def two_plans(planned=planned):
            return bed.controller.status()["switches"][3]["planned"] > planned + 3

        wait_for(two_plans, "the update to begin", 10, pace=0.0005)
        time.sleep(attempt * 0.002)
        bed.controller.kill()
        bed.controller.start()
    assert bed.wait_ready()["protected"]
    datagrams = capture.take()[stream.flow]
    arrived = sorted(number for number, datagram in datagrams.items() if datagram.received)
    assert len(arrived) > 1000
    assert sorted(set(range(arrived[0], arrived[-5])).difference(arrived)) == []


def test_bfd_recovers_from_a_silent_fault_with_no_controller():
    flags = ("--fault=silent", "--set=bfd=100", "--fail=4-3", "--controller-down")
    assert light_run("square", *flags)["trials"][0]["recovered"]


def test_the_controller_follows_the_live_bit():
    # LLDP alone would take longer than the lab waits.
    flags = ("--fault=silent", "--bfd=100", "--fail=4-3", "--set=lldp_misses=1000")
    (trial,) = light_run("square", "--mode=restore", *flags)["trials"]
    assert trial["recovered"]
    assert trial["port_status_ms"] is not None


@pytest.mark.parametrize("fault", ["silent", "one-way"])
def test_lost_lldp_takes_a_link_out_of_use(fault):
    flags = ("--fault", fault, "--fail=4-3", "--set=lldp_interval=0.2")
    (trial,) = light_run("square", *flags)["trials"]
    assert (trial["recovered"], trial["port_status_ms"], trial["lost_on_return"]) == (True, None, 0)


def test_a_flapping_link_is_damped():
    bed = start("square", flap_half_life=30)
    faults = Faults(bed)
    for attempt in range(3):
        faults.cut(0)
        bed.wait_ready()
        faults.mend(0)
        if attempt < 2:
            bed.wait_ready()
    status = bed.wait_until(lambda status: status["damped"], "damping", timeout=10)
    assert (status["damped"], len(status["links"])) == (["s1-s2"], 3)
    assert ping(bed.hosts[0], bed.hosts[1].IP())


def test_all_pairs_stay_alive_and_three_fast_flows_are_measured():
    flags = ("run", "square", "--hosts-per-switch=2", "--fail=4-3", "--all-pairs", "--slow-rate=5")
    protect, reactive = lab(*flags, "--mode=protect,reactive")["trials"]
    for trial in (protect, reactive):
        assert trial["flows"] == trial["flows_alive"] == 56 > trial["flows_hit"] > 2
        assert len(trial["fast_gaps_ms"]) == 3
        assert trial["worst_gap_ms"] == max(trial["fast_gaps_ms"])


def test_the_capture_sees_a_real_loop():
    bed = start("square")
    capture, mesh = Capture(bed), Mesh(bed)
    assert mesh.unreachable([(0, 1)], timeout=10) == []
    assert not any(d.looped for flow in capture.take().values() for d in flow.values())
    for switch in bed.switches[:2]:
        switch.dpctl("add-flow", "priority=999,udp,in_port=2,actions=dec_ttl,in_port")
    assert mesh.unreachable([(0, 1)], timeout=0.1) == [(0, 1)]
    assert any(d.looped for flow in capture.take().values() for d in flow.values())


def test_the_planning_process_is_replaced_if_it_dies():
    bed = start("square")
    commands = each_process("cmdline")
    (worker,) = (pid for pid, words in commands.items() if "mtipfrr_app._worker" in words)
    os.kill(worker, signal.SIGKILL)
    Faults(bed).cut(0)
    assert bed.wait_ready()["protected"]
    assert "planning failed" in bed.controller.log()
    assert_no_crash(bed)


def test_the_switches_call_a_lost_controller_every_second():
    bed = start("square")
    bed.switches[0].appctl("vlog/set", "rconn:console:dbg")
    bed.controller.kill()

    def calls():
        return (bed.switches[0].directory / "ovs-vswitchd.log").read_text().count("entering BACK")

    wait_for(lambda: calls() >= 5, "five calls, which take 15 s by default", 12)
