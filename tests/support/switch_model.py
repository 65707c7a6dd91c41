"""An OpenFlow 1.3 switch: tables, priorities, groups, port liveness and the in-port rule."""

from collections import defaultdict
from functools import cache
from ipaddress import ip_address

from mtipfrr.dataplane._rules import IN_PORT, METER_KEYS, VLAN_PRESENT, Change, meter_key

_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8")


def header_fields(frame, vlan_limit=2):
    fields = {"eth_dst": frame[:6].hex(":"), "eth_src": frame[6:12].hex(":"), "vlan_vid": 0}
    rest = frame[12:]
    for depth in range(vlan_limit):
        if rest[:2] in _VLAN_TYPES:
            if depth == 0:
                fields["vlan_vid"] = VLAN_PRESENT | int.from_bytes(rest[2:4], "big") & 0xFFF
                fields["vlan_pcp"] = rest[2] >> 5
            rest = rest[4:]
    fields["eth_type"], body = int.from_bytes(rest[:2], "big"), rest[2:]
    if fields["eth_type"] == 0x0806 and len(body) >= 28:
        fields |= {"arp_op": body[7], "arp_tpa": str(ip_address(body[24:28]))}
        fields["arp_spa"] = str(ip_address(body[14:18]))
    if fields["eth_type"] == 0x86DD and len(body) >= 64:
        fields |= {"ip_proto": body[6], "icmpv6_type": body[40]}
        fields["ipv6_src"] = str(ip_address(body[8:24]))
        fields["ipv6_nd_target"] = str(ip_address(body[48:64]))
    return fields


def _headers(frame):
    """Without the payload, if no rule can match on that."""
    end = 14
    while frame[end - 2 : end] in _VLAN_TYPES:
        end += 4
    return frame if frame[end - 2 : end] in (b"\x08\x06", b"\x86\xdd") else frame[:end]


@cache
def _number(value):
    return int(value.replace(":", ""), 16) if isinstance(value, str) else value


def _shape(key):
    """The fields that a rule matches, with their masks; and the values that it wants there."""
    masks = tuple((n, _number(v[1]) if isinstance(v, tuple) else None) for n, v in key.match)
    return masks, tuple(_number(v[0]) if isinstance(v, tuple) else v for _, v in key.match)


def _masked(value, mask):
    return value if mask is None or value is None else _number(value) & mask


class ModelSwitch:
    def __init__(self, dpid):
        self.dpid = dpid
        self.alive = {}  # by port number
        self.has_groups = True
        self.counts = True
        self.meters = 1000
        self.vlan_limit = 2  # the tags that it parses as a frame comes in
        self.first_table = 0
        self.capacity = None  # of the whole pipeline, in rules
        self.wipe()

    def wipe(self):
        self.entries = {}
        self.foreign = set()  # the keys of the entries that are another program's
        self.packets = defaultdict(int)
        self._tables = defaultdict(dict)
        self._by_shape = defaultdict(dict)  # every key that was ever in a table, for speed
        self._lookup = cache(self._search)

    def meddle(self, key, value, foreign=False):
        """Behind the controller's back. Deleting a group deletes the rules that use it."""
        if isinstance(key, int) and value is None:
            for user in [k for t in self._tables.values() for k, v in t.items() if _uses(v, key)]:
                self.meddle(user, None)
        self.foreign.discard(key)
        assert not self.apply(Change(key, value, key in self.entries))
        self.foreign.update([key] * foreign)

    def counters(self):
        return {key: self.packets[key] if self.counts else None for key in self._tables[0]}

    def read(self):
        """Our entries, and the foreign ones."""
        own = {key: value for key, value in self.entries.items() if key not in self.foreign}
        return own, {key: self.entries[key] for key in self.foreign}

    def apply(self, change):
        """Returns the cause if the change is refused."""
        key, value = change.key, change.value
        is_group = isinstance(key, int)
        if key in self.foreign and value is None:
            return None
        self.foreign.discard(key)
        self._lookup.cache_clear()
        if value is None:
            if is_group:
                # OpenFlow would silently remove the rules that still use the group.
                users = [k for t in self._tables.values() for k, v in t.items() if _uses(v, key)]
                assert not users, f"group {key} is deleted under {users}"
            else:
                self._tables[key.table].pop(key, None)
            self.entries.pop(key, None)
            return None
        if is_group and key < METER_KEYS and not self.has_groups:
            return "no groups"
        if is_group and change.existed != (key in self.entries):
            return "unknown group" if change.existed else "group exists"
        if not is_group:
            if any(a.kind == "group" and a.value not in self.entries for a in value.actions):
                return "bad out group"
            if value.meter and meter_key(value.meter) not in self.entries:
                return "unknown meter"
            rules = sum(map(len, self._tables.values()))
            if key not in self.entries and self.capacity is not None and rules >= self.capacity:
                return "table full"
            assert value.goto is None or value.goto > key.table
            self._tables[key.table][key] = value
            masks, wanted = _shape(key)
            self._by_shape[key.table].setdefault(masks, {}).setdefault(wanted, set()).add(key)
        self.entries[key] = value
        return None

    def receive(self, in_port, frame):
        """The (output port, frame, table) of every copy that leaves."""
        outputs, metadata, table = [], 0, self.first_table
        spare = self.vlan_limit * 4 - len(frame)
        while table is not None:
            seen = (spare + len(frame)) // 4
            if (key := self._lookup(table, _headers(frame), seen, in_port, metadata)) is None:
                break
            self.packets[key] += 1
            effect = self.entries[key]
            frame = self._act(effect.actions, in_port, frame, table, outputs)
            metadata = metadata if effect.metadata is None else effect.metadata
            table = effect.goto
        return outputs

    def _search(self, table, headers, tags_seen, in_port, metadata):
        fields = header_fields(headers, tags_seen) | {"in_port": in_port, "metadata": metadata}
        hits = []
        for masks, keys in self._by_shape[table].items():
            seen = tuple([_masked(fields.get(name), mask) for name, mask in masks])
            hits += [key for key in keys.get(seen, ()) if key in self.entries]
        hits.sort(key=lambda key: -key.priority)
        assert len(hits) < 2 or hits[0].priority > hits[1].priority, f"ambiguous: {hits[:2]}"
        return hits[0] if hits else None

    def _act(self, actions, in_port, frame, table, outputs):
        for kind, value in actions:
            if kind == "output":
                if value != in_port:
                    outputs.append((in_port if value == IN_PORT else value, frame, table))
            elif kind == "group":
                live = [b for b in self.entries[value].buckets if self.alive.get(b.watch_port)]
                if live:
                    self._act(live[0].actions, in_port, frame, table, outputs)
            elif kind == "push_vlan":  # The new tag is a copy of the one beneath.
                beneath = frame[14:16] if frame[12:14] in _VLAN_TYPES else b"\0\0"
                frame = frame[:12] + b"\x81\x00" + beneath + frame[12:]
            elif kind == "eth_dst":
                frame = _number(value).to_bytes(6, "big") + frame[6:]
            else:
                assert frame[12:14] in _VLAN_TYPES, f"{kind} on an untagged frame"
                old = int.from_bytes(frame[14:16], "big")
                new = {
                    "vlan_vid": old & 0xF000 | value & 0xFFF,
                    "vlan_pcp": old & 0x1FFF | value << 13,
                }
                tag = b"" if kind == "pop_vlan" else frame[12:14] + new[kind].to_bytes(2, "big")
                frame = frame[:12] + tag + frame[16:]
        return frame


def _uses(effect, key):
    return ("group", key) in effect.actions or (effect.meter and meter_key(effect.meter) == key)
