"""From a command's flags to its experiment, or to a clear refusal."""

from __future__ import annotations

from argparse import Namespace

from mtipfrr._errors import InputError
from mtipfrr.network._graph import Network
from mtipfrr.network._sources import read_network
from mtipfrr.network.formats._numbers import number
from mtipfrr.network.formats._table import split_cells
from mtipfrr_lab.experiments._experiment import (
    Experiment,
    FlowRequest,
    choose_ends,
    choose_listeners,
    find_group,
)
from mtipfrr_lab.results._tables import PAPER_ENDS
from mtipfrr_lab.scripting._session import FAULT_NAMES, MOST_FLOWS, MOST_MBIT, is_fault
from mtipfrr_lab.scripting._targets import find_target
from mtipfrr_lab.testbed._layout import Layout


def _is_sprintus(network: Network) -> bool:
    def shape(one: Network) -> object:
        return one.nodes, [(link.a, link.b) for link in one.links]

    return shape(network) == shape(read_network("sprintus"))


def _requested_flows(args: Namespace, layout: Layout) -> tuple[FlowRequest, ...]:
    # Three flows at the full rate would saturate two cores, and measure only that.
    usual = 3.0 if args.all_pairs else 10.0 / max(1, len(args.flows))
    rate = args.rate or (1.0 if args.traffic == "multicast" else usual)
    wanted = [(args.source, args.destination, rate)] if args.source or args.destination else []
    for text in args.flows:
        cells = split_cells(text)
        mbit = number(cells[2]) if len(cells) == 3 else rate
        if len(cells) not in (2, 3) or not all(cells) or not mbit or not 0 < mbit <= MOST_MBIT:
            raise InputError(f"--flow {text}: expected SRC,DST or SRC,DST,MBIT")
        wanted.append((cells[0], cells[1], mbit))
    if len(wanted) > MOST_FLOWS:
        raise InputError(f"--flow: the lab sends up to {MOST_FLOWS}, each by an iperf of its own")
    first, last = PAPER_ENDS if _is_sprintus(layout.network) else (None, None)
    return tuple(
        FlowRequest(*choose_ends(layout, source, destination), mbit)
        for source, destination, mbit in wanted or [(first, last, rate)]
    )


def requested_experiment(args: Namespace, layout: Layout) -> Experiment:
    network, flows = layout.network, _requested_flows(args, layout)
    targets = tuple(find_target(layout, name) for name in args.fail)
    targets += tuple(find_group(network, name) for name in args.fail_group)
    switches = {node for target in targets for node in target.group.nodes}
    if not is_fault(args.fault):
        raise InputError(f"--fault {args.fault}: choose from {FAULT_NAMES}")
    if args.fault == "drain" and any(target.kind == "group" for target in targets):
        raise InputError("--fault drain does not apply to a group")
    if {layout.node(end) for flow in flows for end in flow[:2]} & switches:
        raise InputError("--fail names an end of the flow: choose other ends with --src and --dst")
    if switches and args.fault not in ("carrier", "down", "drain"):
        raise InputError(f"--fault {args.fault} does not apply to a switch")
    if args.controller_down and args.fault in ("drain", "restart"):
        raise InputError(f"--fault {args.fault} needs the controller: leave out --controller-down")
    if args.apps and args.fault == "drain":
        raise InputError("--fault drain does not apply to another app")
    if args.sequence is not None and len(targets) < 2:
        raise InputError("--sequence needs --fail twice or more")
    return Experiment(
        flows,
        modes=args.mode,
        schemes=args.schemes,
        apps=tuple(args.apps),
        tolerate=args.tolerate,
        or_switches=args.or_switches,
        traffic=args.traffic,
        listeners=choose_listeners(layout, flows, switches) if args.traffic == "multicast" else (),
        targets=targets,
        sequence=args.sequence,
        fault=args.fault,
        repeat=args.repeat,
        controller_down=args.controller_down,
        all_pairs=args.all_pairs,
        slow_rate=args.slow_rate,
        keep_captures=args.keep_captures,
    )
