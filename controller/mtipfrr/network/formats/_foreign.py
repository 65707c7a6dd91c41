"""Text that could pass for an edge list, but is something else."""

from __future__ import annotations

import re
import shlex

from mtipfrr._errors import InputError
from mtipfrr.network.formats._draft import Draft
from mtipfrr.network.formats._table import content_lines

_PYTHON = r"^(from [\w.]+ import |import [\w.]+( as \w+|(, [\w.]+)*)$|(def|class) \w+ ?[(:])"
_MININET = r"^from mininet\b|\.(addSwitch|addLink) ?\("
_SIGNS = {
    "Python": rf"{_PYTHON}|\.(add_edges?|add_edges_from) ?\(",
    "a script": r"\A#! ?/",
    "an ns-2 script": r"^\$\w+ (duplex|simplex)-link ",
    "OMNeT++'s NED": r"^\s*(submodules|connections( allowunconnected)?):$(?s:.*)<?-->",
    "a Mermaid diagram": r"^(graph|flowchart) +(TB|TD|BT|LR|RL);?$",
    "a PlantUML diagram": r"^@startuml",
    "LaTeX": r"^\s*\\(begin|documentclass)\b",
    "INI or TOML": r"^\[\[?[A-Za-z][\w. -]*\]\]?\n+[\w.\"-]+ *[=:]",
    "a DIMACS graph": r"^p +[a-z]+ +\d+ +\d+ *$",
    "a TSPLIB file": r"^(NODE_COORD|EDGE_WEIGHT)_SECTION",
    "ndnSIM's or Abilene's format": r"^router\s*$(?s:.*)^link\s*$",
    "UCINET's DL": r"\A\s*(?i:dl[\s,]+n *=)",
    "Trivial Graph Format": r"\A(\d+( [^\d\n].*)?\n)+# *\n\d",
    "NetworkX's multiline adjacency list": r"^\S+ \d+\n\S+ \{.*\}$",
    "the output of Mininet's net or links": r"^\S+ lo: |^\S+<->\S+ \(\w+ \w+\)",
}
_FOR_A_WHOLE_SCRIPT = """\
{path}: this is a whole Mininet script, with no Topo class. To run it against our controller,
put these in the place of its calls of Mininet() and addController():
    from functools import partial
    from mininet.node import OVSSwitch, RemoteController
    net = Mininet(switch=partial(OVSSwitch, datapath="user"), waitConnected=True)
    net.addController("c0", RemoteController)
With Open vSwitch's kernel module, say "kernel" for "user". Then:
    mtipfrr-controller &
    sudo python3 {word}"""
_INSTEAD = "give a table with one link in each row, or a format that --format lists"
_YAML_LINE = re.compile(r"""\s*(- |-$|---|[\]}]|[\w"'][\w"' ./-]*:( |$))""")


def refuse_whole_script(text: str, path: str) -> None:
    """Most Mininet scripts build their network themselves, and have no Topo to take."""
    if re.search(r"\bMininet ?\(", text) and not re.search(r"\btopos\b|class .*Topo", text):
        raise InputError(_FOR_A_WHOLE_SCRIPT.format(path=path, word=shlex.quote(path)))


def refuse_foreign(text: str, draft: Draft) -> None:
    refuse_whole_script(text, draft.source)
    if re.search(_MININET, text, re.MULTILINE):
        raise draft.error(0, "this is a Mininet topology in Python; only --custom runs it")
    for kind, sign in _SIGNS.items():
        if found := re.search(sign, text, re.MULTILINE):
            line = text.count("\n", 0, found.start()) + 1
            raise draft.error(line, f"this is {kind}, which is not read; {_INSTEAD}")


def is_yaml(text: str) -> bool:
    """Whether the text looks like YAML.

    A table may have titles such as "Nodes: 4", but not from its top to its end.
    """
    lines = [line for _, line in content_lines(text)]
    fits = [bool(_YAML_LINE.match(line)) for line in lines]
    mostly = 2 * sum(fits) > len(fits) or (sum(fits) > 1 and lines[0].endswith(":"))
    return mostly and (fits[-1] or lines[-1].startswith("  "))
