"""The error that commands show as one line, with exit status 2."""

from __future__ import annotations

import traceback


class InputError(ValueError):
    """A file, setting or argument is wrong. The message says where, and why."""


class NotNow(InputError):
    """A running controller cannot answer just now. The same question may do in a moment."""


def blame(path: str, error: Exception) -> InputError:
    """For an exception in the user's own Python file: names the last line of it that ran."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == path]
    line = lines[-1] if lines else getattr(error, "lineno", None)
    return InputError(f"{path}{f':{line}' if line else ''}: {type(error).__name__}: {error}")
