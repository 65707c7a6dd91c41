"""Settings, the topology file, dry runs, drains and removing the rules."""

import re

import pytest

from mtipfrr._errors import InputError
from mtipfrr.control import _events as ev
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import MODES, Settings, parse_settings
from mtipfrr.dataplane._rules import vlan_id_in
from mtipfrr.network._graph import Link, Network
from mtipfrr.network._sources import read_network
from mtipfrr_app._startup import assignments_in
from support.graphs import network_of, ring
from support.simulation import Simulation, Streams

each_mode = pytest.mark.parametrize("mode", MODES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_are_read_from_their_section_alone(tmp_path, encoding):
    text = (
        "[DEFAULT]\r\nverbose = 1\r\n\r\n[mtipfrr]\r\nmode: restore  # why\r\nvlan-ids = 10-99\r\n"
    )
    text += "ignore_ports = 1:2,\r\n  0x10:3\r\n[other]\r\nmode = x\r\n"
    (path := tmp_path / "ryu.conf").write_bytes(text.encode(encoding))
    expected = Settings(mode="restore", vlan_ids=range(10, 100), ignore_ports={(1, 2), (16, 3)})
    assert parse_settings(assignments_in(str(path))) == expected


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mdoe = protect", "no setting 'mdoe'; did you mean mode?"),
        ("mode = fast", "mode = 'fast': choose from"),
        ("scheme = nothing", "scheme = 'nothing'"),
        ("vlan_ids = 4090-4095", "vlan_ids = '4090-4095'"),
        ("first_table = 250", "first_table = '250'"),
        ("lldp_interval = nan", "lldp_interval = 'nan'"),
        ("ignore_ports = 3", "expected SWITCH:PORT"),
        ("dry_run = perhaps", "expected true or false"),
    ],
)
def test_a_bad_setting_is_named_with_its_file_and_line(tmp_path, line, message):
    (path := tmp_path / "ryu.conf").write_text(f"[mtipfrr]\nseed = 1\n{line}\n")
    with pytest.raises(InputError, match=f"ryu.conf:3: .*{re.escape(message)}"):
        parse_settings(assignments_in(str(path)))


@each_mode
def test_names_and_weights_come_from_the_file_and_differences_are_reported(mode):
    links = (Link(0, 1, 9), Link(1, 2), Link(2, 3), Link(1, 3, 5), Link(0, 2))
    described = Network(("Oslo", "Bergen", "Bodø", "Molde"), links)
    cabled = network_of((0, 1), (1, 2), (2, 3), (3, 0), (0, 2))
    sim = Simulation(cabled, mode=mode, inventory=Inventory(described)).introduce_hosts()
    assert sim.path(sim.hosts[0], sim.hosts[1]) == [1, 3, 2]
    sim.run_for(3)
    differences = [
        "link Bergen-Molde is in the topology file and was not found",
        "link Oslo-Molde was found and is not in the topology file",
    ]
    assert sim.warnings == sim.status()["cabling"] == differences


def test_names_map_to_datapath_ids_by_number_place_or_setting():
    numbered = Network(("s7", "s3"), (Link(0, 1),))
    assert [Inventory(numbered).name(dpid) for dpid in (7, 3, 1)] == ["s7", "s3", "dpid:1"]
    assert Inventory(read_network("sprintus")).name(1) == "0"
    assert Inventory(numbered, [("s7", 99)]).name(99) == "s7"
    with pytest.raises(InputError, match="both have id 3"):
        Inventory(numbered, [("s7", 3)])


def test_an_ignored_port_is_neither_probed_nor_learned_from_nor_flooded_to():
    sim = Simulation(ring(3), ignore_ports="1:1").introduce_hosts()
    assert sim.hosts[0].inbox == []
    assert len(sim.status()["hosts"]) == 2


def test_a_dry_run_installs_one_rule_and_predicts_the_rest():
    dry = Simulation(read_network("barbell"), dry_run=True)
    status = dry.settle()
    assert all(len(switch.entries) == 1 for switch in dry.switches.values())
    assert (status["coverage"], status["protected"]) == (1, False)
    real = Simulation(read_network("barbell"), host_ports=",".join(f"{n}:1" for n in dry.switches))
    real.settle()
    keys = [key for switch in real.switches.values() for key in switch.entries]
    groups = sum(isinstance(key, int) for key in keys)
    assert status["would_install"]["groups"] == groups
    host_ports = 3 * len(real.hosts)  # Each has a rule to admit, to flood and to deliver.
    assert status["would_install"]["rules"] == len(keys) - groups - host_ports


def test_tables_groups_and_vlan_ids_stay_in_their_ranges():
    def prepare(sim):
        for switch in sim.switches.values():
            switch.first_table = 10  # as if another app's table 0 passed everything on

    sim = Simulation(ring(4), prepare=prepare, first_table=10, first_group=50, vlan_ids="100-119")
    assert sim.introduce_hosts().unreachable() == []
    keys = [key for switch in sim.switches.values() for key in switch.entries]
    rules = [key for key in keys if not isinstance(key, int)]
    assert {key.table for key in rules} == set(range(10, 15))
    assert set(map(vlan_id_in, rules)) <= {0, *range(100, 120)}
    assert all(50 <= key < 50 + 2**17 for key in keys if isinstance(key, int))


@each_mode
@pytest.mark.parametrize("name", ["s2", "s2-s1", "s1:2"])
def test_a_drain_loses_nothing_and_outlives_the_controller(mode, name):
    sim = Simulation(ring(5), mode=mode).introduce_hosts()
    ends = sim.hosts[0], sim.hosts[2]
    with Streams(sim) as streams:
        sim.handle(ev.Drain(name, True))
        assert sim.settle()["drained_in_use"] == []
        sim.kill_controller()
        sim.start_controller()
        sim.settle()
    assert streams.lost == 0
    assert sim.path(*ends) == [1, 5, 4, 3]
    sim.handle(ev.Drain(name, False))
    assert sim.settle()["drained"] == []
    assert sim.path(*ends) == [1, 2, 3]


@pytest.mark.parametrize("name", ["s3-s4", "s3"])
def test_a_drain_with_no_way_round_is_reported_and_cuts_nobody_off(name):
    sim = Simulation(read_network("barbell")).introduce_hosts()
    sim.handle(ev.Drain(name, True))
    assert sim.settle()["drained_in_use"] == [name]
    assert sim.unreachable() == []
    with pytest.raises(InputError, match="'s9' is not a known switch"):
        sim.handle(ev.Drain("s9", True))


@each_mode
def test_removed_rules_stay_removed(mode):
    sim = Simulation(ring(4), mode=mode).introduce_hosts()
    sim.disconnect(1)
    sim.handle(ev.RemoveRules())
    sim.cut(0)
    sim.connect(1)
    sim.run_for(5)
    assert not any(switch.entries for switch in sim.switches.values())
