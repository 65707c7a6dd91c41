"""What a running controller answers: the page with its API and metrics, and the admin socket."""

__all__ = ["_admin", "_page"]
