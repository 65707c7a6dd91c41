"""Switches, ports and links: which there are, and which may be used."""

__all__ = ["_discovery", "_drains", "_switches"]
