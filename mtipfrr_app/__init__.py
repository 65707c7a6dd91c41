"""The entry points of this package are `mtipfrr_app.app` and `mtipfrr-controller`."""
