"""The `mtipfrr-lab` command."""

__all__ = ["_main", "_requests"]
