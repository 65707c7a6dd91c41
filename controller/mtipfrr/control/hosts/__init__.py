"""Where hosts are, and the frames of theirs that reach the controller."""

__all__ = ["_directory", "_edge", "_frames", "_limits"]
