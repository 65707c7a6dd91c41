"""A simulated OpenFlow 1.3 switch: it takes or refuses changes, and the interpreter forwards."""

import struct
from collections import defaultdict
from functools import cache, lru_cache
from ipaddress import ip_address

from mtipfrr.control._events import Count
from mtipfrr.dataplane._interpreter import Datapath, Frame, HashSlots, Tag
from mtipfrr.dataplane._match import Classifier
from mtipfrr.dataplane._rules import METER_KEYS, AnyGroup, Change, SelectGroup, meter_key
from mtipfrr.network._splits import SLOTS

_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8")
_ARP, _IPV6 = b"\x08\x06", b"\x86\xdd"
_IPV4_HEADER = b"\x08\x00\x45" + bytes(11)  # as `frames.ipv4` makes it; other payloads are noise
_TAG = struct.Struct("!HH")


def _type_at(data):
    """Where the frame's own type is, behind its tags."""
    place = 12
    while data[place : place + 2] in _VLAN_TYPES:
        place += 4
    return place


@lru_cache(maxsize=1 << 14)
def parse(data):
    end = _type_at(data)
    tags = [Tag(tci & 0xFFF, tci >> 13, kind) for kind, tci in _TAG.iter_unpack(data[12:end])]
    kind, body = data[end : end + 2], data[end + 2 :]
    fields = {"eth_type": int.from_bytes(kind, "big")}
    if data.startswith(_IPV4_HEADER, end):
        fields["ipv4_src"] = str(ip_address(body[12:16]))
        fields["ipv4_dst"] = str(ip_address(body[16:20]))
    if kind == _ARP and len(body) >= 28:
        fields["arp_op"] = body[7]
        fields["arp_spa"] = str(ip_address(body[14:18]))
        fields["arp_tpa"] = str(ip_address(body[24:28]))
    if kind == _IPV6 and len(body) >= 64:
        fields["ip_proto"], fields["icmpv6_type"] = body[6], body[40]
        fields["ipv6_src"] = str(ip_address(body[8:24]))
        fields["ipv6_nd_target"] = str(ip_address(body[48:64]))
    return Frame(data[6:12].hex(":"), data[:6].hex(":"), tuple(tags), tuple(fields.items()))


@lru_cache(maxsize=1 << 14)
def _addresses_and_tags(frame):
    addresses = bytes.fromhex((frame.eth_dst + frame.eth_src).replace(":", ""))
    tags = (_TAG.pack(tag.eth_type, tag.priority << 13 | tag.vlan_id) for tag in frame.tags)
    return addresses + b"".join(tags)


class ModelSwitch:
    def __init__(self, dpid):
        self.dpid = dpid
        self.alive = {}  # by port number
        self.has_groups = self.has_select_groups = True
        self.counts = True
        self.meters = 1000
        self.vlan_limit = 2  # the tags that it parses as a frame comes in
        self.first_table = 0
        self.capacity = None  # of the whole pipeline, in rules
        self.out_of_memory = False  # If so, it can only delete.
        self.wipe()

    def wipe(self):
        self.entries = {}
        self.foreign = set()  # the keys of the entries that are another program's
        self._packets, self.bytes = (
            defaultdict(int),
            defaultdict(int),
        )
        self._users = defaultdict(set)  # by group or meter: the rules that use it
        self._classifier = Classifier()  # of every rule that it has ever had
        self._flow_cache = {}
        self.rules = 0
        self._hashes = False  # whether it has ever had a select group

    # Changes

    def meddle(self, key, value, foreign=False):
        """Behind the controller's back. Deleting a group deletes the rules that use it."""
        if isinstance(key, int) and value is None:
            for user in list(self._users[key]):
                self.meddle(user, None)
        self.foreign.discard(key)
        assert not self.apply(Change(key, value, key in self.entries))
        if foreign:
            self.foreign.add(key)

    def apply(self, change):
        """Returns the cause if the change is refused."""
        key, value = change.key, change.value
        if value is None and key in self.foreign:
            return None
        if value is not None and self.out_of_memory:
            return "out of memory"
        self.foreign.discard(key)
        self._flow_cache.clear()
        if isinstance(key, int):
            return self._change_group(key, value, change.existed)
        return self._change_rule(key, value)

    def _change_group(self, key, value, existed):
        """Or a meter."""
        if value is None:
            # OpenFlow would silently remove the rules that still use the group.
            assert not self._users[key], f"group {key} is deleted under {self._users[key]}"
            self._use(key, self.entries.pop(key, None), None)
        elif key < METER_KEYS and not self.has_groups:
            return "no groups"
        elif isinstance(value, SelectGroup) and not self.has_select_groups:
            return "bad type"
        elif any(needed not in self.entries for needed in _inner_groups(value)):
            return "bad watch"
        elif existed != (key in self.entries):
            return "unknown group" if existed else "group exists"
        else:
            self._use(key, self.entries.get(key), value)
            self.entries[key] = value
            self._hashes |= isinstance(value, SelectGroup)
        return None

    def _use(self, key, old, new):
        for inner in _inner_groups(old):
            self._users[inner].discard(key)
        for inner in _inner_groups(new):
            self._users[inner].add(key)

    def _change_rule(self, key, effect):
        old = self.entries.get(key)
        needs = () if effect is None else _needs(effect)
        for needed in needs:
            if needed not in self.entries:
                return "bad out group" if needed < METER_KEYS else "unknown meter"
        if old is not None:
            for needed in _needs(old):
                self._users[needed].discard(key)
        elif effect is None:
            return None
        elif self.capacity is not None and self.rules >= self.capacity:
            return "table full"
        else:
            self._classifier.add(key)
            self.rules += 1
        if effect is None:
            del self.entries[key]
            self.rules -= 1
        else:
            assert effect.goto is None or effect.goto > key.table
            self.entries[key] = effect
            for needed in needs:
                self._users[needed].add(key)
        return None

    # Questions

    def counters(self, table):
        keys = (key for key in self.entries if not isinstance(key, int) and key.table == table)
        return {k: Count(self._packets[k], self.bytes[k]) if self.counts else Count() for k in keys}

    def read(self):
        """Our entries, and the foreign ones."""
        own = dict(self.entries)
        return own, {key: own.pop(key) for key in self.foreign}

    # Frames

    def receive(self, in_port, data):
        """The (output port, frame, table) of every copy that leaves. The last byte is the hash."""
        place = _type_at(data)
        rest = data[place:]
        headers = data if rest.startswith((_ARP, _IPV6, _IPV4_HEADER)) else data[: place + 2]
        # Tests set these attributes at will, so they are part of what is remembered.
        slot = data[-1] % SLOTS if self._hashes else 0
        flow = (in_port, headers, slot, self.vlan_limit, self.first_table, *self.alive.values())
        if flow not in self._flow_cache:
            self._flow_cache[flow] = self._process(in_port, parse(headers), slot)
        counted, outputs = self._flow_cache[flow]
        for key in counted:
            self._packets[key] += 1
            self.bytes[key] += len(data)
        return [(port, head + rest, table) for port, head, table in outputs]

    def _process(self, in_port, frame, slot):
        """The first two rules that match, and the outputs as far as their frames' tags."""
        datapath = Datapath(
            self._find,
            self.alive.get,
            self.entries.get,
            self.first_table,
            self.vlan_limit,
            HashSlots([slot]),
        )
        outputs, rules, understood = datapath.process(in_port, frame)
        assert understood, f"{rules[-1]} cannot be applied to {frame}"
        heads = [(port, _addresses_and_tags(copy), table) for port, copy, table in outputs]
        return [key for key, _ in rules[:2]], heads

    def _find(self, table, header):
        hits = [key for key in self._classifier.matching(table, header) if key in self.entries]
        assert len(hits) < 2 or hits[0].priority > hits[1].priority, f"ambiguous: {hits[:2]}"
        return (hits[0], self.entries[hits[0]]) if hits else None


def _inner_groups(value):
    buckets = value.buckets if isinstance(value, AnyGroup) else ()
    return [own for bucket in buckets for kind, own in bucket.actions if kind == "group"]


@cache
def _needs(effect):
    """The keys of the groups and the meter that a rule uses."""
    groups = [value for kind, value in effect.actions if kind == "group"]
    return [*groups, meter_key(effect.meter)] if effect.meter else groups
