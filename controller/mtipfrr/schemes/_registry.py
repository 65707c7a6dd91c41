"""The schemes by name. A scheme's module is imported only when it is used."""

from __future__ import annotations

import json
import runpy
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from mtipfrr._errors import InputError, blame
from mtipfrr._text import read_text
from mtipfrr.network._graph import Network, check_tolerate

if TYPE_CHECKING:
    from mtipfrr.network._plan import Plan

DEFAULT_SCHEME, DEFAULT_TOLERATE = "best", 2
# These cover every single link and switch failure that leaves a path. The others need not.
FULL_COVERAGE = (
    *("mrc", "des", "des+", "absdes", "mmrc1", "mmrc2", "rmrc", "mrt", "best", "srg", "layers"),
    "detour",
)
# Each scheme's module. Its function there has the scheme's name, with _plus for +.
SCHEMES = {
    **dict.fromkeys(("mrc", "des", "des+", "absdes", "mmrc1", "mmrc2"), "strict._mrc"),
    "rmrc": "relaxed._rmrc",
    "mrt": "_mrt",
    "best": "relaxed._best",
    "srg": "shared_risk._srg",
    "layers": "shared_risk._layers",
    "detour": "multiple._detour",
    "arb": "multiple._arb",
    "mnp": "loop_free._lfa",
    "lfa": "loop_free._lfa",
    "hlp": "loop_free._hlp",
}


def default_scheme(groups: object, underlay: object, availability: object, tolerate: object) -> str:
    """The scheme that makes use of what is given."""
    if tolerate:
        return "detour"
    return "hlp" if availability else "layers" if underlay else "srg" if groups else DEFAULT_SCHEME


def is_plan_file(name: str) -> bool:
    """Whether a scheme's name is that of a saved plan, which serves wherever a scheme does."""
    return name not in SCHEMES and not name.endswith(".py") and Path(name).is_file()


def holds_tables(topo: str) -> bool:
    """Whether a topology file is a saved plan as well."""
    if not is_plan_file(topo):
        return False
    try:
        return "next_tag" in json.loads(read_text(topo))["tables"]
    except (ValueError, LookupError, TypeError, RecursionError):
        return False  # Reading it as a topology will say what is wrong.


def check_scheme(name: str) -> str:
    if name not in SCHEMES and not is_plan_file(name):
        path, colon, _ = name.rpartition(":")
        if not colon:
            choices = ", ".join(SCHEMES)
            raise InputError(f"there is no scheme {name!r}; choose {choices} or FILE.py:FUNCTION")
        if not Path(path).is_file():
            raise InputError(f"{path}: no such file")
    return name


def import_function(name: str) -> Callable[..., object]:
    """The function that FILE.py:FUNCTION names."""
    path, _, function = check_scheme(name).rpartition(":")
    try:
        found = runpy.run_path(path).get(function)
    except Exception as error:
        raise blame(path, error) from error
    if not callable(found):
        raise InputError(f"{path} has no function {function!r}")
    return found  # type: ignore[no-any-return]


def make_plan(
    network: Network,
    scheme: str = DEFAULT_SCHEME,
    *,
    topologies: int | None = None,
    seed: int = 0,
    exact: bool = False,
    availability: float | None = None,
    previous: Plan | None = None,
    tolerate: int | None = None,
    or_switches: bool = False,
) -> Plan:
    """Plan with `topologies` backup topologies, or with the fewest that the scheme manages.

    Only hlp uses `availability`, layers the `previous` plan, and detour the last two.
    """
    if exact and scheme != "best":
        raise InputError("--exact goes with the scheme best")
    if availability is not None and not 0 < availability <= 1:
        raise InputError("availability must be above 0 and at most 1")
    if topologies is not None and topologies < 1:
        raise InputError("topologies must be at least 1")
    tolerate = check_tolerate(DEFAULT_TOLERATE if tolerate is None else tolerate)
    if is_plan_file(scheme):
        from mtipfrr.network._plan_file import fit, read_plan

        saved = read_plan(scheme)
        try:
            return fit(saved, network)
        except InputError as error:
            raise InputError(f"{scheme}: {error}") from None
    if check_scheme(scheme) not in SCHEMES:
        from mtipfrr.schemes._custom import run_custom

        return run_custom(network, scheme, topologies, seed)
    module = import_module(f"mtipfrr.schemes.{SCHEMES[scheme]}")
    build = getattr(module, scheme.replace("+", "_plus"))
    own: dict[str, dict[str, object]] = {
        "best": {"exact": exact},
        "hlp": {"availability": availability},
        "layers": {"previous": previous},
        "detour": {"tolerate": tolerate, "or_switches": or_switches},
    }
    try:
        plan: Plan = build(network, topologies=topologies, seed=seed, **own.get(scheme, {}))
    except MemoryError:
        raise InputError(
            f"{scheme} ran out of memory on {len(network.nodes)} switches; mrt needs the least"
        ) from None
    return plan
