"""Reads and sets the BFD of a switch's ports in its database, by OVSDB (RFC 7047)."""

from __future__ import annotations

import errno
import os
import time
from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import Any

from ovs import jsonrpc, poller, stream, util

from mtipfrr.control._commands import AskDatabase
from mtipfrr.control._events import BfdSession, DatabaseRead
from mtipfrr.dataplane._pipeline import BFD_HELLOS
from mtipfrr_app._framework import CONF

_DEFAULT_PORT = 6640
_PATIENCE = 3.0  # seconds, for all of one question
_OUR_MARK = "mtipfrr-bfd"  # a key of external_ids
_OUR_KEYS = ["enable", "min_tx", "min_rx", "bfd_remote_dst_mac"]
_OVS_INTERVAL_MS = 1000  # min_rx, if none is set

_Row = dict[str, Any]


class _Trouble(Exception):
    pass


def answer(question: AskDatabase, switch_address: str) -> DatabaseRead:
    """Make the changes, and read the result. It blocks, so give it a thread."""
    target = _target(question.where, switch_address)
    try:
        with closing(_Database(target)) as database:
            ports = database.rows("Port", _members(database.bridge(question.dpid)["ports"]))
            interfaces = _interfaces(database, ports)
            if changes := _changes(interfaces, question.intervals_ms):
                database.transact(changes)
                interfaces = _interfaces(database, ports)
    except (_Trouble, OSError) as trouble:
        return DatabaseRead(question.dpid, {}, {}, f"{target} {trouble}")
    sessions = {number: own for number, row in interfaces.items() if (own := _session(row))}
    return DatabaseRead(question.dpid, sessions, _tags(ports, interfaces))


def _target(where: str, address: str) -> str:
    if where.startswith("unix:"):
        return where
    if CONF.ctl_privkey:
        stream.Stream.ssl_set_private_key_file(CONF.ctl_privkey)
        stream.Stream.ssl_set_certificate_file(CONF.ctl_cert)
        stream.Stream.ssl_set_ca_cert_file(CONF.ca_certs)
    host = address.removeprefix("::ffff:")
    host = f"[{host}]" if ":" in host else host
    return f"{'ssl' if CONF.ctl_privkey else 'tcp'}:{host}:{where or _DEFAULT_PORT}"


class _Database:
    def __init__(self, target: str) -> None:
        if target.startswith("ssl:") and not CONF.ca_certs:
            raise _Trouble("cannot be verified without --ca-certs")
        self._deadline = time.monotonic() + _PATIENCE
        error, opened = stream.Stream.open_block(stream.Stream.open(target), int(_PATIENCE * 1000))
        if error:
            raise _Trouble(f"cannot be reached: {os.strerror(error)}")
        self._connection = jsonrpc.Connection(opened)

    def close(self) -> None:
        self._connection.close()

    def bridge(self, dpid: int) -> _Row:
        where = [["datapath_id", "==", f"{dpid:016x}"]]
        select = {"op": "select", "table": "Bridge", "where": where, "columns": ["ports"]}
        rows: list[_Row] = self.transact([select])[0]["rows"]
        if not rows:
            raise _Trouble("has no bridge with that datapath id")
        return rows[0]

    def rows(self, table: str, ids: Iterable[Any]) -> list[_Row]:
        columns = {
            "Port": ["interfaces", "tag"],
            "Interface": ["_uuid", "ofport", "bfd", "bfd_status", "external_ids"],
        }[table]
        select = {"op": "select", "table": table, "columns": columns}
        results = self.transact([{**select, "where": [["_uuid", "==", own]]} for own in ids])
        return [row for result in results for row in result["rows"]]

    def transact(self, operations: list[_Row]) -> list[_Row]:
        request = jsonrpc.Message.create_request("transact", ["Open_vSwitch", *operations])
        self._connection.send(request)
        while (reply := self._receive()).id != request.id:
            pass
        results: list[_Row] = reply.result or []
        errors = [reply.error, *(own.get("error") for own in results if own)]
        if refusal := next(filter(None, errors), None):
            raise _Trouble(f"refuses: {refusal}")
        return results

    def _receive(self) -> Any:
        """The library's own blocking calls have no time limit."""
        while (seconds_left := self._deadline - time.monotonic()) > 0:
            self._connection.run()
            error, message = self._connection.recv()
            if message:
                return message
            if error != errno.EAGAIN:
                raise _Trouble(f"has hung up: {util.ovs_retval_to_string(error)}")
            waiter = poller.Poller()
            self._connection.wait(waiter)
            self._connection.recv_wait(waiter)
            waiter.timer_wait(int(seconds_left * 1000) + 1)
            waiter.block()
        raise _Trouble(f"has not answered in {_PATIENCE:.0f} s")


def _members(column: Any) -> list[Any]:
    """Returns the members of a set. OVSDB may write a set of one as that member."""
    return list(column[1]) if isinstance(column, list) and column[0] == "set" else [column]


def _interfaces(database: _Database, ports: list[_Row]) -> dict[int, _Row]:
    """Returns them by their OpenFlow port numbers."""
    ids = [own for port in ports for own in _members(port["interfaces"])]
    rows = database.rows("Interface", ids)
    return {number: row for row in rows for number in _members(row["ofport"])}


def _tags(ports: list[_Row], interfaces: dict[int, _Row]) -> dict[int, int]:
    return {
        number: tag
        for port in ports
        for tag in _members(port["tag"])
        for number, row in interfaces.items()
        if row["_uuid"] in _members(port["interfaces"])
    }


def _session(interface: _Row) -> BfdSession | None:
    settings, status = dict(interface["bfd"][1]), dict(interface["bfd_status"][1])
    if settings.get("enable") != "true":
        return None
    interval = settings.get("min_rx", "")
    return BfdSession(
        interval_ms=int(interval) if interval.isdecimal() else _OVS_INTERVAL_MS,
        is_ours=_OUR_MARK in dict(interface["external_ids"][1]),
        is_up=status.get("state") == "up" and status.get("forwarding") == "true",
    )


def _changes(interfaces: dict[int, _Row], intervals_ms: Mapping[int, int]) -> list[_Row]:
    """Returns the operations. A port whose BFD the operator has set is left alone."""
    changes = []
    for number in intervals_ms.keys() & interfaces.keys():
        session = _session(interfaces[number])
        if session is None or session.is_ours:
            where = [["_uuid", "==", interfaces[number]["_uuid"]]]
            mutations = _mutations(intervals_ms[number])
            changes.append(
                {"op": "mutate", "table": "Interface", "where": where, "mutations": mutations}
            )
    return changes


def _mutations(interval_ms: int) -> list[Any]:
    clearing = [
        ["bfd", "delete", ["set", _OUR_KEYS]],
        ["external_ids", "delete", ["set", [_OUR_MARK]]],
    ]
    if not interval_ms:
        return clearing
    # Without that address, the port would swallow the BFD of any routers that talk across it.
    values = ["true", str(interval_ms), str(interval_ms), BFD_HELLOS]
    return [
        *clearing,
        ["bfd", "insert", ["map", [list(pair) for pair in zip(_OUR_KEYS, values, strict=True)]]],
        ["external_ids", "insert", ["map", [[_OUR_MARK, "true"]]]],
    ]
