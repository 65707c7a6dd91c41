"""Switches, ports and links: which there are, and which may be used."""

__all__ = ["_audit", "_discovery", "_drains", "_loops", "_losses", "_switches"]
