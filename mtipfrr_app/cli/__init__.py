"""The `mtipfrr-controller` command: it starts a controller, or talks to one that is running."""

__all__: list[str] = []
