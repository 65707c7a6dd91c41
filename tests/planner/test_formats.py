import re

import pytest

from mtipfrr._errors import InputError
from mtipfrr._text import MAX_FILE_BYTES
from mtipfrr.network._families import MODELS
from mtipfrr.network._generate import generate
from mtipfrr.network._graph import Link
from mtipfrr.network._sources import known_names, read_network
from mtipfrr.network.formats._draft import ReadOptions
from support.commands import SAMPLES

# One network in each format: P at (1, 2), Q and R; P-Q weighs 2 and carries 10, and Q-R weighs 3.
FILES = {
    "gml": """Creator "someone" graph [ node [ id 0 label "P" Longitude 1 Latitude 2 ]
        node [ id 1 label "Q" ] node [ id 7 label "&#82;" ] # a comment
        edge [ source 0 target 1 weight 2 LinkSpeedRaw 10.0 ]
        edge [ source 1 target 7 weight 3 ] ]""",
    "graphml": """
        <?xml version="1.0"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns">
        <key id="w" for="edge" attr.name="weight"><default>3</default></key>
        <key id="c" for="edge" attr.name="capacity"/>
        <key id="x" for="node"/><key id="y" for="node"/>
        <graph><node id="P"><data key="x">1</data><data key="y">2</data></node><node id="Q"/>
        <node id="R"/><edge source="P" target="Q">
        <data key="w">2</data><data key="c">10</data></edge>
        <edge source="Q" target="R"/></graph></graphml>""",
    "json": """{"directed": true,
        "nodes": [{"name": "P", "pos": [1, 2]}, {"name": "Q"}, {"name": "R"}],
        "links": [{"source": 0, "target": 1, "weight": 2, "capacity": 10},
        {"source": 1, "target": 0, "weight": 2}, {"source": "Q", "target": "R", "weight": "3"}]}""",
    "dot": """// a comment
        graph "my net" { P [pos="1,2!"]; edge [weight=3]; P:e -- "Q" [weight=2, capacity=10];
        subgraph cluster { Q -- {R} } h [type=host]; h -- R }""",
    "repetita": """NODES 3\nlabel x y\nP 1 2\nQ 0 0\nR 0 0\n\nEDGES 3
        label src dest weight bw delay
        e 0 1 2 10 5\ne 1 0 2 10 5\ne 1 2 3 0 5""",
    "sndlib": """?SNDlib native format\nNODES (\n P ( 1 2 )\n Q\n R\n)
LINKS (
        L1 ( P Q ) 10 0 2 0 ( 5 6 )\n L2 ( Q R ) 0 0 3 0 ( )\n)\nDEMANDS (
        D ( P R ) 1 4.5 UNLIMITED\n)""",
    "sndlib xml": """<network><networkStructure><nodes><node id="P"><coordinates><x>1</x><y>2</y>
        </coordinates></node><node id="Q"/><node id="R"/></nodes><links><link><source>P</source>
        <target>Q</target><routingCost>2</routingCost><preInstalledModule><capacity>10</capacity>
        </preInstalledModule></link><link><source>Q</source><target>R</target>
        <routingCost>3</routingCost></link></links></networkStructure><demands><demand>
        <source>P</source><target>R</target><demandValue>4.5</demandValue>
        </demand>
        </demands></network>""",
    "brite": """Topology: ( 3 Nodes, 2 Edges )\nNodes: ( 3 )\nP 1 2 1 1\nQ 0 0 2 2\nR 0 0 1 1
        Edges: ( 2 )\n0 P Q 2 0.1 10\n1 Q R 3 0.1 0""",
}
WEIGHTS = {"sndlib": "routing_cost", "sndlib xml": "routing_cost", "brite": "length"}


def load(tmp_path, text, encoding="utf-8", **options):
    (path := tmp_path / "net").write_bytes(text.encode(encoding))
    return read_network(path, lambda _: None, ReadOptions(**options))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", FILES)
def test_each_format_keeps_names_weights_capacities_positions_and_demands(tmp_path, kind, encoding):
    network = load(tmp_path, FILES[kind].replace("\n", "\r\n"), encoding, weight=WEIGHTS.get(kind))
    assert network.nodes == ("P", "Q", "R")
    assert network.links == (Link(0, 1, 2, 10), Link(1, 2, 3))
    assert network.positions[0] == (1, 2)
    assert network.demands == (((0, 2, 4.5),) if "sndlib" in kind else ())


@pytest.mark.parametrize("kind", FILES)
def test_a_file_that_is_cut_short_anywhere_raises_no_other_error(tmp_path, kind):
    refused = 0
    for length in range(0, len(FILES[kind]), 3):
        try:
            load(tmp_path, FILES[kind][:length])
        except InputError as error:
            refused += str(error).startswith(str(tmp_path / "net"))
    assert refused > len(FILES[kind]) // 6


def test_rocketfuels_three_kinds_of_file(tmp_path):
    cities = load(tmp_path, "1:Ann Arbor, MI -> 1:Reno, NV 2.5\n1:Reno, NV -> 1:Ann Arbor, MI 2.5")
    assert (cities.nodes, cities.links) == (("1:Ann Arbor, MI", "1:Reno, NV"), (Link(0, 1, 2.5),))
    assert load(tmp_path, "Reno,+NV1 Troy,+NY2 4\nTroy,+NY2 Reno,+NV1 4").nodes[1] == "Troy,+NY2"
    routers = load(
        tmp_path, "1 @Reno,+NV + bb (1) &1 -> <2> {-9} =a r0\n2 @Troy (1) -> <1> =b r0\n-9 =c r1"
    )
    assert routers.links == (Link(0, 1),)


def test_repeated_labels_never_merge_nodes_and_parallel_links_stay(tmp_path):
    nodes = "".join(f'node [ id {n} label "{label}" ]' for n, label in enumerate(["X", "X", "X#0"]))
    edges = "".join(f"edge [ source {a} target {b} ]" for a, b in ((0, 1), (1, 0), (1, 2)))
    network = load(tmp_path, f"graph [ {nodes} {edges} ]")
    assert (network.nodes, len(network.links)) == (("X#0#0", "X#1", "X#0"), 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<?xml version="1.0"?>\n<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "net:2: XML entities"),
        ('<!DOCTYPE g [<!ENTITY a SYSTEM "other">]><graphml>&a;</graphml>', "net:1: XML entities"),
        ("<html></html>", "neither GraphML nor"),
        ("graph [\n node [ id 1 ]\n edge [ source 1 target 2 ]\n]", "net:3: a link names '2'"),
        ("graph [ node [ id 1 ]\n node [ id 1 ] ]", "net:2: two nodes have the id"),
        ('{"nodes": [1, 2],\n "links": [,]}', "net:2: this is not valid JSON"),
        ('{"links": [{"source": 1, "target": 2, "weight": 0}]}', "must be positive"),
        ("[" * 100_000, "nested too deeply"),
        ("graph {\n a -- b\n a -- ; }", "not valid DOT"),
        ("DEMANDS 1\nlabel src dest bw\nd 0 1 5", "give it to --demands"),
        ("\n".join(f"{n} {n + 1}" for n in range(5001)), "the limit is 5000 switches"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_a_huge_file_is_refused(tmp_path):
    with (path := tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 32 MB"):
        read_network(path)


def test_core_keeps_the_largest_block_with_its_weights():
    core = read_network("barbell", options=ReadOptions(core=True))
    assert (core.nodes, [link.weight for link in core.links]) == (("D", "E", "F"), [1, 1, 1, 3])


@pytest.mark.parametrize(
    ("name", "counts"), [("ring:5", (5, 5)), ("grid:3", (9, 12)), ("fattree:4", (20, 32))]
)
def test_families(name, counts):
    network = read_network(name)
    assert (len(network.nodes), len(network.links)) == counts


def test_every_listed_network_loads():
    assert sum(bool(read_network(name, lambda _: None).links) for name in known_names()) > 200


def test_the_sample_files_have_their_listed_counts():
    if not SAMPLES.is_dir():
        pytest.skip("the sample files are not here")
    rows = re.findall(r"^\| (\S+) \| (\d+) \| (\d+) \|", (SAMPLES / "README.md").read_text(), re.M)
    expected = {name: (int(nodes), int(links)) for name, nodes, links in rows}
    expected["yates_abilene.dot"] = (12, 15)  # without its hosts
    networks = {name: read_network(SAMPLES / name, lambda _: None) for name in expected}
    assert {name: (len(n.nodes), len(n.links)) for name, n in networks.items()} == expected
    options = ReadOptions(demands=str(SAMPLES / "repetita_Geant2012.0000.demands"))
    assert len(read_network(SAMPLES / "repetita_Geant2012.graph", options=options).demands) == 1560


@pytest.mark.parametrize("model", MODELS)
def test_generated_networks_are_seeded_and_have_about_m_links_for_each_node(model):
    network = generate(model, 200, 3, seed=1)
    assert network == generate(model, 200, 3, seed=1) != generate(model, 200, 3, seed=2)
    assert len(network.links) == pytest.approx(600 / (1 - MODELS[model].get("p", 0)), rel=0.1)
    assert len({frozenset((link.a, link.b)) for link in network.links}) == len(network.links)


def test_the_models_rank_by_their_hubs_as_their_formulas_say():
    def hub(model):
        return sum(max(map(len, generate(model, 200, seed=seed).adjacency)) for seed in range(8))

    assert hub("waxman") < hub("ba2") < hub("ba") < hub("glp")
    assert len(generate("ba2", 100, parameters={"p": 0, "q": 0.3}).links) in range(190, 198)
