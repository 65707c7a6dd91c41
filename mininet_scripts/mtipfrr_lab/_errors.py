"""The errors for a lab that could not do its job."""


class LabError(RuntimeError):
    """A program failed, or the network did not get ready. Shown without a traceback."""


class TimedOut(LabError):
    """What was waited for did not happen."""
