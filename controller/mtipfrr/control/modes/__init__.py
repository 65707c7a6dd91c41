"""What the actions of the state machine do, in each mode."""

__all__ = ["_flood", "_flows", "_mode", "_protect"]
