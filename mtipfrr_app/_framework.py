"""Ryu or os-ken, whichever launched this process."""

from __future__ import annotations

import socket
import struct
import sys
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

IS_RYU = "ryu.base.app_manager" in sys.modules
_EVENT_QUEUE_SIZE = 1 << 15
_ROOT = "ryu" if IS_RYU else "os_ken"


def _module(name: str) -> Any:
    return import_module(f"{_ROOT}.{name}")


app_manager = _module("base.app_manager")
controller = _module("controller.controller")
handler = _module("controller.handler")
hub = _module("lib.hub")
lldp = _module("lib.packet.lldp")
ofp = _module("ofproto.ofproto_v1_3")
ofp_event = _module("controller.ofp_event")
parser = _module("ofproto.ofproto_v1_3_parser")

App: Any = app_manager.RyuApp if IS_RYU else app_manager.OSKenApp
EventBase: Any = _module("controller.event").EventBase
CONF = _module("cfg").CONF


def let_connections_run() -> None:
    """Have queued messages written, and echoes answered, ahead of whatever we do next."""
    hub.sleep(0)


def widen_event_queue(app: Any) -> None:
    """Make room for many events: a connection that waits for a place answers no echo."""
    app.events = hub.Queue(_EVENT_QUEUE_SIZE)
    app._events_sem = hub.BoundedSemaphore(_EVENT_QUEUE_SIZE)


def leave_our_rules_unparsed() -> None:
    """Give a reply whose xid is in `datapath.unparsed_xids` its bytes in `raw`, and no `body`.

    The framework takes some 90 microseconds to parse a rule, and answers no echo meanwhile.
    """
    parse = parser._MSG_PARSERS[ofp.OFPT_MULTIPART_REPLY]

    def parse_lazily(datapath: Any, version: int, kind: int, size: int, xid: int, data: Any) -> Any:
        if xid not in getattr(datapath, "unparsed_xids", ()):
            return parse(datapath, version, kind, size, xid, data)
        subject, flags = struct.unpack_from("!HH", data, ofp.OFP_HEADER_SIZE)
        message = parser.OFPMultipartReply._STATS_MSG_TYPES[subject](datapath, body=[], flags=flags)
        message.set_headers(version, kind, size, xid)
        message.raw = bytes(data[ofp.OFP_MULTIPART_REPLY_SIZE : size])
        return message

    parser._MSG_PARSERS[ofp.OFPT_MULTIPART_REPLY] = parse_lazily


def note_features(features: Any) -> None:
    """Remember whether a connection is auxiliary. The framework takes each for a switch."""
    features.datapath.auxiliary_id = features.auxiliary_id


def is_auxiliary(datapath: Any) -> bool:
    return bool(datapath.auxiliary_id)


def is_closed(datapath: Any) -> bool:
    """Whether the connection has ended. os-ken 5 says so only once a send has failed."""
    return datapath.send_q is None or bool(datapath.socket.fileno() < 0)


def close(datapath: Any) -> None:
    """Close without sending an event, since the event loop must never wait on its own queue."""
    datapath.state = handler.DEAD_DISPATCHER
    with suppress(OSError):
        datapath.socket.shutdown(socket.SHUT_RDWR)
    if datapath.send_q is not None and not datapath.send_q.full():
        datapath.send(b"")  # Ends os-ken's sending thread.


def has_option(section: str, name: str) -> bool:
    """Whether the framework or a loaded app has declared it."""
    if section == "DEFAULT":
        return name in CONF
    return section in CONF and isinstance(CONF[section], Mapping) and name in CONF[section]
