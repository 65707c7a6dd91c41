"""Demands, the load that they put on links, plans that spread it, and Chen's backup paths."""

__all__ = [
    "_backup_paths",
    "_balance",
    "_demands",
    "_ecmp",
    "_loads",
    "_multipath",
    "_optimize",
    "_optimum",
    "_recovery",
    "_reservations",
    "_safety_net",
    "_stretch",
]
