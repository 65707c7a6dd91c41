"""The controller's process. Its entry points are `mtipfrr_app.app` and `mtipfrr-controller`."""

__all__ = ["app"]
