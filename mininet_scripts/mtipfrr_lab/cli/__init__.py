"""The `mtipfrr-lab` command."""

__all__: list[str] = []
