"""From a command's flags to its network, set-up and experiment, or to a clear refusal."""

from __future__ import annotations

import runpy
from argparse import Namespace
from collections.abc import Callable

import networkx as nx
from mininet.util import buildTopo

from mtipfrr._errors import InputError, blame
from mtipfrr.control._settings import Assignment, parse_settings
from mtipfrr.network._graph import Network
from mtipfrr.network._sources import from_networkx, read_network
from mtipfrr.network.formats._draft import ReadOptions
from mtipfrr.schemes._registry import SCHEMES, import_function, is_plan_file, make_plan
from mtipfrr.terminal._arguments import choose_framework, chosen_schemes, read_options
from mtipfrr.terminal._console import note
from mtipfrr_lab.experiments._experiment import (
    Experiment,
    choose_ends,
    find_group,
    find_target,
    members,
)
from mtipfrr_lab.results import _files
from mtipfrr_lab.results._tables import PAPER_ENDS
from mtipfrr_lab.testbed._controller import scheme_settings
from mtipfrr_lab.testbed._doctor import choose_datapath
from mtipfrr_lab.testbed._testbed import Setup

# With these settings, the controller must know the switches by the topology's names.
_NEED_NAMES = ("groups", "underlay", "availability")


def requested_network(args: Namespace) -> Network:
    args.schemes = chosen_schemes(args)
    if args.custom:
        if args.topo:
            raise InputError("give either TOPO or --custom")
        args.topo = f"{args.custom} {args.custom_topo}"
        return _read_custom(args.custom, args.custom_topo, note, read_options(args))
    args.topo = args.topo or args.custom_topo or args.plan or "sprintus"
    return read_network(args.topo, note, read_options(args))


def requested_setup(args: Namespace, network: Network, **defaults: object) -> Setup:
    """Checks the arguments first and the machine last."""
    own = {
        "mode": args.mode[0],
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
    if args.schemes[1:] and args.command not in ("run", "load"):
        raise InputError("--scheme: choose one scheme")
    settings = {name: text for _, name, text in assignments}
    if any(settings[name] != own[name] for name in ("mode", "scheme", "plan", "tolerate")):
        raise InputError("--set: use --mode, --scheme, --plan and --tolerate for those")
    named = any(map(settings.get, _NEED_NAMES))
    if "output" in args:
        _files.check_directory(args.output)
    framework, datapath = choose_framework(args.framework), choose_datapath(args.datapath)
    flow_cache = args.flow_cache or datapath == "kernel"
    return Setup(
        framework,
        datapath,
        settings,
        args.bfd,
        args.hosts_per_switch,
        flow_cache,
        args.controller_delay,
        named or args.command in ("load", "shell") or any(map(is_plan_file, args.schemes)),
    )


def _is_sprintus(network: Network) -> bool:
    def shape(one: Network) -> object:
        return one.nodes, [(link.a, link.b) for link in one.links]

    return shape(network) == shape(read_network("sprintus"))


def requested_experiment(args: Namespace, network: Network) -> Experiment:
    ends = (args.source, args.destination)
    if not any(ends) and _is_sprintus(network):
        ends = PAPER_ENDS
    source, destination = choose_ends(network, *ends)
    targets = tuple(find_target(network, name) for name in args.fail)
    targets += tuple(find_group(network, name) for name in args.fail_group)
    switches = {node for options in targets for node in members(network, options[0]).nodes}
    if args.fault == "drain" and any(options[0].kind == "group" for options in targets):
        raise InputError("--fault drain does not apply to a group")
    if {source, destination} & switches:
        raise InputError("--fail names an end of the flow: choose other ends with --src and --dst")
    if switches and args.fault not in ("carrier", "down", "drain"):
        raise InputError(f"--fault {args.fault} does not apply to a switch")
    if args.controller_down and args.fault in ("drain", "restart"):
        raise InputError(f"--fault {args.fault} needs the controller: leave out --controller-down")
    return Experiment(
        source,
        destination,
        modes=args.mode,
        schemes=args.schemes,
        tolerate=args.tolerate,
        traffic=args.traffic,
        targets=targets,
        fault=args.fault,
        repeat=args.repeat,
        # Three flows at the full rate would saturate two cores, and measure only that.
        rate_mbit=args.rate or (3.0 if args.all_pairs else 10.0),
        controller_down=args.controller_down,
        all_pairs=args.all_pairs,
        slow_rate=args.slow_rate,
        keep_captures=args.keep_captures,
    )


def _read_custom(
    path: str, name: str | None, warn: Callable[[str], None], options: ReadOptions
) -> Network:
    """The switches of a Mininet Topo, and their links. `name` may have arguments, as in ring,5."""
    try:
        topos = runpy.run_path(path).get("topos") or {}
        known = (name or "").partition(",")[0] in topos
        topo = buildTopo(topos, name) if known else None
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    except Exception as error:
        raise blame(path, error) from error
    if topo is None:
        raise InputError(f"{path}: --topo must name one of its topos: {', '.join(topos) or 'none'}")
    graph = nx.MultiGraph()
    graph.add_nodes_from(topo.switches())
    for a, b, settings in topo.links(withInfo=True):
        if topo.isSwitch(a) and topo.isSwitch(b):
            graph.add_edge(
                a, b, **{key: settings[key] for key in ("weight", "bw") if key in settings}
            )
    warn(f"{path}: taking its switches and their links; the lab adds its own hosts, and no shaping")
    return from_networkx(graph, warn, options)
