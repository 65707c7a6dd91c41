"""Demands, the load that they put on links, the optimiser, and Chen's backup paths for flows."""

__all__ = [
    "_backup_paths",
    "_demands",
    "_ecmp",
    "_loads",
    "_optimize",
    "_optimum",
    "_recovery",
    "_reservations",
    "_stretch",
]
