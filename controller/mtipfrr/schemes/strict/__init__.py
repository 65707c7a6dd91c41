"""MRC as in Cevher's thesis: every link and switch is isolated in one backup topology."""

__all__ = ["_mrc"]
