import pytest

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Link, Network
from mtipfrr.network._load import load_network

EXPECTED = Network(("Bodø", "New York", "c"), (Link(0, 1, 2.5), Link(1, 2), Link(1, 2)))


def load(tmp_path, content, warn=pytest.fail):
    (path := tmp_path / "net.txt").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return load_network(path, warn)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        'Bodø "New York" 2.5\n"New York"  c\n  "New York" c 1',
        "# a comment\r\n\r\nBodø,New York,2.5 # another\r\n,,\r\nNew York, c,\r\nNew York,c,1\r\n",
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
        ("a b\nb c 0", "net.txt:2: .*'0' must be positive"),
        ("a b -1", "net.txt:1: .*must be positive"),
        ("a b 1\nb c nan", "net.txt:2: .*must be positive"),
        ("a b 1\nb c inf", "net.txt:2: .*finite"),
        ("a b 1\n\nb c far", "net.txt:3: .*'far' is not a number"),
        ("a b\nc\nd e", "net.txt:2: expected two names"),
        ("a b 1\nb a 2", "net.txt:2: .*on line 1"),
        ("a;b;1,500", "net.txt:1: .*decimals or thousands"),
        ("# nothing\n", "net.txt: .*no links"),
        (b"\x00\x01\x02", "net.txt: .*not a text file"),
    ],
)
def test_bad_input_names_the_file_line_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)
