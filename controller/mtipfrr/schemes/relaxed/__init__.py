"""Relaxed MRC, which isolates only switches: rmrc, and best with its searches."""

__all__ = ["_best", "_rmrc", "_separators"]
