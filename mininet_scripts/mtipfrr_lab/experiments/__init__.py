"""What is done on a testbed: trials of recovery, congestion, the soak and the shell."""

__all__ = [
    "_congestion",
    "_experiment",
    "_run",
    "_script",
    "_session",
    "_shell",
    "_soak",
    "_trials",
]
