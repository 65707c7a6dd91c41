"""Schemes for things that fail together: srg for groups, and layers for overlays."""

__all__ = ["_layers", "_srg"]
