"""The app seldom collects garbage, so what happens often must leave no cycle."""

import gc
import weakref
from contextlib import suppress
from types import SimpleNamespace

from mtipfrr._errors import InputError
from mtipfrr_app.app import FastReroute


def test_a_refused_question_is_freed_at_once():
    app, errors = SimpleNamespace(name="", send_event=lambda _, call: call.function()), []

    def noted(error):
        errors.append(weakref.ref(error))
        return error

    def refuse():
        raise noted(InputError("no such host"))

    gc.disable()
    try:
        with suppress(InputError):
            FastReroute._on_loop(app, refuse)
        assert [error() for error in errors] == [None]
    finally:
        gc.enable()
