"""The Mininet lab. Its public interface is the `mtipfrr-lab` command, and `__all__`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from mtipfrr_lab._errors import LabError

if TYPE_CHECKING:
    from mtipfrr_lab.scripting._lab import AllPairs, Flow, Lab, Outcome, Reading, Recording

__all__ = ["AllPairs", "Flow", "Lab", "LabError", "Outcome", "Reading", "Recording"]


def __getattr__(name: str) -> object:
    """On first use, so that the lab's helper processes start quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'mtipfrr_lab' has no attribute {name!r}")
    return getattr(_import_module("mtipfrr_lab.scripting._lab"), name)
