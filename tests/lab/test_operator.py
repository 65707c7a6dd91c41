"""What an operator does, on real Open vSwitch."""

import json
import os
import re
import shlex

import pytest

from mtipfrr.network._sources import read_network
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._system import run, wait_for
from mtipfrr_lab.testbed._testbed import installed_path
from support.commands import ROOT, command
from support.lab import assert_no_crash, boot, light_run, ping, start

pytestmark = pytest.mark.lab


def operator(*words):
    done = command("mtipfrr-controller", *words)
    assert done.returncode == 0, done.stderr
    return done.stdout


def contents(switch):
    text = switch.dpctl("dump-flows", "--no-stats") + switch.dpctl("dump-groups")
    return sorted(line.strip() for line in text.splitlines() if "actions=" in line)


def test_other_apps_rules_survive_our_start_a_failure_and_our_removal():
    bed = start("square")
    bed.start_afresh(first_table=10, vlan_ids="100-199")
    bed.controller.kill()
    for switch in bed.switches:
        switch.dpctl("add-group", "group_id=5,type=all,bucket=output:1")
        switch.dpctl("add-flow", "cookie=9,table=0,priority=0,actions=goto_table:10")
        switch.dpctl("add-flow", "cookie=9,table=10,priority=900,eth_type=0x9000,actions=group:5")
    theirs = list(map(contents, bed.switches))
    bed.controller.start()
    bed.wait_ready()
    Faults(bed).cut(0)
    bed.wait_ready()
    assert ping(bed.hosts[0], bed.hosts[1].IP())
    assert "dl_vlan=1" in bed.switches[0].dpctl("dump-flows", "table=14")
    assert "gone from 4 switches" in operator("remove-rules")
    assert list(map(contents, bed.switches)) == theirs


def test_names_weights_cabling_export_and_drain():
    described = SCRATCH / "plan.csv"
    described.write_text(
        "Oslo,Bodø,1\nBodø,Mo i Rana,1\nMo i Rana,Alta,5\nAlta,Oslo,1\nOslo,Mo i Rana,2"
    )
    bed = start("square", topology=described)
    assert ping(bed.hosts[0], bed.hosts[2].IP())
    bed.wait_ready()  # The first frames can arrive ahead of their rules.
    assert installed_path(bed, 0, 2)[0] == [0, 1, 2]
    assert "Oslo-Mo i Rana is in the topology file and was not found" in operator("status")

    (exported := SCRATCH / "found.csv").write_text(operator("export"))
    network = read_network(exported)
    weights = {network.link_name(i): link.weight for i, link in enumerate(network.links)}
    assert weights == {"Oslo-Bodø": 1, "Oslo-Alta": 1, "Bodø-Mo i Rana": 1, "Mo i Rana-Alta": 5}

    assert operator("drain", "Bodø") == "Bodø is drained\n"
    assert installed_path(bed, 0, 2)[0] == [0, 3, 2]
    operator("undrain", "Bodø")
    assert installed_path(bed, 0, 2)[0] == [0, 1, 2]


def test_a_dry_run_reports_and_leaves_nothing_and_ignored_ports_are_no_links():
    bed = boot("square", dry_run="true", lldp_interval=0.2, ignore_ports="1:2")
    bed.wait_until(lambda status: status["ready"] and len(status["links"]) == 3, "discovery")
    assert json.loads(operator("status", "--json"))["would_install"]["rules"] > 40
    assert "dry run: 4 switches, 3 links" in bed.controller.log()
    assert [len(contents(switch)) for switch in bed.switches] == [1] * 4
    bed.controller.kill()
    wait_for(lambda: not any(map(contents, bed.switches)), "the rule to expire", 10)


def test_the_controller_repairs_where_groups_are_not_used():
    flags = ("--set=no_groups=4", "--fail=4-3")
    assert light_run("square", *flags)["trials"][0]["recovered"]
    assert not light_run("square", *flags, "--controller-down", status=1)["trials"][0]["recovered"]


def test_a_full_table_is_logged_and_counts_as_unprotected():
    bed = start("square")
    switch = bed.switches[1]
    limit = "-- --id=@t create Flow_Table flow_limit=3 overflow_policy=refuse"
    switch.ovs("ovs-vsctl", *limit.split(), "--", "set", "Bridge", switch, "flow_tables=4=@t")
    bed.start_afresh()
    status = bed.wait_ready()
    assert not status["protected"]
    assert "s2 refused" in status["unprotected"][0]
    assert "TABLE_FULL" in bed.controller.log()
    assert ping(bed.hosts[1], bed.hosts[3].IP())
    switch.ovs("ovs-vsctl", "clear", "Bridge", switch, "flow_tables")
    bed.wait_until(lambda status: status["protected"], "the rules to be tried again")


def make_certificate(name, authority=None):
    key, certificate = SCRATCH / f"{name}.key", SCRATCH / f"{name}.pem"
    signer = ["-CA", authority[1], "-CAkey", authority[0]] if authority else []
    words = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"]
    run([*words, "-keyout", key, "-out", certificate, *signer])
    return key, certificate


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_openflow_over_tls_admits_signed_switches_only(framework):
    bed = boot("square", framework, bfd=300, ovsdb=6641)
    authority = make_certificate("authority")
    key, certificate = make_certificate("controller", authority)
    bed.controller.flags = [f"--ctl-privkey={key}", f"--ctl-cert={certificate}"]
    bed.controller.flags.append(f"--ca-certs={authority[1]}")
    bed.start_afresh()

    def secure(switch, credentials):
        address = switch.ovs("ovs-vsctl", "get-controller", switch).split(":")[1]
        switch.ovs("ovs-vsctl", "set-ssl", *credentials, authority[1])
        switch.ovs("ovs-appctl", "-t", "ovsdb-server", "ovsdb-server/add-remote", "pssl:6641")
        (line,) = re.findall('.*"ssl:.*', (ROOT / "docs/deployment.md").read_text())
        words = shlex.split(line.replace("br0", switch.name).replace("$CONTROLLER", address))
        switch.ovs(*words, "max_backoff=1000")
        assert "out-of-band" in switch.ovs("ovs-vsctl", "list", "Controller")

    signed = make_certificate("switch", authority)
    for switch in bed.switches[:3]:
        secure(switch, signed)
    secure(bed.switches[3], make_certificate("stranger"))
    wait_for(lambda: "certificate" in bed.controller.log().lower(), "a refusal", 20)
    status = bed.wait_until(lambda status: len(status["links"]) == 2, "three switches")
    assert len(status["switches"]) == 3

    secure(bed.switches[3], signed)
    assert bed.wait_ready()["protected"]
    bed.wait_until(
        lambda status: all(s["bfd_ports"] == 2 for s in status["switches"]), "BFD by TLS"
    )
    assert ping(bed.hosts[0], bed.hosts[2].IP())
    assert_no_crash(bed)


def test_another_user_may_not_use_the_admin_socket():
    bed = start("square")
    if not (child := os.fork()):
        os.setuid(4321)
        try:
            bed.controller.ask("remove-rules")
        except ValueError as error:
            os._exit(0 if "only root" in str(error) else 1)
        os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
    assert bed.wait_ready()["protected"]


def test_a_drain_that_meets_full_tables_says_so_and_fails():
    bed = start("grid:3")
    limit = "-- --id=@t create Flow_Table flow_limit=1 overflow_policy=refuse"
    for switch in bed.switches:
        switch.ovs("ovs-vsctl", *limit.split(), "--", "set", "Bridge", switch, "flow_tables=4=@t")
    done = command("mtipfrr-controller", "drain", "s5")
    assert done.returncode == 1
    assert "switches refused rules" in done.stderr
