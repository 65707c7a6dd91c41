"""A running network in namespaces of its own, and the means to break it, load it and watch it."""

__all__ = [
    "_capture",
    "_channel",
    "_controller",
    "_doctor",
    "_faults",
    "_layout",
    "_nodes",
    "_relay",
    "_sandbox",
    "_system",
    "_taps",
    "_testbed",
    "_traffic",
]
