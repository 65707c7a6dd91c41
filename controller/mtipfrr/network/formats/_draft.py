"""What a reader finds in a file, before names, weights and directions are settled."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from mtipfrr._errors import InputError

FORMATS = (
    *("brite", "dot", "edges", "gml", "json", "matrix", "pajek"),
    *("repetita", "rocketfuel", "sndlib", "xml", "yaml"),
)
ASYMMETRIC = ("max", "min", "mean", "parallel")
WITH_HOSTS = "(those with hosts)"  # as `endpoints`


@dataclass(frozen=True)
class ReadOptions:
    """Each is a flag of the commands; docs/files.md explains them."""

    weight: str | None = None
    core: bool = False
    format: str | None = None
    asymmetric: str | None = None
    no_link: str | None = None
    decimal: str | None = None
    demands: str | None = None
    capacity: float | None = None
    groups: str | None = None
    underlay: str | None = None
    probability: str | None = None
    probabilities: str | None = None
    endpoints: str | None = None
    ends: str | None = None


class Row(NamedTuple):
    line: int
    cells: list[str]


class Node(NamedTuple):
    line: int
    id: str
    attributes: Mapping[str, object]

    @property
    def label(self) -> str:
        return str(self.attributes.get("label") or self.attributes.get("name") or self.id)


class Edge(NamedTuple):
    """A link, or one direction of one, or a demand."""

    line: int
    a: str
    b: str
    attributes: Mapping[str, object]
    ports: frozenset[str] = frozenset()  # the same for both directions of a cable


@dataclass
class Draft:
    source: str
    options: ReadOptions
    warn: Callable[[str], None]
    nodes: list[Node] = field(default_factory=list)  # if empty, the edges name them
    edges: list[Edge] = field(default_factory=list)
    demands: list[Edge] = field(default_factory=list)
    comments: list[Row] = field(default_factory=list)  # above a table, split as a header would be
    hosts: set[str] = field(default_factory=set)  # ids that are no switches
    headings: dict[str, str] = field(default_factory=dict)  # of attributes, with their units
    # Whether a-b and b-a are one link. If None they are, provided that every edge has its reverse.
    directed: bool | None = None
    is_plan_file: bool = False
    default_weight: str | None = None
    decimal_mark: str | None = None  # what the file's other habits suggest

    def heading(self, attribute: str) -> str:
        return self.headings.get(attribute, attribute)

    def where(self, line: int) -> str:
        return f"{self.source}:{line}" if line else self.source

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.where(line)}: {cause}")

    def note(self, line: int, message: str) -> None:
        self.warn(f"{self.where(line)}: {message}")
