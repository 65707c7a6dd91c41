"""From a command's flags to its network, set-up and experiment, or to a clear refusal."""

from __future__ import annotations

import shlex
from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path

from mtipfrr._errors import InputError
from mtipfrr.control._settings import Assignment, parse_settings
from mtipfrr.network._graph import Network
from mtipfrr.network._mininet import from_topo
from mtipfrr.network._sources import read_network
from mtipfrr.network.formats._numbers import number
from mtipfrr.network.formats._table import split_cells
from mtipfrr.schemes._registry import SCHEMES, import_function, is_plan_file, make_plan
from mtipfrr.terminal._arguments import choose_framework, chosen_schemes, read_options
from mtipfrr.terminal._console import note
from mtipfrr.terminal._requests import requested_topo
from mtipfrr_lab.experiments._experiment import (
    Experiment,
    FlowRequest,
    choose_ends,
    choose_listeners,
    find_group,
    find_target,
)
from mtipfrr_lab.experiments._session import MOST_FLOWS
from mtipfrr_lab.results._tables import PAPER_ENDS
from mtipfrr_lab.testbed._controller import scheme_settings
from mtipfrr_lab.testbed._doctor import choose_datapath
from mtipfrr_lab.testbed._layout import Layout, custom_layout, plain_layout, shape_links
from mtipfrr_lab.testbed._system import PATIENCE
from mtipfrr_lab.testbed._testbed import Setup

# With these settings, the controller must know the switches by the topology's names.
_NEED_NAMES = ("groups", "underlay", "availability")


def complete(args: Namespace) -> None:
    """Fill in the defaults that depend on other flags."""
    args.schemes = chosen_schemes(args)
    args.mode = args.mode or (() if args.apps else ("protect",))
    if not args.custom:
        args.topo = args.topo or args.custom_topo or args.plan or "sprintus"


def requested_layout(args: Namespace) -> Layout:
    """With --custom this runs the user's file, so call it in the sandbox then."""
    if args.custom:
        if args.hosts_per_switch > 1:
            raise InputError("--hosts-per-switch: a Mininet topology has hosts of its own")
        topo = requested_topo(args)
        network = from_topo(topo, args.custom, note, read_options(args))
        layout = custom_layout(network, topo, args.custom, note)
    else:
        network = read_network(args.topo, note, read_options(args))
        layout = plain_layout(network, args.hosts_per_switch)
    if args.shape:
        shape_links(layout, note)
    return layout


def _check_app(app: str) -> None:
    try:
        name = shlex.split(app)[0]
        found = Path(name).is_file() or find_spec(name)
    except (ImportError, IndexError, ValueError):
        found = None
    if not found:
        raise InputError(f"--app {app}: there is no such file or module")


def requested_setup(args: Namespace, network: Network, **defaults: object) -> Setup:
    """Checks the arguments first and the machine last."""
    for kind, chosen in (("scheme", args.schemes), ("mode", (*args.mode, *args.apps))):
        if chosen[1:] and kind not in args.compares:
            raise InputError(f"choose one {kind}, not {' and '.join(chosen)}")
    own = {
        "mode": (*args.mode, "protect")[0],
        **scheme_settings(args.schemes[0], args.tolerate),
        "seed": args.seed,
    }
    own |= {"topologies": args.topologies or 0}
    own |= {name: value for name in _NEED_NAMES if (value := vars(args)[name])}
    assignments = [Assignment(f"--{name}", name, str(value)) for name, value in own.items()]
    assignments += [Assignment("", name, str(value)) for name, value in defaults.items()]
    for item in args.set:
        name, equals, text = item.partition("=")
        if not equals or "\n" in text:
            raise InputError(f"--set {item}: expected NAME=VALUE")
        assignments.append(Assignment("--set", name.strip().replace("-", "_"), text.strip()))
    parse_settings(assignments)
    for scheme in args.schemes:
        if is_plan_file(scheme):
            make_plan(network, scheme)
        elif scheme not in SCHEMES:
            import_function(scheme)
    settings = {name: text for _, name, text in assignments}
    if any(settings[name] != own[name] for name in ("mode", "scheme", "plan", "tolerate")):
        raise InputError("--set: use --mode, --scheme, --plan and --tolerate for those")
    named = any(map(settings.get, _NEED_NAMES))
    if args.apps and (args.framework == "os-ken" or not find_spec("ryu")):
        raise InputError("--app needs ryu-manager: use ./run, which installs Ryu")
    for app in args.apps:
        _check_app(app)
    framework, datapath = choose_framework(args.framework), choose_datapath(args.datapath)
    named = named or bool(args.custom) or args.command in ("load", "shell", "script")
    flow_cache = args.flow_cache or datapath == "kernel"
    return Setup(
        framework,
        datapath,
        settings,
        args.bfd,
        args.hosts_per_switch,
        flow_cache,
        args.controller_delay,
        named or any(map(is_plan_file, args.schemes)),
        "" if args.mode else args.apps[0],
        args.patience or PATIENCE * (1 + bool(args.apps)),
    )


def _is_sprintus(network: Network) -> bool:
    def shape(one: Network) -> object:
        return one.nodes, [(link.a, link.b) for link in one.links]

    return shape(network) == shape(read_network("sprintus"))


def _requested_flows(args: Namespace, layout: Layout) -> tuple[FlowRequest, ...]:
    # Three flows at the full rate would saturate two cores, and measure only that.
    usual = 3.0 if args.all_pairs else 10.0 / max(1, len(args.flows))
    rate = args.rate or (1.0 if args.traffic == "multicast" else usual)
    wanted = [(args.source, args.destination, rate)] * bool(args.source or args.destination)
    for text in args.flows:
        cells = split_cells(text)
        mbit = number(cells[2]) if len(cells) == 3 else rate
        if len(cells) not in (2, 3) or not all(cells) or not mbit or not 0 < mbit <= 10**4:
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
    targets = tuple(find_target(network, name) for name in args.fail)
    targets += tuple(find_group(network, name) for name in args.fail_group)
    switches = {node for target in targets for node in target.group.nodes}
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
