"""Lossy links, and ports that are set against their hosts, on real Open vSwitch."""

import pytest

from support.lab import assert_all_talk, light_run, ping, problems, start

pytestmark = pytest.mark.lab


def test_traffic_leaves_a_lossy_link_and_returns_without_loss():
    flags = ("--fault=lossy:30", "--fail=4-3", "--set=max_loss=5%")
    (trial,) = light_run("square", *flags)["trials"]
    assert trial["lost"] > 0 and trial["lost_on_return"] == 0
    assert trial["path_replanned"] != trial["path_before"]


def test_ports_that_drop_or_bypass_are_named():
    bed = start("square", ovsdb=6640)
    switch, (host, other) = bed.switches[0], bed.hosts[:2]
    assert_all_talk(bed)
    for flag in ("forward", "receive"):
        switch.dpctl("mod-port", "1", f"no-{flag}")
        status = bed.wait_until(lambda status: status["condition"] == "outage", "the outage", 10)
        assert f"no-{flag}" in status["condition_reason"] and not ping(other, host.IP(), within=1)
        switch.dpctl("mod-port", "1", flag)
        bed.wait_until(lambda status: status["condition"] == "ok", "its end", 10)

    switch.cmd(f"ip address add 10.0.0.99/8 dev {switch}; ip link set {switch} up")
    assert not ping(switch, other.IP(), within=2)
    assert "port LOCAL" in problems(bed.controller.status(), "unserved host")

    switch.ovs("ovs-vsctl", "set", "Port", switch.intfs[1], "tag=30")
    bed.controller.restart()
    bed.wait_until(lambda status: "port 1 has tag=30" in problems(status, "VLAN"), "the tag", 20)
