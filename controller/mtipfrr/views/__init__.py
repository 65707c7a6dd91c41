"""Pictures and pages of a network: the report, figures for papers, and the live page."""

__all__ = ["_drawing", "_figures", "_html", "_layout", "_plots", "_report"]
