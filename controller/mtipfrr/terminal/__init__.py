"""What the three commands share: flags, output, and the client of the admin socket."""

__all__ = ["_admin", "_arguments", "_console", "_requests"]
