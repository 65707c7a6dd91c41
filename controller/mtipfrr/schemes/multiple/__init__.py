"""Schemes for several failures at once, which nobody has named in advance."""

__all__ = ["_detour"]
