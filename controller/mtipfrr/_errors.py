"""The error that commands show as one line, with exit status 2."""


class InputError(ValueError):
    """A file, setting or argument is wrong. The message says where, and why."""
