"""What the controller says of itself, asked and unasked. It decides nothing."""

__all__ = ["_reach", "_report", "_status"]
