"""An experiment's results as files, tables and plots."""

__all__ = ["_files", "_plots", "_tables"]
