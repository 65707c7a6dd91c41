"""The arguments of `mtipfrr-controller`, and starting the app under Ryu or os-ken."""

from __future__ import annotations

import argparse
import json
import logging
import os
import signal
import socket
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from importlib import import_module
from typing import NoReturn

from mtipfrr import __version__
from mtipfrr._errors import InputError
from mtipfrr.control._settings import Assignment, Settings
from mtipfrr.terminal._arguments import add_framework_argument, choose_framework
from mtipfrr.terminal._console import run_command, with_example
from mtipfrr_app._process import LOG_FORMAT, release_sighup, stop_on
from mtipfrr_app._startup import FLAGS_VARIABLE, read_configuration
from mtipfrr_app.cli._operator import add_operator_commands

_TLS_FLAGS = {
    "--ctl-privkey": "the controller's private key; with --ctl-cert, switches must use TLS",
    "--ctl-cert": "the controller's certificate",
    "--ca-certs": "the authority that must have signed each switch's certificate",
}

_PORT, _OLD_PORT = 6653, 6633
_APP = "mtipfrr_app.app"

# eventlet must patch the standard library before anything uses it, hence a fresh interpreter.
_RUN_RYU = (
    "import sys; del sys.path[0]; from mtipfrr_app._ryu_compat import restore_eventlet_name; "
    "restore_eventlet_name(); from ryu.cmd.manager import main; main(prog='mtipfrr-controller')"
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mtipfrr-controller",
        allow_abbrev=False,
        **with_example(
            "Run the fast-reroute controller; or, with a COMMAND, talk to one that is running.",
            "mtipfrr-controller --mode restore --listen 0.0.0.0",
            "mtipfrr-controller status",
        ),
    )
    parser.add_argument("--version", action="version", version=f"mtipfrr {__version__}")
    add_framework_argument(parser)
    parser.add_argument(
        "--config-file",
        action="append",
        default=[],
        metavar="FILE",
        help="settings in a [mtipfrr] section; flags win over them",
    )
    parser.add_argument(
        "--listen", default="127.0.0.1", metavar="ADDRESS", help="(default: %(default)s)"
    )
    parser.add_argument(
        "--port", type=int, help=f"(default: {_PORT}, and {_OLD_PORT} if that is free)"
    )
    for flag, meaning in _TLS_FLAGS.items():
        parser.add_argument(flag, metavar="FILE", help=meaning)
    settings = parser.add_argument_group("settings")
    for setting in fields(Settings):
        flag, default = _flag(setting.name), setting.metadata["text"]
        meaning, is_on_or_off = setting.metadata["help"], isinstance(setting.default, bool)
        if default and not is_on_or_off:
            meaning += f" (default: {default})"
        meaning = meaning.replace("%", "%%")
        if is_on_or_off:
            settings.add_argument(flag, action="store_const", const="true", help=meaning)
        else:
            settings.add_argument(flag, metavar="VALUE", help=meaning)
    parser.set_defaults(run=_start_controller)
    add_operator_commands(parser)
    return parser


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _start_controller(args: argparse.Namespace) -> int:
    given = {setting.name: getattr(args, setting.name) for setting in fields(Settings)}
    flags = [
        Assignment(_flag(name), name, text) for name, text in given.items() if text is not None
    ]
    os.environ[FLAGS_VARIABLE] = json.dumps(flags)
    read_configuration(args.config_file)
    framework = choose_framework(args.framework)
    options = ["--ofp-listen-host", args.listen, *_port_options(args), *_tls_options(args)]
    options += [word for path in args.config_file for word in ("--config-file", path)]
    _launch(framework, options)


def _port_options(args: argparse.Namespace) -> list[str]:
    port = _PORT if args.port is None else args.port
    _check_address(args.listen, port)
    if args.port is None:
        with suppress(InputError):
            _check_address(args.listen, _OLD_PORT)
            port = 0  # Given no port, both frameworks listen on the two.
    return ["--ofp-tcp-listen-port", str(port), "--ofp-ssl-listen-port", str(port)]


def _tls_options(args: argparse.Namespace) -> list[str]:
    options = []
    for flag in _TLS_FLAGS:
        if path := getattr(args, flag.removeprefix("--").replace("-", "_")):
            options += [flag, path]
    return options


def _check_address(address: str, port: int) -> None:
    """Raises InputError if we cannot listen there. Ryu would share a port in silence."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        socket.create_server((address, port), family=family).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on {address} port {port}: {error}") from None


def run(argv: Sequence[str] | None) -> int:
    args = build_parser().parse_args(argv)
    if args.command:  # Only a controller has a use for SIGHUP.
        release_sighup()
    return run_command("mtipfrr-controller", lambda: args.run(args))


def _launch(framework: str, options: list[str]) -> NoReturn:
    """Run the app, with flags that both frameworks know. os-ken has no manager of its own."""
    if framework == "ryu":
        os.execv(sys.executable, [sys.executable, "-c", _RUN_RYU, *options, _APP])
    os.environ["OSKEN_HUB_TYPE"] = "native"
    manager = import_module("os_ken.base.app_manager").AppManager.get_instance()
    import_module("os_ken.controller.controller")  # Registers the flags.
    import_module("os_ken.cfg").CONF(args=options, project="os_ken")
    logging.basicConfig(level=logging.INFO, format=LOG_FORMAT)
    stop_on(signal.SIGINT)
    manager.load_apps([_APP])
    manager.instantiate_apps(**manager.create_contexts())
    while True:
        time.sleep(0.5)  # Only this thread runs signal handlers, whichever one the kernel chose.
