"""The five flow tables, and every rule in them that does not come from a plan.

ingress      sorts frames by port and source
snoop        copies ARP and neighbour discovery to the controller
stamp        in protect mode, tags a host's frame with the current plan's version
destination  in protect mode, delivers a frame or notes the switch of its host in the metadata
route        picks the next link: by tag and destination switch, or else by flow
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

from mtipfrr.dataplane._rules import (
    CONTROLLER,
    DROP,
    IN_PORT,
    VLAN_PRESENT,
    Action,
    Effect,
    Entries,
    FieldValue,
    RuleKey,
    output,
    rule,
    set_vlan,
)
from mtipfrr.dataplane._wiring import Port

TABLES = 5
VERSIONS = 2
GROUP_IDS = 1 << 17

LLDP, ARP, IPV6 = 0x88CC, 0x0806, 0x86DD
ICMPV6, SOLICITATION, ADVERTISEMENT = 58, 135, 136
BROADCAST = "ff:ff:ff:ff:ff:ff"
# Probes go to the first of these. A switch sends one for the second back, with no controller.
LLDP_GROUP, MIRROR = "01:80:c2:00:00:0e", "02:6d:74:69:70:6d"

# Priorities
MISS, MUTED, NOTE = range(3)
NORMAL, SPECIFIC, LINK, TAGGED, DISCOVERY, MUTED_DISCOVERY = range(10, 70, 10)
REFLECTION = DISCOVERY + 5

ANY_VLAN = (VLAN_PRESENT, VLAN_PRESENT)
_SOLICITED_NODES = ("33:33:ff:00:00:00", "ff:ff:ff:00:00:00")
_TO_CONTROLLER = Effect((output(CONTROLLER),))
_POP = Action("pop_vlan")
_SEND_BACK = Effect((Action("eth_dst", LLDP_GROUP), output(IN_PORT)))


@dataclass(frozen=True)
class Pipeline:
    """Where our rules live on a switch, and how they are made."""

    protect: bool
    first_table: int
    vlan_ids: range
    first_group: int

    @property
    def ingress(self) -> int:
        return self.first_table

    @property
    def snoop(self) -> int:
        return self.first_table + 1

    @property
    def stamp(self) -> int:
        return self.first_table + 2

    @property
    def destination(self) -> int:
        return self.first_table + 3

    @property
    def route(self) -> int:
        return self.first_table + 4

    @property
    def tags_per_version(self) -> int:
        return len(self.vlan_ids) // VERSIONS

    def vlan_id(self, version: int, tag: int) -> int:
        return self.vlan_ids[version * self.tags_per_version + tag]

    @property
    def group_ids(self) -> range:
        return range(self.first_group, self.first_group + GROUP_IDS)

    def listening_rules(self) -> Entries:
        """Just enough to find links. Its priority differs so that it never replaces a real rule."""
        return {rule(self.ingress, DISCOVERY + 1, eth_type=LLDP): _TO_CONTROLLER}

    def base_rules(self) -> Entries:
        onward = Effect(goto=self.stamp if self.protect else self.route)
        copy = onward._replace(actions=_TO_CONTROLLER.actions)
        rules: Entries = {
            rule(self.ingress, DISCOVERY, eth_type=LLDP): _TO_CONTROLLER,
            rule(self.ingress, REFLECTION, eth_type=LLDP, eth_dst=MIRROR): _SEND_BACK,
            rule(self.ingress, MISS): _TO_CONTROLLER,
            rule(self.snoop, NORMAL, eth_type=ARP): copy,
            rule(self.snoop, MISS): onward,
        }
        for kind in (SOLICITATION, ADVERTISEMENT):
            rules[rule(self.snoop, NORMAL, eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=kind)] = copy
        if self.protect:
            unknown = rule(self.destination, MISS, vlan_vid=ANY_VLAN)
            rules[unknown] = Effect((_POP, output(CONTROLLER)))
        else:
            rules[rule(self.route, MISS)] = _TO_CONTROLLER
        return rules

    def link_key(self, port: int) -> RuleKey:
        return rule(self.ingress, LINK, in_port=port)

    def link_rules(self, port: int) -> Entries:
        if not self.protect:
            return {self.link_key(port): Effect(goto=self.route)}
        tagged = rule(self.ingress, TAGGED, in_port=port, vlan_vid=ANY_VLAN)
        return {tagged: Effect(goto=self.destination), self.link_key(port): DROP}

    def muted_rules(self, port: int) -> Entries:
        """Nothing from this port reaches the controller. Its known hosts carry on."""
        onward, last = (self.stamp, self.destination) if self.protect else (self.route, self.route)
        return {
            rule(self.ingress, MUTED_DISCOVERY, in_port=port, eth_type=LLDP): DROP,
            rule(self.ingress, MUTED, in_port=port): DROP,
            rule(self.snoop, SPECIFIC, in_port=port): Effect(goto=onward),
            rule(last, MUTED, in_port=port): DROP,
        }

    def source_key(self, mac: str, port: int, *, priority_tagged: bool = False) -> RuleKey:
        # Only frames of no VLAN match, so a host cannot choose a backup topology for itself.
        vlan_vid = VLAN_PRESENT * priority_tagged
        return rule(self.ingress, NORMAL, in_port=port, eth_src=mac, vlan_vid=vlan_vid)

    def source_rules(self, mac: str, port: int, *, priority_tagged: bool = False) -> Entries:
        key = self.source_key(mac, port, priority_tagged=priority_tagged)
        return {key: Effect((_POP,) * priority_tagged, goto=self.snoop)}

    def stamp_key(self) -> RuleKey:
        return rule(self.stamp, NORMAL)

    def stamping(self, version: int) -> Effect:
        actions = (Action("push_vlan"), set_vlan(self.vlan_id(version, 0)))
        return Effect(actions, goto=self.destination)

    def repair_key(self, fingerprint: int) -> RuleKey:
        """A rule that no packet reaches. It tells the next controller that the routes are a
        repaired plan, which planning afresh would not give."""
        return rule(self.stamp, NOTE, metadata=fingerprint)

    def drain_key(self, port: int | None) -> RuleKey:
        """A rule that no packet reaches. It tells the next controller what is drained."""
        return rule(self.stamp, MISS) if port is None else rule(self.stamp, MUTED, in_port=port)

    def host_key(self, mac: str) -> RuleKey:
        return rule(self.destination, NORMAL, eth_dst=mac, vlan_vid=ANY_VLAN)

    def guard_key(self, mac: str, port: int) -> RuleKey:
        """Matches frames for a host from a neighbour that is wrong about where the host is."""
        return rule(self.destination, SPECIFIC, in_port=port, eth_dst=mac, vlan_vid=ANY_VLAN)

    def address_key(self, address: str) -> RuleKey:
        """Matches a broadcast question for `address`."""
        question: dict[str, FieldValue]
        if ":" in address:
            question = {"eth_dst": _SOLICITED_NODES, "eth_type": IPV6, "ip_proto": ICMPV6}
            question |= {"icmpv6_type": SOLICITATION, "ipv6_nd_target": address}
        else:
            question = {"eth_dst": BROADCAST, "eth_type": ARP, "arp_op": 1, "arp_tpa": address}
        return rule(self.destination, SPECIFIC, vlan_vid=ANY_VLAN, **question)

    def towards(self, host: Port, *, local: bool, readdress: str | None = None) -> Effect:
        """Send a frame to a host. `readdress` turns a broadcast into a unicast to that MAC."""
        actions = (Action("eth_dst", readdress),) if readdress else ()
        if local:
            return Effect((*actions, _POP, output(host.number)))
        return Effect(actions, metadata=host.dpid, goto=self.route)

    def flow_key(self, source: str, destination: str, in_port: int) -> RuleKey:
        match = (("eth_dst", destination), ("eth_src", source), ("in_port", in_port))
        return RuleKey(self.route, NORMAL, match)


@lru_cache(maxsize=1 << 17)
def route_key(table: int, vlan_id: int, dpid: int, in_port: int) -> RuleKey:
    vlan_vid = VLAN_PRESENT | vlan_id
    if in_port:
        return rule(table, SPECIFIC, in_port=in_port, metadata=dpid, vlan_vid=vlan_vid)
    return rule(table, NORMAL, metadata=dpid, vlan_vid=vlan_vid)
