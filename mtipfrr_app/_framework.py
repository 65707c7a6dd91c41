"""Ryu or os-ken, whichever launched this process."""

from __future__ import annotations

import logging
import socket
import ssl
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

IS_RYU = "ryu.base.app_manager" in sys.modules
_EVENT_QUEUE_SIZE = 2048
_ROOT = "ryu" if IS_RYU else "os_ken"


def _load(name: str) -> Any:
    return import_module(f"{_ROOT}.{name}")


app_manager = _load("base.app_manager")
handler = _load("controller.handler")
hub = _load("lib.hub")
lldp = _load("lib.packet.lldp")
ofp = _load("ofproto.ofproto_v1_3")
ofp_event = _load("controller.ofp_event")
parser = _load("ofproto.ofproto_v1_3_parser")

App: Any = app_manager.RyuApp if IS_RYU else app_manager.OSKenApp
EventBase: Any = _load("controller.event").EventBase
CONF = _load("cfg").CONF


def let_senders_run() -> None:
    """Have what is queued for the switches written now, ahead of whatever we do next."""
    hub.sleep(0)


def widen_event_queue(app: Any) -> None:
    """A connection that waits for one of the usual 128 places cannot answer its switch's echoes."""
    app.events = hub.Queue(_EVENT_QUEUE_SIZE)
    app._events_sem = hub.BoundedSemaphore(_EVENT_QUEUE_SIZE)


def is_closed(datapath: Any) -> bool:
    """os-ken 5 does not announce a closed connection until something fails to be sent on it."""
    return datapath.send_q is None or bool(datapath.socket.fileno() < 0)


def close(datapath: Any) -> None:
    """Close without sending an event, since the event loop must never wait on its own queue."""
    datapath.state = handler.DEAD_DISPATCHER
    with suppress(OSError):
        datapath.socket.shutdown(socket.SHUT_RDWR)
    if datapath.send_q is not None and not datapath.send_q.full():
        datapath.send(b"")  # Ends os-ken's sending thread.


def repair_tls() -> None:
    """Ryu 4.34 discards its certificate after the first connection, so only one switch gets in."""
    _load("controller.controller").StreamServer = _stream_server


def _stream_server(address: tuple[str, int], serve: Callable[..., None], **tls: Any) -> Any:
    if not tls:
        return hub.StreamServer(address, serve)
    context = tls["ssl_ctx"]
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.load_cert_chain(tls["certfile"], tls["keyfile"])
    if "ca_certs" in tls:
        context.verify_mode = tls["cert_reqs"]
        context.load_verify_locations(tls["ca_certs"])
    if "ciphers" in tls:
        context.set_ciphers(tls["ciphers"])

    def serve_securely(connection: Any, peer: tuple[str, int]) -> None:
        try:
            connection.settimeout(CONF.socket_timeout)
            secured = context.wrap_socket(connection, server_side=True)
        except OSError as error:
            logging.getLogger("mtipfrr").warning("TLS with %s failed: %s", peer[0], error)
            connection.close()
        else:
            serve(secured, peer)

    return hub.StreamServer(address, serve_securely)
