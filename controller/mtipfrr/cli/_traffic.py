"""The network of a command that needs capacities and demands."""

from __future__ import annotations

from argparse import Namespace

from mtipfrr._errors import InputError
from mtipfrr.analysis._loads import capacities, scaled_to_capacity
from mtipfrr.cli._console import note
from mtipfrr.network._graph import Network
from mtipfrr.network._gravity import with_gravity
from mtipfrr.network._load import GRAVITY


def with_traffic(network: Network, args: Namespace) -> Network:
    """Its own demands, or else the gravity model's."""
    capacities(network)
    if network.demands and args.total:
        raise InputError(f"--total goes with --demands {GRAVITY}")
    if not network.demands:
        if args.demands not in (None, GRAVITY):
            raise InputError(f"{args.demands}: there are no demands between these switches")
        if not args.demands:
            note("the topology has no demands, so these are the gravity model's; see --demands")
        network = with_gravity(network, args.seed, args.total or 1)
        network = network if args.total else scaled_to_capacity(network)
    if not any(rate for a, b, rate in network.demands if a != b):
        raise InputError("every demand is 0")
    return network
