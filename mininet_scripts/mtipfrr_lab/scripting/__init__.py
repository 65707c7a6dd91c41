"""The public `Lab`. A script stays where it is, and asks a session that lives in a sandbox."""

__all__ = ["_flags", "_lab", "_measure", "_recorder", "_session", "_setup", "_targets"]
