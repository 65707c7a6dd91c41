"""What the controller says of itself, asked and unasked. It decides nothing."""

__all__ = ["_idle_links", "_load", "_questions", "_reach", "_report", "_status"]
