"""The graph, the plan that is made for it, and the files that describe it."""

__all__ = [
    "_arrays",
    "_availability",
    "_blocks",
    "_costs",
    "_families",
    "_flood_tree",
    "_generate",
    "_graph",
    "_impact",
    "_mininet",
    "_names",
    "_paths",
    "_plan",
    "_plan_file",
    "_risks",
    "_scenarios",
    "_sources",
    "_tree",
    "_walk",
    "formats",
]
