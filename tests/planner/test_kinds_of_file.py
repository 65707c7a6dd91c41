"""Files from other tools, which are easily taken for another network than they describe."""

import contextlib
import gzip
import json
import random

import networkx as nx
import pytest

import mtipfrr
from mtipfrr._errors import InputError
from mtipfrr._text import read_text
from mtipfrr.control._inventory import Inventory
from mtipfrr.network._sources import read_network
from mtipfrr.network.formats._draft import ReadOptions
from support.commands import ROOT

CASES = ROOT / "tests/planner/cases"
RING = [(1, 2), (2, 3), (3, 4), (4, 1)]
COSTS = [10, 20, 30, 40]


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (path := tmp_path / "net").write_text(text)
        return read_network(path, load.notes.append, ReadOptions(**options))

    load.notes = []
    return load


def ring(row, head=""):
    return head + "".join(row.format(a=a, b=b) + "\n" for a, b in RING)


def check_ring(network, weight=(1, 1, 1, 1), **others):
    assert len(network.nodes) == 4
    assert [{link.a + 1, link.b + 1} for link in network.links] == list(map(set, RING))
    for name, values in {"weight": weight, **others}.items():
        assert [getattr(link, name) for link in network.links] == pytest.approx(list(values))


@pytest.mark.parametrize(
    ("name", "first", "values"),
    [
        ("ryu_rest_links.json", "0000000000000001", {}),
        ("onos_links.json", "of:0000000000000001", {}),
        ("p4_topology.json", "s1", {}),
        ("ring.clab.yml", "r1", {}),
        ("miniedit.mn", "s1", {"capacity": [10] * 4, "delay": [5] * 4}),
        ("ring.net", "A", {"weight": COSTS}),
        ("yed_costs.graphml", "A", {"weight": COSTS}),
        ("aligned.txt", "Amsterdam", {"weight": COSTS}),
        ("speeds.csv", "A", {"capacity": [1e11, 1e10] * 2}),
        (
            "failure_column.txt",
            "1",
            {
                "capacity": [5000, 5000, 2500, 5000],
                "failure_probability": [0.004, 0.001, 0.002, 0.004],
            },
        ),
        ("free_bandwidth.csv", "1", {"capacity": [None] * 4}),
    ],
)
def test_each_tool_gives_the_ring(name, first, values, load):
    network = read_network(CASES / name, lambda _: None)
    check_ring(network, **values)
    assert network.nodes[0] == first
    text = (CASES / name).read_text()
    for length in range(0, len(text), 7):
        with contextlib.suppress(InputError):  # and no other error
            load(text[:length])


def test_a_measurement_is_the_weight_only_on_request(load):
    text = (CASES / "free_bandwidth.csv").read_text()
    load(text)
    assert "--weight can pick free_bw" in load.notes[0]
    check_ring(load(text, weight="free_bw"), [900, 40, 850, 610])


def test_a_mininet_topology_is_named_and_not_run(run, tmp_path):
    code = (CASES / "named_topo.py").read_text()
    (path := tmp_path / "topo.py").write_text(f"{code}\nopen({str(tmp_path / 'ran')!r}, 'w')\n")
    assert "a Mininet topology in Python; only --custom runs it" in run("info", path, status=2)
    assert not (tmp_path / "ran").exists()


def test_custom_runs_a_mininet_topology_and_weighs_by_its_delays(run):
    custom = ("--custom", CASES / "named_topo.py")
    plan = json.loads(run("plan", *custom, "--topo=campus", "--weight=delay", "--json"))
    assert sorted(link["weight"] for link in plan["links"]) == [2, 3, 10, 10]
    assert json.loads(run("info", *custom, "--json"))["with_capacity"] == 4
    assert "s7" in run("verify", *custom, "--fail=s1-s2", "--src=s1", "--dst=s2")
    assert "one of its topos: campus" in run("info", *custom, "--topo=ring", status=2)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("self.addLink(self.addSwitch('s1'), self.addSwitch('s2'), bw=1 / 0)", "topo.py:4: Zero"),
        ("self.addSwitch('s1')", "holds no links"),
        ("exit(1)", "it exits"),
    ],
)
def test_a_broken_mininet_topology_is_blamed(run, tmp_path, body, message):
    code = f"from mininet.topo import Topo\nclass T(Topo):\n  def build(self, n):\n    {body}\n"
    (path := tmp_path / "topo.py").write_text(code)
    assert message in run("info", "--custom", path, "--topo=T,n=3", status=2)


def on_ring(**options):
    return read_network(CASES / "ring.txt", print, ReadOptions(**options))


def test_a_pasted_space_makes_no_second_group():
    (group,) = on_ring(groups=str(CASES / "pasted.groups")).groups
    assert (group.name, len(group.links)) == ("north duct", 3)


def test_a_matrix_of_demands_on_one_line(tmp_path):
    demands = on_ring(demands=str(CASES / "one_line.demands")).demands
    assert (len(demands), sum(rate for *_, rate in demands), demands[3]) == (12, 78, (1, 0, 4))
    (series := tmp_path / "series").write_text((CASES / "one_line.demands").read_text() * 4)
    with pytest.raises(InputError, match="4 matrices, one on each line"):
        on_ring(demands=str(series))
    with pytest.raises(InputError, match="4 matrices, one on each line, with 5 values a pair"):
        mtipfrr.load("ring:3", demands=CASES / "matrix-series-five-values.txt")


def test_a_few_demands_are_not_taken_for_numbered_rows(tmp_path):
    (path := tmp_path / "demands").write_text("1 4 5\n2 5 4\n3 6 1")
    assert mtipfrr.load("ring:6", demands=path).demands == ((0, 3, 5), (1, 4, 4), (2, 5, 1))


def test_sndlibs_demands_as_xml_and_as_text(tmp_path):
    (text := tmp_path / "demands").write_text(
        "?SNDlib native format\nNODES (\n A\n B\n C\n D\n)\nLINKS (\n)\nDEMANDS (\n"
        " A_C ( A C ) 1 3.5 UNLIMITED\n B_D ( B D ) 1 1.5 UNLIMITED\n)\n"
    )
    for path in (CASES / "sndlib_demands.xml", text):
        assert on_ring(demands=str(path)).demands == ((0, 2, 3.5), (1, 3, 1.5))
        with pytest.raises(InputError, match="give it to --demands"):
            read_network(path)


def listed(link):
    return json.dumps([link(f"s{a}", f"s{b}") for a, b in RING])


PORTS_AS_NODES = "".join(f'node [ id {n}{p} label "s{n}-eth{p}" ]' for n, _ in RING for p in (1, 2))


@pytest.mark.parametrize(
    "text",
    [
        ring("s{a}-eth1 s{b}-eth2"),
        ring("s{a}:1,s{b}:2") + ring("s{b}:2,s{a}:1"),
        ring("s{a}:Gi0/0/1 s{b}:ge-0/0/2"),
        ring("s{a}.1 s{b}.2"),
        ring("s{a}(1) s{b}(2)"),
        ring("s{a}-eth1 s{b}"),
        ring("s{a} 1 s{b} 2"),
        ring("s{a},eth1,s{b},eth2"),
        ring("s{a},1,s{b},2", "src_switch,src_port,dst_switch,dst_port\n"),
        ring("s{a},1,s{b},2", "Switch,Port,Switch,Port\n"),
        ring("7,s{a},Gi1,s{b},Gi2", "ID,Device,Interface,Peer,Peer Interface\n"),
        ring("s{a},1,s{b},2", "switch1,port1,switch2,port2\n"),
        ring("3,1,s{a},2,s{b}", "load,port1,switch1,port2,switch2\n"),
        ring("s{a}:east s{b}:west"),
        ring("s{a},port1,s{b},port2"),
        ring("s{a},s{b},3,2", "switch1,switch2,port1,port2\n"),
        "graph {" + ring('"s{a}:1" -- "s{b}:2"') + "}",
        f"graph [ {PORTS_AS_NODES}" + ring("edge [ source {a}1 target {b}2 ]") + "]",
        listed(lambda a, b: [[a, 1], [b, 2]]),
        listed(lambda a, b: [a, 1, b, 2]),
        listed(lambda a, b: {"src-switch": a, "src-port": 1, "dst-switch": b, "dst-port": 2}),
        listed(lambda a, b: {"endpoints": [{"node": a, "interface": "e1"}, {"node": b}]}),
        ring("  - {{from: 's{a}/1', to: 's{b}/2'}}", "nodes: [s1, s2, s3, s4]\nlinks:\n"),
    ],
    ids=lambda text: text[:24],
)
def test_an_end_with_a_port_is_its_switch(text, load):
    check_ring(network := load(text))
    assert network.nodes == ("s1", "s2", "s3", "s4")


def test_ports_in_a_networkx_graph():
    graph = nx.Graph(((f"s{a}", 1), (f"s{b}", 2)) for a, b in RING)
    with pytest.warns(UserWarning, match="for ports"):
        check_ring(mtipfrr.load(graph))
    assert len(mtipfrr.load(nx.grid_2d_graph(3, 3)).nodes) == 9


@pytest.mark.parametrize(
    "text",
    [
        ring("pop-{a} pop-{b}"),
        ring("openflow:{a} openflow:{b}"),
        ring("10.0.0.{a} 10.0.0.{b}"),
        ring("core-eth{a} core-eth{b}"),
        "hub pop-1\nhub pop-2\nhub pop-3",
        "of:1 of:2\nof:3 of:4",
    ],
)
def test_a_switch_may_have_a_name_like_a_port(text, load):
    assert set(load(text).nodes) == set(text.split())


def test_ports_tell_a_second_cable_from_the_way_back(load):
    assert len(load("a:1 b:1\nb:2 a:2\nb:1 a:1").links) == 2
    one_way_missing = json.loads((CASES / "ryu_rest_links.json").read_text())[:-1]
    check_ring(load(json.dumps(one_way_missing)))


@pytest.mark.parametrize(
    "heading",
    [
        *("p_fail", "FailureProb", "availability", "link_speed", "Capacity_Mbps", "Link (Gbit/s)"),
        *("outport", "in_port", "pkloss", "loss rate", "load", "Utilisation (%)", "traffic"),
    ],
)
def test_what_is_no_length_is_no_weight(heading, load):
    check_ring(load(ring("{a},{b},0.5", f"from,to,{heading}\n")))
    check_ring(load(ring("{a},{b},0.5,7", f"from,to,{heading},km\n")), [7] * 4)


@pytest.mark.parametrize(
    ("heading", "cell", "weight", "delay"),
    [
        ("delay (us)", "300", 300, 0.3),
        ("latency_ms", "3", 3, 3),
        ("distance", "400", 400, 2),
        ("transport_cost", "3", 3, None),
        ("Länge", "3", 3, None),
    ],
)
def test_lengths_and_delays_are_weights(heading, cell, weight, delay, load):
    network = load(ring("{a},{b}," + cell, f"from,to,{heading}\n"))
    check_ring(network, [weight] * 4, delay=[delay] * 4)


def test_units_count_in_cells_and_in_headings(load):
    text = ring("{a},{b},0.5,250us,10G", "from,to,probability (%),delay,speed\n")
    values = {"failure_probability": [0.005] * 4, "capacity": [1e10] * 4}
    check_ring(load(text, weight="delay"), [0.25] * 4, **values)


def test_networkx_writes_attributes_as_a_dictionary(load):
    check_ring(load(ring("{a} {b} {{'cost': 7, 'bw': 10}}")), [7] * 4, capacity=[10] * 4)


@pytest.mark.parametrize("head", ["Links:\n", "Name: ring of four\n", "nodes\n1\n2\n3\n4\nlinks\n"])
def test_a_title_does_not_make_a_table_foreign(head, load):
    check_ring(load(ring("  {a} {b} 7", head)), [7] * 4)


def test_a_blank_cell_between_tabs_stays_blank(load):
    network = load("from\tto\tweight\tcapacity\n1\t2\t\t10\n2\t3\t5\n")
    assert [(link.weight, link.capacity) for link in network.links] == [(1, 10), (5, None)]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dps:\n  s1:\n    dp_id: 1\n  s2:\n    dp_id: 2\n", "is YAML, but has no list"),
        ("A: B\nB: C\n", "is YAML"),
        ("links:\n  - [a, b]\n - [b, c]\n  - [c, a]", "net:3: this is not valid YAML"),
        (BOMB + "links:\n  - [*a60, b]", "names no switch"),
        ("import networkx\nG = networkx.Graph()\n", "net:1: this is Python"),
        ("def build(n) -> None:\n    pass\n", "this is Python"),
        ("[switches]\ns1: _\n[links]\ns1:s2 bw=1\n", "INI or TOML"),
        ("set ns [new Simulator]\n$ns duplex-link $a $b 1Mb 2ms DropTail", "net:2: .*ns-2"),
        ("graph LR\nA --> B\n", "Mermaid"),
        ("p edge 3 2\ne 1 2\ne 2 3\n", "DIMACS"),
        ("1 A\n2 B\n#\n1 2\n", "Trivial Graph Format"),
        ("s1-eth1<->s2-eth1 (OK OK)\n", "Mininet's net or links"),
        ("<gexf><graph/></gexf>", "XML with <gexf>"),
        ("*Vertices 2\n*Matrix\n0 1\n1 0", r"net:2: Pajek's \*Matrix"),
        ("1 - 2\n2 - 3\n", "net:1: this is no table"),
        ("link(a, b).\nlink(b, c).\n", "net:1: this is no table"),
        ("ab cd\nef\0 gh", "not a text file"),
        ("A 2\nB {}\nC {}\nB 0\nC 0", "multiline adjacency list"),
        ("switch1,port1,switch2,port2,delay (ms)", "holds no links"),
        ("one\ntwo\nthree\nfour\nfive\nsix\na b\n", "first 6 lines do not fit"),
    ],
    ids=lambda value: value[:20],
)
def test_text_that_is_no_table_is_refused_by_name(text, message, load):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("name", "switches", "weights", "capacities"),
    [
        ("netbox-import.csv", "core1 core2 dist1 dist2", [1] * 5, []),
        ("netbox-ui-export.csv", "core1 core2 dist1 dist2", [1] * 5, []),
        ("comment-header.txt", "a b c d", [1] * 5, [10, 100, 100, 1000, 1000]),
        ("link-id-first.csv", "Barn Kiln Mill Quay", [2, 3, 4, 5], []),
        ("rocketfuel-tabs.txt", "1 2 3", [1] * 3, []),
    ],
)
def test_exports_of_inventories_need_no_flag(name, switches, weights, capacities):
    network = read_network(CASES / name, print)
    assert sorted(network.nodes) == switches.split()
    assert sorted(link.weight for link in network.links) == weights
    assert sorted(link.capacity for link in network.links if link.capacity) == capacities


def test_two_cables_that_an_inventory_lists_from_opposite_ends_stay_two(load):
    text = (CASES / "netbox-ui-export.csv").read_text() + "16,,Ethernet8,Ethernet9,core2,core1"
    assert len(load(text).links) == 6


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("inet.txt", ":1: this counts 4 switches and 5 links, but 9 rows follow"),
        ("ndnsim.txt", ":3: this is ndnSIM's or Abilene's format"),
        ("abilene-style.txt", ":2: this is ndnSIM's or Abilene's format"),
        ("space-in-cell.txt", ":1: .*quote names with spaces"),
        ("space-in-unit.txt", ":2: write 10Mbps"),
    ],
)
def test_a_table_with_more_than_links_in_it_is_refused_at_the_line_at_fault(name, message):
    with pytest.raises(InputError, match=message):
        read_network(CASES / name)


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        (ring("C-{a}{b},s{a},s{b}", "Kabel,Von,Nach\n"), "von,Nach"),
        (ring("s{a},copper,s{b},fibre", "Von,Art 1,Nach,Art 2\n"), "Von,Nach"),
        (ring("C-{a}{b} s{a} s{b}"), "2,3"),
        (ring("10{a} {a} {b}"), "2,3"),
        (ring("{b},{a},{b}", "id,x,y\n"), "x,y"),
        (ring("s{a} s{b} s{a}"), "1,2"),
    ],
    ids=lambda text: text[:20],
)
def test_where_other_columns_could_be_the_ends_the_user_is_asked(text, ends, load):
    with pytest.raises(InputError, match=r"net:1: which two columns.* 3 '.*--ends A,B"):
        load(text)
    check_ring(load(text, ends=ends, weight="hops"))
    for wrong in ("1", "2,2", "1,9", "from,nowhere"):
        with pytest.raises(InputError, match="which two columns"):
            load(text, ends=wrong)


@pytest.mark.parametrize(
    "comment",
    ["% from, to, bw (Mbps)", "# Columns: <src> <dst> <capacity>", "# x\n#s\td\tspeed\n# y"],
)
def test_a_header_may_be_a_comment(comment, load):
    check_ring(load(ring("{a} {b} 7", f"{comment}\n")), capacity=[7] * 4)


@pytest.mark.parametrize("comment", ["# from a to b", "# links of ours", "# source: a survey"])
def test_prose_is_no_header(comment, load):
    check_ring(load(ring("{a} {b} 7 1"[: 4 * comment.count(" ") - 1], f"{comment}\n")), [7] * 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ring("s{a},s{b},7", "s1,s3,7\nfrom,to,km\n"), "net:1: this may be a link"),
        (ring("s{a},s{b},7", "s1 s3 7\n"), "net:1: expected two names"),
        (ring("s{a} s{b} 10 Gbps"), "net:1: write 10Gbps"),
        (ring("{a} {b} 7", "# src dst link speed\n"), "net:1: this comment heads 4 columns"),
        (ring("{a} {b} 7", "# src dst bw as of May, roughly\n"), "net:1: this comment heads"),
        (ring("{a} {b} 7", "9 20\n"), "net:1: this counts 9 switches"),
    ],
    ids=lambda value: value[:20],
)
def test_no_row_or_column_is_passed_over(text, message, load):
    with pytest.raises(InputError, match=message):
        load(text)


def test_a_link_at_the_top_is_kept_though_its_switches_are_in_no_other(load):
    assert len(load(ring("s{a} s{b} 7 fibre", "x y 3 copper\n")).links) == 5


def test_p4_gives_a_latency_and_a_bandwidth(load):
    links = [[f"s{a}-p1", f"s{b}-p2", "2ms" if a % 2 else 2, 10] for a, b in RING]
    switches = {f"s{a}": {} for a, _ in RING}
    text = json.dumps({"hosts": {}, "switches": switches, "links": links})
    check_ring(load(text), delay=[2] * 4, capacity=[10] * 4)


@pytest.mark.parametrize("form", ["{:016x}", "of:{:016x}", "0x{:x}"])
def test_the_datapath_ids_of_a_dump_are_hexadecimal(form, load):
    dpids = [0xB, 0x10, 0x1E10, 0x2]
    ends = [{"dpid": form.format(dpid)} for dpid in dpids]
    links = [{"src": ends[place - 1], "dst": end} for place, end in enumerate(ends)]
    as_table = "\n".join(f"{own['src']['dpid']},{own['dst']['dpid']}" for own in links)
    for text in (json.dumps(links), as_table):
        inventory = Inventory(load(text))
        assert list(map(inventory.name, dpids)) == list(map(form.format, dpids))


def test_dot_that_is_cut_short_anywhere_is_refused(load):
    text = 'graph { a [label="A"]; a -- b [weight=3] }'
    for length in range(8, len(text), 3):
        with pytest.raises(InputError, match="not valid DOT"):
            load(text[:length])


def test_a_packed_file_is_named(tmp_path):
    (path := tmp_path / "net").write_bytes(gzip.compress(b"a b"))
    with pytest.raises(InputError, match="compressed by gzip"):
        read_network(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_no_name_is_garbled(encoding, tmp_path):
    names = ["Bodø", "Zürich", "São_Paulo", "Besançon", "Ísafjörður", "Œuvre", "€", "é", "ß", "s1"]
    names += [] if encoding == "cp1252" else ["Łódź", "İzmir", "Москва", "東京"]
    rng, path = random.Random(0), tmp_path / "net"
    for _ in range(300):
        rows = ([*rng.sample(names, 2), "7"] for _ in range(rng.choice((1, 2, 9))))
        text = "\n".join(map(rng.choice(" ,;\t|").join, rows))
        text = f"# names\n{text}" if encoding.endswith("e") else text
        path.write_bytes(text.encode(encoding))
        assert read_text(path) == text
