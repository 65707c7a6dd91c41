import pytest

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Link, Network
from mtipfrr.network._sources import read_network
from mtipfrr.network.formats._draft import ReadOptions

EXPECTED = Network(("Bodø", "New York", "c"), (Link(0, 1, 2.5), Link(1, 2), Link(1, 2)))


def load(tmp_path, content, warn=lambda _: None, **options):
    (path := tmp_path / "net.txt").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return read_network(path, warn, ReadOptions(**options))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        'Bodø "New York" 2.5\n"New York"  c\n  "New York" c 1',
        "# a comment\r\n\r\nBodø,New York,2.5 # another\r\n,,\r\nNew York, c,\r\nNew York,c,1\r\n",
        "My network, as of May\n\nid,To,weight,From\n"
        "1,New York,2.5,Bodø\n2,c,1,New York\n3,c,1,New York",
        "3\n3\nBodø|New York|2.5\nNew York|c|1\nNew York|c|1",
        "sep=;\n;Ort 1;Ort 2;Länge\n;Bodø;New York;2,5\n;New York;c;1\n;New York;c;1",
        "source;target;weight\nBodø;New York;2,5\nNew York;c;1\nNew York;c;1\n",
        "Bodø\tNew York\t2.5\nNew York\tBodø\t2.5\nNew York\tc\nNew York\tc\nc\tNew York\n",
    ],
)
def test_an_ordinary_file_reads_like_a_clean_one(tmp_path, text, encoding):
    assert load(tmp_path, text.encode(encoding), lambda _: None) == EXPECTED


def test_numbered_switches_are_put_in_order_and_self_loops_left_out(tmp_path):
    warnings = []
    network = load(tmp_path, "10 2\n2 2\n2 1\n", warnings.append)
    assert (network.nodes, len(network.links)) == (("1", "2", "10"), 2)
    assert "net.txt:2: left out a link from '2' to itself" in warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a b\nb c 0", "net.txt:2: .*'0', must be positive"),
        ("a b -1", "net.txt:1: .*must be positive"),
        ("a b 1\nb c nan", "net.txt:2: .*must be positive"),
        ("a b 1\nb c inf", "net.txt:2: .*finite"),
        ("a b 1\n\nb c far", "net.txt:3: .*'far', is not a number"),
        ("a b\nc\nd e", "net.txt:2: expected two names"),
        ("a;b;1,500", "net.txt:1: .*decimals or thousands; say --decimal"),
        ("a;b;1.310\nb;c;2", "net.txt:1: .*--decimal"),
        ("a b 1\nb New York 2\nc a 1", "net.txt:\\d: .*quote names"),
        ("s,d,M\na,b,1,5", "net.txt:2: .*4 cells"),
        ("0 1 500\n1 0 2\n500 2 0", "--no-link 500"),
        ("1,2\n2,3\n3,4\n4,5\nNaN,1", "net.txt:5: 'NaN' stands where"),
        ("x,y\n#REF!,x", "net.txt:2: '#REF!' stands where"),
        (",p,q,r,s\np,0,1\nq,1,0\nr,1\ns,1\nTotal,3,1", "net.txt:6: .*one column for 'Total'"),
        ("", "net.txt: the file is empty"),
        ("# nothing\n", "net.txt: .*no links"),
        (b"\x00\x01\x02", "net.txt: .*not a text file"),
    ],
)
def test_bad_input_names_the_file_line_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


@pytest.mark.parametrize(
    ("choice", "weights"), [(None, [3]), ("min", [1]), ("mean", [2]), ("parallel", [1, 3])]
)
def test_weights_that_differ_by_direction(tmp_path, choice, weights):
    notes = []
    network = load(tmp_path, "x y 1\ny x 3", notes.append, asymmetric=choice)
    assert [link.weight for link in network.links] == weights
    assert ["--asymmetric" in note for note in notes] == [True] * (choice is None)


def test_numbered_switches_are_the_same_however_they_are_spelt(tmp_path):
    text = "km,s,d\n(km),(id),(id)\n5,1.0,2\n6,2E+00,3\n7,\uff13,1"
    network = load(tmp_path, f"```csv\n{text}\n```")
    assert (network.nodes, network.links[2]) == (("1", "2", "3"), Link(2, 0, 7))


def test_a_wide_table_of_numbers_is_an_edge_list_only_with_a_header(tmp_path):
    rows = "1,4,5,9,1,1\n2,5,6,8,1,1"
    assert load(tmp_path, f"id,from,to,km,a1,a2\n{rows}").links[1] == Link(1, 2, 8)
    with pytest.raises(InputError, match="not a square matrix"):
        load(tmp_path, rows)


def test_columns_are_picked_by_name_and_a_capacity_is_no_weight(tmp_path):
    text = "source,target,capacity,km\nx,y,10Gbps,7\n"
    assert load(tmp_path, text).links == (Link(0, 1, 7, 1e10),)
    assert load(tmp_path, text, weight="hops").links == (Link(0, 1, 1, 1e10),)
    with pytest.raises(InputError, match="try capacity, km, hops"):
        load(tmp_path, text, weight="miles")


@pytest.mark.parametrize(
    ("text", "options", "weight"),
    [
        ("x;y;1,310", {"decimal": ","}, 1.31),
        ("x;y;1,310", {"decimal": "."}, 1310),
        ("x;y;1.310\ny;z;2,5", {}, 1310),
        ('x,y,"1,310.5"', {}, 1310.5),
        ("x;y;1 310", {}, 1310),
        ("x y {'colour': 'red', 'weight': 4}", {}, 4),
    ],
)
def test_numbers_as_people_write_them(tmp_path, text, options, weight):
    assert load(tmp_path, text, **options).links[0].weight == weight


@pytest.mark.parametrize(
    "text",
    [
        "0 2 0 5\n2 0 3 0\n0 3 0 4\n5 0 4 0",
        "Distances\n4\n0,2,999,5\n2,0,3,999\n999,3,0,4\n5,999,4,0",
        ";0;1;2;3\n0;;2;;5\n1;2;;3;\n2;;3;;4\n3;5;;4;",
        "a b c d\n- 2 inf 5\n2 - 3 inf\ninf 3 - 4\n5 inf 4 -",
        ",s,r,q,p,Remarks\np,5,9.999E+03,2,0,old\nq,,3\nr,4\ns,0",
        "a 0 2 0 5\nb 0 0 3 0\nc 0 0 0 4\nd 0 0 0 0",
    ],
)
def test_matrices(tmp_path, text):
    assert load(tmp_path, text).links == (
        Link(0, 1, 2),
        Link(0, 3, 5),
        Link(1, 2, 3),
        Link(2, 3, 4),
    )


def test_a_square_edge_list_is_no_matrix_and_999_is_announced(tmp_path):
    assert load(tmp_path, "0 1 5\n1 2 6\n2 0 7").links[2] == Link(2, 0, 7)
    notes, text = [], "0 1 999\n1 0 1\n999 1 0"
    assert len(load(tmp_path, text, notes.append).links) == 2
    assert "took 999 to mean no link" in notes[0]
    assert len(load(tmp_path, text, no_link="none").links) == 3
