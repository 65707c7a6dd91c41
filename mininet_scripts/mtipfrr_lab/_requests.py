"""From a command's flags to its network, set-up and experiment, or to a clear refusal."""

from __future__ import annotations

from argparse import Namespace

from mtipfrr._errors import InputError
from mtipfrr.cli._arguments import chosen_schemes, read_options
from mtipfrr.cli._console import note
from mtipfrr.cli._frameworks import choose_framework
from mtipfrr.control._settings import Assignment, parse_settings
from mtipfrr.network._graph import Network
from mtipfrr.network._load import load_network
from mtipfrr.schemes._registry import SCHEMES, is_plan_file, load_function, make_plan
from mtipfrr_lab import _files
from mtipfrr_lab._controller import scheme_settings
from mtipfrr_lab._custom import load_custom
from mtipfrr_lab._demo import PAPER_ENDS
from mtipfrr_lab._doctor import choose_datapath
from mtipfrr_lab._experiment import Experiment, choose_ends, find_group, find_target, members
from mtipfrr_lab._testbed import Setup


def requested_network(args: Namespace) -> Network:
    args.schemes = chosen_schemes(args)
    if args.custom:
        if args.topo:
            raise InputError("give either TOPO or --custom")
        args.topo = f"{args.custom} {args.custom_topo}"
        return load_custom(args.custom, args.custom_topo, note, read_options(args))
    args.topo = args.topo or args.custom_topo or args.plan or "sprintus"
    return load_network(args.topo, note, read_options(args))


def requested_setup(args: Namespace, network: Network, **defaults: object) -> Setup:
    """Checks the arguments first and the machine last."""
    own = {"mode": args.mode[0], **scheme_settings(args.schemes[0]), "seed": args.seed}
    own |= {"topologies": args.topologies or 0}
    own |= {
        name: value
        for name in ("groups", "underlay", "availability")
        if (value := vars(args)[name])
    }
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
            load_function(scheme)
    if args.schemes[1:] and args.command not in ("run", "load"):
        raise InputError("--scheme: choose one scheme")
    settings = {name: text for _, name, text in assignments}
    if any(settings[name] != own[name] for name in ("mode", "scheme", "plan")):
        raise InputError("--set: use --mode, --scheme and --plan for those")
    named = any(map(settings.get, ("groups", "underlay", "availability")))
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

    return shape(network) == shape(load_network("sprintus"))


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
