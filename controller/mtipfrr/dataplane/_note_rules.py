"""Notes for the next controller <-> rules that no frame reaches.

They lie in the stamp table below the stamp, and their matches are the data. Each rule carries 12
bytes in its two MAC addresses. A longer note is compressed JSON in several rules, which have its
topic and generation as the ARP sender, and their own place as the ARP target.
"""

from __future__ import annotations

import json
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from ipaddress import IPv4Address
from typing import Any, NamedTuple

from mtipfrr.dataplane._pipeline import ARP, MISS, MUTED, NOTE, Pipeline
from mtipfrr.dataplane._rules import DROP, Entries, FieldValue, RuleKey, rule
from mtipfrr.dataplane._wiring import Port

_BYTES_PER_RULE = 12
_GENERATIONS = 1 << 24
_PORT = struct.Struct("!QI")


class Note(NamedTuple):
    """Of two on one topic, the greater is the later."""

    generation: int
    packed: bytes

    @staticmethod
    def of(generation: int, content: Any) -> Note:
        return Note(generation, zlib.compress(json.dumps(content, separators=(",", ":")).encode()))

    def content(self) -> Any:
        return json.loads(zlib.decompress(self.packed))


def note_rules(pipeline: Pipeline, topic: int, note: Note) -> Entries:
    starts = range(0, len(note.packed), _BYTES_PER_RULE)
    heading = str(IPv4Address(topic * _GENERATIONS + note.generation))
    rules: Entries = {}
    for place, start in enumerate(starts):
        data = _carrying(note.packed[start : start + _BYTES_PER_RULE])
        position = str(IPv4Address(place))
        key = rule(pipeline.stamp, NOTE, eth_type=ARP, arp_spa=heading, arp_tpa=position, **data)
        rules[key] = DROP
    return rules


def notes_in(keys: Iterable[RuleKey]) -> list[tuple[int, Note]]:
    """The whole notes among these keys of the stamp table, each with its topic."""
    pieces: dict[int, list[tuple[int, bytes]]] = defaultdict(list)
    for key in keys:
        heading, position = key.field("arp_spa"), key.field("arp_tpa")
        if heading and position and (data := _carried_by(key)):
            pieces[int(IPv4Address(heading))].append((int(IPv4Address(position)), data))
    notes = []
    for number, own in pieces.items():
        topic, generation = divmod(number, _GENERATIONS)
        padded, unpacker = b"".join(data for _, data in sorted(own)), zlib.decompressobj()
        with suppress(zlib.error):  # Its writer was cut short, or a rule has been lost.
            unpacker.decompress(padded)
            if unpacker.eof:
                notes.append((topic, Note(generation, padded.removesuffix(unpacker.unused_data))))
    return notes


def peer_key(pipeline: Pipeline, number: int, peer: Port) -> RuleKey:
    """Says where the link at this port leads."""
    return rule(pipeline.stamp, NOTE, in_port=number, **_carrying(_PORT.pack(*peer)))


def peers_in(keys: Iterable[RuleKey]) -> dict[int, Port]:
    """By port number, what the peer notes among these keys of the stamp table say."""
    return {
        number: Port(*_PORT.unpack(data))
        for key in keys
        if isinstance(number := key.field("in_port"), int) and (data := _carried_by(key))
    }


def repair_key(pipeline: Pipeline, fingerprint: int) -> RuleKey:
    """Says that the routes are a repaired plan, which planning afresh would not give."""
    return rule(pipeline.stamp, NOTE, metadata=fingerprint)


def repairs_in(pipeline: Pipeline, keys: Iterable[RuleKey]) -> list[int]:
    """The fingerprints of the repair notes among these keys of the stamp table."""
    return [
        fingerprint
        for key in keys
        if isinstance(fingerprint := key.field("metadata"), int)
        and key == repair_key(pipeline, fingerprint)
    ]


def old_drains_in(pipeline: Pipeline, keys: Iterable[RuleKey]) -> list[int | None]:
    """The ports that earlier releases noted as drained, on their own switch. None is all of it."""
    drained: list[int | None] = []
    for key in keys:
        number = key.field("in_port")
        if key == rule(pipeline.stamp, MISS):
            drained.append(None)
        elif isinstance(number, int) and key == rule(pipeline.stamp, MUTED, in_port=number):
            drained.append(number)
    return drained


def _carrying(data: bytes) -> dict[str, FieldValue]:
    data = data.ljust(_BYTES_PER_RULE, b"\0")
    return {"eth_dst": data[:6].hex(":"), "eth_src": data[6:].hex(":")}


def _carried_by(key: RuleKey) -> bytes | None:
    first, second = key.field("eth_dst"), key.field("eth_src")
    if key.priority == NOTE and isinstance(first, str) and isinstance(second, str):
        return bytes.fromhex((first + second).replace(":", ""))
    return None
