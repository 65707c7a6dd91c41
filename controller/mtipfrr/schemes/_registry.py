"""The schemes by name. A scheme's module is imported only when it is used."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from mtipfrr._errors import InputError

if TYPE_CHECKING:
    from mtipfrr.network._graph import Network
    from mtipfrr.network._plan import Plan

DEFAULT_SCHEME = "mrc"
SCHEMES = {"mrc": "_mrc:mrc"}


def check_scheme(name: str) -> str:
    if name not in SCHEMES:
        raise InputError(f"there is no scheme {name!r}; choose from {', '.join(SCHEMES)}")
    return name


def make_plan(
    network: Network, scheme: str = DEFAULT_SCHEME, *, topologies: int | None = None, seed: int = 0
) -> Plan:
    """Plan with `topologies` backup topologies, or with the fewest that the scheme manages."""
    module, function = SCHEMES[check_scheme(scheme)].split(":")
    build = getattr(import_module(f"mtipfrr.schemes.{module}"), function)
    plan: Plan = build(network, topologies=topologies, seed=seed)
    return plan
