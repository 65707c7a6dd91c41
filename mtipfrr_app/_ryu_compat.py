"""Lets Ryu 4.34 start on a current eventlet. mtipfrr_ryu.pth calls this for `ryu-manager`."""

from __future__ import annotations

import warnings


def restore_eventlet_name() -> None:
    """Put back a name that Ryu's WSGI module imports, and eventlet dropped in 0.30.3."""
    try:
        # eventlet advises against itself when imported, which Ryu's users cannot act on.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import eventlet.wsgi
    except ImportError:
        return
    vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", object())
