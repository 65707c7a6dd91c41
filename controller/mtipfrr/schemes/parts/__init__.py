"""What several families of schemes use: backbones, bounds, detours and tables."""

__all__ = ["_alternates", "_backbone", "_bounds", "_detours", "_tables"]
