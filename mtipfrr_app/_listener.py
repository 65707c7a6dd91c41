"""The socket that switches call, in place of the framework's.

Ryu 4.34 discards its certificate after the first connection, so only one switch gets in. When more
than 50 switches call at once, the others have to try again a second later. And where it cannot
listen, Ryu exits with 0 and os-ken stays up. In both, one error in accept() ends it for good.
"""

from __future__ import annotations

import logging
import socket
import ssl
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from mtipfrr._errors import InputError
from mtipfrr.terminal._console import BAD_INPUT, note
from mtipfrr_app._accepting import Acceptor
from mtipfrr_app._framework import CONF, controller, hub
from mtipfrr_app._process import exit_now

# Switches leave these files to the admin socket, the page's clients and our child processes.
_SPARE_FILES = 64

_Serve = Callable[[Any, tuple[str, int]], None]


def replace_listener(acceptor: Acceptor) -> None:
    """Raises InputError if the framework's TLS flags name files that cannot be used."""
    controller.StreamServer = partial(_Listener, acceptor, _tls_context())


class _Listener:
    def __init__(
        self,
        acceptor: Acceptor,
        tls: ssl.SSLContext | None,
        address: tuple[str, int],
        serve: _Serve,
        **frameworks_tls_options: object,
    ) -> None:
        self._acceptor = acceptor
        self._serve = partial(_serve_securely, tls, serve) if tls else serve
        try:
            self._socket = hub.StreamServer(address).server
            self._socket.listen(socket.SOMAXCONN)
        except OSError as error:
            note(f"mtipfrr: cannot listen on {address[0]} port {address[1]}: {error}")
            exit_now(BAD_INPUT)

    def serve_forever(self) -> NoReturn:
        self._acceptor.serve_forever(self._socket, self._serve, "further switches", _SPARE_FILES)


def _tls_context() -> ssl.SSLContext | None:
    key, certificate, authority = CONF.ctl_privkey, CONF.ctl_cert, CONF.ca_certs
    if not (key or certificate or authority):
        return None
    if not (key and certificate):
        raise InputError("TLS needs both --ctl-privkey and --ctl-cert")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if ciphers := getattr(CONF, "ciphers", None):  # Only os-ken has that option.
        context.set_ciphers(ciphers)
    # OpenSSL does not say which of the two files is at fault, so try the certificate alone.
    trial = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    _load("--ctl-cert", certificate, "a PEM certificate", trial.load_verify_locations)
    load_key = partial(context.load_cert_chain, certificate)
    _load("--ctl-privkey", key, f"a usable PEM key for {certificate}", load_key)
    if authority:
        context.verify_mode = ssl.CERT_REQUIRED
        _load("--ca-certs", authority, "a PEM certificate", context.load_verify_locations)
    return context


def _load(flag: str, path: str, expected: str, load: Callable[[str], object]) -> None:
    try:
        Path(path).open("rb").close()
    except OSError as error:
        raise InputError(f"{flag}: {path}: {str(error.strerror).lower()}") from None
    try:
        load(path)
    except OSError as error:
        reason = getattr(error, "reason", None)
        detail = f" ({reason.lower().replace('_', ' ')})" if reason else ""
        raise InputError(f"{flag}: {path}: not {expected}{detail}") from None


def _serve_securely(tls: ssl.SSLContext, serve: _Serve, client: Any, peer: tuple[str, int]) -> None:
    try:
        client.settimeout(CONF.socket_timeout)
        secured = tls.wrap_socket(client, server_side=True)
    except OSError as error:
        logging.getLogger("mtipfrr").warning("TLS with %s failed: %s", peer[0], error)
        client.close()
    else:
        serve(secured, peer)
