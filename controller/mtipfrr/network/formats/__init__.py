"""Topology files: each reader gives a Draft, and `_assemble` makes that a Network."""

__all__ = [
    "_assemble",
    "_columns",
    "_demands",
    "_detect",
    "_draft",
    "_edge_list",
    "_foreign",
    "_groups",
    "_numbers",
    "_table",
]
