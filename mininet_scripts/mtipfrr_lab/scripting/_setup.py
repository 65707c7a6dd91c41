"""From the flags to a network and its set-up, or to a clear refusal."""

from __future__ import annotations

import shlex
from argparse import Namespace
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from pathlib import Path

from mtipfrr._errors import InputError
from mtipfrr.control._settings import Assignment, parse_settings
from mtipfrr.network._graph import Network
from mtipfrr.network._mininet import from_topo
from mtipfrr.network._sources import read_network
from mtipfrr.schemes._registry import SCHEMES, import_function, is_plan_file, make_plan
from mtipfrr.terminal._arguments import choose_framework, read_options
from mtipfrr.terminal._console import note
from mtipfrr.terminal._requests import requested_topo
from mtipfrr_lab.testbed._controller import scheme_settings
from mtipfrr_lab.testbed._doctor import choose_datapath
from mtipfrr_lab.testbed._layout import Layout, custom_layout, plain_layout, shape_links
from mtipfrr_lab.testbed._system import PATIENCE
from mtipfrr_lab.testbed._testbed import Setup

# With these settings, the controller must know the switches by the topology's names.
_NEED_NAMES = ("groups", "underlay", "availability")
_SET_BY_FLAGS_ONLY = ("mode", "scheme", "plan", "tolerate", "or_switches")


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


def requested_setup(args: Namespace, network: Network, **defaults: object) -> Setup:
    """The set-up that the flags ask for. It checks the arguments first and the machine last.

    `defaults` are controller settings, which --set may override.
    """
    for kind, chosen in (("scheme", args.schemes), ("mode", (*args.mode, *args.apps))):
        if len(chosen) > 1 and kind not in args.compares:
            raise InputError(f"choose one {kind}, not {' and '.join(chosen)}")
    settings = _controller_settings(args, defaults)
    _check_schemes(network, args.schemes)
    for app in args.apps:
        check_app(app, args.framework)
    framework, datapath = choose_framework(args.framework), choose_datapath(args.datapath)
    needs_names = (
        any(map(settings.get, _NEED_NAMES))
        or any(scheme not in SCHEMES for scheme in args.schemes)
        or bool(args.custom)
        or args.command in ("load", "shell", "script")
    )
    return Setup(
        framework=framework,
        datapath=datapath,
        settings=settings,
        bfd_ms=args.bfd,
        hosts_per_switch=args.hosts_per_switch,
        flow_cache=args.flow_cache or datapath == "kernel",
        controller_delay_ms=args.controller_delay,
        named=needs_names,
        app="" if args.mode else args.apps[0],
        patience=args.patience or (2 * PATIENCE if args.apps else PATIENCE),
    )


def _controller_settings(args: Namespace, defaults: Mapping[str, object]) -> dict[str, str]:
    from_flags = {
        "mode": args.mode[0] if args.mode else "protect",
        **scheme_settings(args.schemes[0], args.tolerate, args.or_switches),
        **({"multipath": "true"} if args.multipath else {}),
        "seed": args.seed,
        "topologies": args.topologies or 0,
        **{name: value for name in _NEED_NAMES if (value := vars(args)[name])},
    }
    assignments = [Assignment(f"--{name}", name, str(value)) for name, value in from_flags.items()]
    assignments += [Assignment("", name, str(value)) for name, value in defaults.items()]
    for item in args.set:
        name, equals, text = item.partition("=")
        if not equals or "\n" in text:
            raise InputError(f"--set {item}: expected NAME=VALUE")
        assignments.append(Assignment("--set", name.strip().replace("-", "_"), text.strip()))
    parse_settings(assignments)
    settings = {name: text for _, name, text in assignments}
    if any(settings[name] != from_flags[name] for name in _SET_BY_FLAGS_ONLY):
        raise InputError(
            "--set: use --mode, --scheme, --plan, --tolerate and --or-switches for those"
        )
    return settings


def _check_schemes(network: Network, schemes: Iterable[str]) -> None:
    for scheme in schemes:
        if is_plan_file(scheme):
            make_plan(network, scheme)
        elif scheme not in SCHEMES:
            import_function(scheme)


def check_app(app: str, framework: str | None = None) -> None:
    if framework == "os-ken" or not find_spec("ryu"):
        raise InputError("--app needs ryu-manager: use ./run, which installs Ryu")
    try:
        name = shlex.split(app)[0]
        found = Path(name).is_file() or find_spec(name)
    except (ImportError, IndexError, ValueError):
        found = None
    if not found:
        raise InputError(f"--app {app}: there is no such file or module")
