"""Fast reroute for OpenFlow networks.

The names in `__all__` and the commands are the public interface. Every module whose name starts
with an underscore is private and may change in any release.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mtipfrr._api import compare, count_rules, load, plan, trace, utilization, verify
    from mtipfrr._errors import InputError
    from mtipfrr.analysis._verdict import Verdict
    from mtipfrr.network._graph import Group, Link, Network
    from mtipfrr.network._plan import Plan
    from mtipfrr.network._splits import Branch
    from mtipfrr.schemes._custom import plan_from_choices, plan_from_next_hops, plan_from_weights

__version__ = "0.1.0"
__all__ = [
    "Branch",
    "Group",
    "InputError",
    "Link",
    "Network",
    "Plan",
    "Verdict",
    "compare",
    "count_rules",
    "load",
    "plan",
    "plan_from_choices",
    "plan_from_next_hops",
    "plan_from_weights",
    "trace",
    "utilization",
    "verify",
]

# Imported on first use, so that `mtipfrr --help` loads no numerical library.
_HOMES = ("_errors", "network._graph", "_api", "schemes._custom")


def __getattr__(name: str) -> object:
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := _import_module(f"mtipfrr.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module 'mtipfrr' has no attribute {name!r}")
