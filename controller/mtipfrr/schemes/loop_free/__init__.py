"""Schemes built on loop-free alternates: lfa, mnp and hlp."""

__all__ = ["_hlp", "_lfa"]
