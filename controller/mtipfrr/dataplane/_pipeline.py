"""The five flow tables, and every rule in them that does not come from a plan.

ingress      sorts frames by port and source
snoop        copies to the controller what it learns from, and counts hosts' traffic
stamp        in protect mode, tags a host's frame with the current plan's version
destination  in protect mode, delivers or floods a frame, or notes the switch of its host
route        picks the next link: by tag and destination switch, or else by flow

A host or an address is named as `_vlans.qualified` has it.

Hosts and routes are in separate tables, so the rules are their sum and not their product. A detour
that turns back needs the IN_PORT action, and so a second rule that matches the ingress port.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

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
from mtipfrr.dataplane._vlans import Vlans, split
from mtipfrr.dataplane._wiring import Port

TABLES = 5
VERSIONS = 2
GROUP_IDS = 1 << 17

LLDP, ARP, IPV4, IPV6 = 0x88CC, 0x0806, 0x0800, 0x86DD
ICMPV6, SOLICITATION, ADVERTISEMENT = 58, 135, 136
BROADCAST = "ff:ff:ff:ff:ff:ff"
# Probes go to the first of these. A switch sends one for the second back, with no controller.
LLDP_GROUP, MIRROR = "01:80:c2:00:00:0e", "02:6d:74:69:70:6d"
# The probes for loops. Their type is one that IEEE 802 sets aside for local use.
LOOP_GROUP, LOOP_PROBE = "03:6d:74:69:70:6c", 0x88B5
# Open vSwitch sends its BFD here. Passed on, it would take down the sessions of other links.
BFD_HELLOS = "00:23:20:00:00:01"
# No bridge forwards these (802.1Q). The first of the block is for spanning tree, which we carry.
_LINK_LOCAL: list[FieldValue] = [
    "01:80:c2:00:00:01",
    *((f"01:80:c2:00:00:{n:02x}", f"ff:ff:ff:ff:ff:{256 - n:02x}") for n in (2, 4, 8)),
]

# Priorities
MISS, MUTED, NOTE, SHUT, EDGE = range(5)
NORMAL, SPECIFIC, LINK, TAGGED, DISCOVERY, MUTED_DISCOVERY = range(10, 70, 10)
REFLECTION = DISCOVERY + 5

# Metadata. Until the destination table, its low bits hold the frame's VLAN or FROM_LINK.
VLAN_FIELD = FROM_LINK = 0xFFF
_STRANGER = 0x1000
# No rule matches this bit. It tells our admission rules from those of releases that took any
# silent port for a host's.
_PROVEN = 0x2000
LAST_STEP = 0x6D74_6970 << 32  # in place of a datapath id: the frame is for this switch's hosts

FLOOD_PRIORITY = 2  # In our tag, it makes the VLAN id a label of the flood tree.

ANY_VLAN = (VLAN_PRESENT, VLAN_PRESENT)
_SOLICITED_NODES = ("33:33:ff:00:00:00", "ff:ff:ff:00:00:00")
_TO_CONTROLLER = Effect((output(CONTROLLER),))
POP, _PUSH = Action("pop_vlan"), Action("push_vlan")
_SEND_BACK = Effect((Action("eth_dst", LLDP_GROUP), output(IN_PORT)))


@dataclass(frozen=True)
class Pipeline:
    """Where our rules live on a switch, and how they are made."""

    protect: bool
    first_table: int
    vlan_ids: range
    first_group: int
    floods: bool = False
    vlans: Vlans = field(default_factory=Vlans)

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

    @cached_property
    def tags_on_links(self) -> tuple[int, ...]:
        """VLAN ids that a frame on a link may have, the outer first: ours, and a host's."""
        ours = self.vlan_ids[:1] if self.protect else ()
        return (*ours, *self.vlans.all[1:2])

    @property
    def group_ids(self) -> range:
        return range(self.first_group, self.first_group + GROUP_IDS)

    def listening_rules(self) -> Entries:
        """Just enough to find links. Its priority differs so that it never replaces a real rule."""
        return {rule(self.ingress, DISCOVERY + 1, eth_type=LLDP): _TO_CONTROLLER}

    @property
    def past_snoop(self) -> Effect:
        return Effect(goto=self.stamp if self.protect else self.route)

    def base_rules(self) -> Entries:
        copy = self.past_snoop._replace(actions=_TO_CONTROLLER.actions)
        rules: Entries = {
            rule(self.ingress, DISCOVERY, eth_type=LLDP): _TO_CONTROLLER,
            rule(self.ingress, REFLECTION, eth_type=LLDP, eth_dst=MIRROR): _SEND_BACK,
            rule(self.ingress, DISCOVERY, eth_type=LOOP_PROBE, eth_dst=LOOP_GROUP): _TO_CONTROLLER,
            rule(self.ingress, DISCOVERY - 1, eth_dst=BFD_HELLOS): DROP,
            rule(self.ingress, MISS): _TO_CONTROLLER,
            rule(self.snoop, NORMAL, eth_type=ARP): copy,
            rule(self.snoop, MISS): self.past_snoop,
        }
        for kind in (SOLICITATION, ADVERTISEMENT):
            rules[rule(self.snoop, NORMAL, eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=kind)] = copy
        if self.protect:
            unknown = rule(self.destination, MISS, vlan_vid=ANY_VLAN)
            rules[unknown] = Effect((POP, output(CONTROLLER)))
        else:
            rules[rule(self.route, MISS)] = _TO_CONTROLLER
        if self.floods:
            rules |= {rule(self.ingress, SPECIFIC, eth_dst=own): DROP for own in _LINK_LOCAL}
            rules[rule(self.snoop, NORMAL + 2, metadata=(_STRANGER, _STRANGER))] = copy
            rules[rule(self.destination, LINK, vlan_vid=ANY_VLAN, vlan_pcp=FLOOD_PRIORITY)] = DROP
        return rules

    def link_key(self, port: int) -> RuleKey:
        return rule(self.ingress, LINK, in_port=port)

    def link_rules(self, port: int) -> Entries:
        if not self.protect:
            return {self.link_key(port): Effect(goto=self.route)}
        tagged = rule(self.ingress, TAGGED, in_port=port, vlan_vid=ANY_VLAN)
        onward = Effect((), FROM_LINK, self.snoop) if self.vlans else Effect(goto=self.destination)
        return {tagged: onward, self.link_key(port): DROP}

    def muted_rules(self, port: int) -> Entries:
        """Only loop probes reach the controller from this port. What the switches can forward
        without it carries on."""
        last = self.destination if self.protect else self.route
        return {
            rule(self.ingress, MUTED_DISCOVERY, in_port=port, eth_type=LLDP): DROP,
            rule(self.ingress, MUTED, in_port=port): DROP,
            rule(self.snoop, SPECIFIC, in_port=port): self.past_snoop,
            rule(last, MUTED, in_port=port): DROP,
        }

    def silent_rules(self, port: int) -> Entries:
        """Nothing at all reaches the controller from this port."""
        probes = rule(self.ingress, MUTED_DISCOVERY, in_port=port, eth_type=LOOP_PROBE)
        return self.muted_rules(port) | {probes: DROP}

    def shut_rules(self, port: int) -> Entries:
        return {rule(self.ingress, SHUT, in_port=port): DROP}

    def source_key(self, host: str, port: Port, *, priority_tagged: bool = False) -> RuleKey:
        # Only the port's own tags match, so a host cannot choose a backup topology for itself.
        mac, vlan = split(host)
        vlan_vid = VLAN_PRESENT if priority_tagged else self._vlan_vid(port, vlan)
        return rule(self.ingress, NORMAL, in_port=port.number, eth_src=mac, vlan_vid=vlan_vid)

    def source_rules(self, host: str, port: Port, priority_tagged: bool) -> dict[RuleKey, Effect]:
        """Admit a known host's frames; also those with a tag of VLAN 0, if it sends such."""
        vlan = split(host)[1]
        admitting = self._admitting(port, vlan)
        rules = {self.source_key(host, port): admitting}
        if priority_tagged:
            retagging = admitting._replace(actions=(set_vlan(vlan) if vlan else POP,))
            rules[self.source_key(host, port, priority_tagged=True)] = retagging
        return rules

    def admission_rule(self, port: Port, vlan: int) -> tuple[RuleKey, Effect]:
        key = rule(self.ingress, EDGE, in_port=port.number, vlan_vid=self._vlan_vid(port, vlan))
        return key, self._admitting(port, vlan, _STRANGER | _PROVEN)

    def admission_rules(self, port: Port) -> Entries:
        """Let frames from unknown hosts pass, with a copy for the controller."""
        return dict(self.admission_rule(port, vlan) for vlan in self.vlans.at(port))

    def _vlan_vid(self, port: Port, vlan: int) -> int:
        tag = self.vlans.at(port).get(vlan, 0)
        return VLAN_PRESENT | tag if tag else 0

    def _admitting(self, port: Port, vlan: int, mark: int = 0) -> Effect:
        actions = (_PUSH, set_vlan(vlan)) if self.vlans.untags(port, vlan) else ()
        return Effect(actions, mark | vlan or None, self.snoop)

    def claim_key(self, host: str, port: int, address: str) -> RuleKey:
        """Matches a host's frames that say again that it has `address`. They are not copied."""
        (mac, vlan), address = split(host), split(address)[0]
        claim: dict[str, FieldValue] = {"eth_type": ARP, "arp_spa": address}
        if ":" in address:
            claim = {"eth_type": IPV6, "ip_proto": ICMPV6, "icmpv6_type": SOLICITATION}
            claim["ipv6_src"] = address
        return rule(self.snoop, NORMAL + 1, in_port=port, eth_src=mac, **claim, **self._in(vlan))

    def counting_key(self, host: str) -> RuleKey:
        """Matches the frames that a switch's own hosts send to this one, and that teach nothing."""
        mac, vlan = split(host)
        return rule(self.snoop, EDGE, eth_dst=mac, **self._in(vlan))

    def _in(self, vlan: int) -> dict[str, FieldValue]:
        return {"metadata": (vlan, VLAN_FIELD)} if self.vlans else {}

    def stamp_key(self) -> RuleKey:
        return rule(self.stamp, NORMAL)

    def stamping(self, version: int) -> Effect:
        return Effect(self.tagging(self.vlan_id(version, 0)), goto=self.destination)

    def tagging(self, vlan_id: int) -> tuple[Action, ...]:
        """Push our tag. OpenFlow gives it the priority of the one beneath, which a host chose."""
        pushing = (_PUSH, set_vlan(vlan_id))
        return (*pushing, Action("vlan_pcp", 0)) if self.vlans else pushing

    def host_key(self, host: str) -> RuleKey:
        mac, vlan = split(host)
        priority = NORMAL + bool(self.vlans)  # above those of a run that had no VLANs
        return rule(self.destination, priority, eth_dst=mac, vlan_vid=ANY_VLAN, **self._in(vlan))

    def guard_key(self, host: str, port: int) -> RuleKey:
        """Matches frames for a host from a neighbour that is wrong about where the host is."""
        return rule(self.destination, SPECIFIC, in_port=port, **dict(self.host_key(host).match))

    def address_key(self, name: str) -> RuleKey:
        """Matches a broadcast question for an address."""
        question: dict[str, FieldValue]
        address, vlan = split(name)
        if ":" in address:
            question = {"eth_dst": _SOLICITED_NODES, "eth_type": IPV6, "ip_proto": ICMPV6}
            question |= {"icmpv6_type": SOLICITATION, "ipv6_nd_target": address}
        else:
            question = {"eth_dst": BROADCAST, "eth_type": ARP, "arp_op": 1, "arp_tpa": address}
        return rule(self.destination, SPECIFIC, vlan_vid=ANY_VLAN, **question, **self._in(vlan))

    def towards(self, host: str, port: Port, *, local: bool, readdress: bool = False) -> Effect:
        """Send a frame to a host. `readdress` turns a broadcast into a unicast."""
        mac, vlan = split(host)
        actions = (Action("eth_dst", mac),) if readdress else ()
        if not local:
            return Effect(actions, metadata=port.dpid, goto=self.route)
        if self.vlans.untags(port, vlan):
            # Open vSwitch refuses a rule that pops a tag which its match does not show.
            return Effect((*actions, POP), LAST_STEP | port.number, self.route)
        return Effect((*actions, POP, output(port.number)))

    def label_key(self, port: int, label: int) -> RuleKey:
        """Label 0 is for the frames of a host port that have no known destination."""
        if not label:
            return rule(self.destination, EDGE, in_port=port, vlan_vid=ANY_VLAN)
        tag = {"vlan_vid": VLAN_PRESENT | label, "vlan_pcp": FLOOD_PRIORITY}
        return rule(self.destination, TAGGED, in_port=port, **tag)

    def flow_key(self, source: str, destination: str, in_port: int) -> RuleKey:
        if not self.vlans:
            match = (("eth_dst", destination), ("eth_src", source), ("in_port", in_port))
            return RuleKey(self.route, NORMAL, match)
        (source, vlan), destination = split(source), split(destination)[0]
        ends = {"eth_dst": destination, "eth_src": source}
        tag = vlan and VLAN_PRESENT | vlan
        return rule(self.route, NORMAL + 1, in_port=in_port, vlan_vid=tag, **ends)


@lru_cache(maxsize=1 << 17)
def route_key(table: int, vlan_id: int, dpid: int, in_port: int) -> RuleKey:
    vlan_vid = VLAN_PRESENT | vlan_id
    if in_port:
        return rule(table, SPECIFIC, in_port=in_port, metadata=dpid, vlan_vid=vlan_vid)
    return rule(table, NORMAL, metadata=dpid, vlan_vid=vlan_vid)
