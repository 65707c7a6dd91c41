"""The `mtipfrr` command. What it shares with the other commands is in `terminal`."""

__all__ = ["_main"]
