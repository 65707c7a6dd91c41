"""Select groups on real Open vSwitch."""

import subprocess
import time

import pytest

from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._sandbox import SCRATCH
from support.commands import command
from support.lab import assert_no_crash, lab, losing_nothing, popen, start
from support.spread import CLIENT, CORES, ECHO_SERVER, packets_towards, program

pytestmark = pytest.mark.lab


def test_tcp_flows_use_every_core_and_all_survive_a_cut_with_no_controller():
    bed = start("fattree:4", multipath=True)
    near, far = bed.node("edge0.0"), bed.node("edge2.1")
    popen(bed.hosts[far], *program(ECHO_SERVER))
    words = program(CLIENT, bed.hosts[far].IP(), 1000)
    client = popen(bed.hosts[near], *words, stdin=subprocess.PIPE)
    assert client.stdout.readline() == "open\n"
    bed.wait_ready()
    paths = bed.controller.ask("path", f"{bed.hosts[near].IP()} {bed.hosts[far].IP()}")["paths"]
    bed.controller.kill()

    def counts():
        time.sleep(0.5)  # for the last acknowledgements
        return [packets_towards(bed.switches[bed.node(core)], bed.dpids[far]) for core in CORES]

    def shares_of_the_cores():
        before = counts()
        print(file=client.stdin, flush=True)
        assert client.stdout.readline() == "1000\n"
        packets = [new - old for old, new in zip(before, counts(), strict=True)]
        return [own / sum(packets) for own in packets]

    shares = shares_of_the_cores()
    print("shares of the cores:", shares)
    assert all(0.15 <= share <= 0.35 for share in shares)
    claimed = [own["share"] for own in sorted(paths, key=lambda own: own["switches"][2])]
    assert shares == pytest.approx(claimed, abs=0.05)
    assert shares_of_the_cores() == pytest.approx(shares, abs=0.02)
    uplink = next(link for peer, link in bed.network.adjacency[0] if peer == bed.node("agg0.0"))
    Faults(bed).cut(uplink)
    assert shares_of_the_cores()[:2] == pytest.approx([0, sum(shares[:2])], abs=0.02)


def test_a_balanced_plan_loads_the_links_as_predicted():
    (demands := SCRATCH / "demands.csv").write_text("1,9,3\n3,7,2\n4,6,2\n8,2,1\n")
    flags = ("--demands", demands, "--capacity=5", "--optimize", "--multipath")
    assert command("mtipfrr", "load", "grid:3", *flags, "-o", SCRATCH / "p.json").returncode == 0
    states = lab("load", "--plan", SCRATCH / "p.json", "--seconds=4")["states"]
    print(states)
    assert [own["offered"] for own in states] == pytest.approx(
        [own["predicted"] for own in states], rel=0.15
    )


def test_turning_it_on_a_drain_a_restart_and_turning_it_off_lose_nothing():
    bed = start("leafspine:3,3")

    def reload(**settings):
        bed.controller.settings.update(settings)
        bed.controller.write_settings()
        bed.controller.ask("reload")
        bed.wait_ready()
        return bed.switches[0].dpctl("dump-groups")

    with losing_nothing(bed, (0, 1), (2, 0), (3, 4), mbit=0.5):
        assert "type=select" in reload(multipath=True)
        for order in ("drain", "undrain"):
            bed.controller.ask(order, "s4")
            bed.wait_ready()
        bed.controller.restart()
        assert not any(switch["changes_sent"] for switch in bed.wait_ready()["switches"])
        assert "type=select" not in reload(multipath=False)
    assert_no_crash(bed)
