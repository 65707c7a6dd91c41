"""Topology files: each reader gives a Draft, and `_assemble` makes that a Network."""
