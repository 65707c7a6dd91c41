"""What the commands do: trials of recovery, congestion, the soak and the shell."""

__all__ = ["_congestion", "_experiment", "_run", "_shell", "_soak", "_trials"]
