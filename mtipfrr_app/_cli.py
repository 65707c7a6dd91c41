"""The arguments of `mtipfrr-controller`."""

from __future__ import annotations

import argparse
import json
import os
import socket
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from mtipfrr import __version__
from mtipfrr._errors import InputError
from mtipfrr.cli._console import run_command, with_example
from mtipfrr.cli._frameworks import add_framework_argument, choose_framework
from mtipfrr.control._settings import Assignment, Settings
from mtipfrr_app._launch import launch
from mtipfrr_app._operator import add_operator_commands
from mtipfrr_app._startup import FLAGS_VARIABLE, load_settings

_TLS_FLAGS = {
    "--ctl-privkey": "the controller's private key; with --ctl-cert, switches must use TLS",
    "--ctl-cert": "the controller's certificate",
    "--ca-certs": "the authority that must have signed each switch's certificate",
}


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
    parser.add_argument("--port", type=int, default=6653, help="(default: %(default)s)")
    for flag, meaning in _TLS_FLAGS.items():
        parser.add_argument(flag, metavar="FILE", help=meaning)
    settings = parser.add_argument_group("settings")
    for setting in fields(Settings):
        flag, default = _flag(setting.name), setting.metadata["text"]
        meaning = setting.metadata["help"].replace("%", "%%")
        if isinstance(setting.default, bool):
            settings.add_argument(flag, action="store_const", const="true", help=meaning)
        else:
            suffix = f" (default: {default})" if default else ""
            settings.add_argument(flag, metavar="VALUE", help=meaning + suffix)
    parser.set_defaults(run=_run)
    add_operator_commands(parser)
    return parser


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _run(args: argparse.Namespace) -> int:
    given = {setting.name: getattr(args, setting.name) for setting in fields(Settings)}
    flags = [
        Assignment(_flag(name), name, text) for name, text in given.items() if text is not None
    ]
    os.environ[FLAGS_VARIABLE] = json.dumps(flags)
    load_settings(args.config_file)
    framework = choose_framework(args.framework)
    _check_address(args.listen, args.port)
    options = ["--ofp-listen-host", args.listen, *_tls_options(args)]
    options += ["--ofp-tcp-listen-port", str(args.port), "--ofp-ssl-listen-port", str(args.port)]
    options += [word for path in args.config_file for word in ("--config-file", path)]
    launch(framework, options)


def _tls_options(args: argparse.Namespace) -> list[str]:
    paths = {flag: path for flag in _TLS_FLAGS if (path := vars(args)[flag[2:].replace("-", "_")])}
    if paths and not {"--ctl-privkey", "--ctl-cert"} <= paths.keys():
        raise InputError("TLS needs both --ctl-privkey and --ctl-cert")
    for flag, path in paths.items():
        if not Path(path).is_file():
            raise InputError(f"{flag}: {path}: no such file")
    return [word for pair in paths.items() for word in pair]


def _check_address(address: str, port: int) -> None:
    """Ryu would share a port with another controller in silence."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        socket.create_server((address, port), family=family).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on {address} port {port}: {error}") from None


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return run_command("mtipfrr-controller", lambda: args.run(args))
