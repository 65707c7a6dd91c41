"""The rules that hosts' VLANs add in protect mode, where our tag lies outside theirs.

OpenFlow 1.3 sees only the outer tag. So a frame from a link has ours taken off in the snoop table
and put back in the stamp table, which notes the VLAN beneath in the metadata.
"""

from __future__ import annotations

from mtipfrr.dataplane._pipeline import (
    ANY_VLAN,
    EDGE,
    FLOOD_PRIORITY,
    FROM_LINK,
    LAST_STEP,
    LINK,
    POP,
    TAGGED,
    VERSIONS,
    VLAN_FIELD,
    Pipeline,
)
from mtipfrr.dataplane._rules import DROP, VLAN_PRESENT, Effect, Entries, RuleKey, output, rule
from mtipfrr.dataplane._wiring import Port

_TAG_SHIFT = 16
# A switch that parses one tag takes the second for the frame's type, and the frame for untagged.
_UNSEEN_TAG = {"vlan_vid": 0, "eth_type": 0x8100}


def vlan_rules(pipeline: Pipeline, dpid: int) -> Entries:
    if not (pipeline.protect and pipeline.vlans):
        return {}
    snoop, stamp, route = pipeline.snoop, pipeline.stamp, pipeline.route
    from_link, onward = (FROM_LINK, VLAN_FIELD), Effect(goto=pipeline.destination)
    rules: Entries = {
        rule(snoop, LINK, metadata=from_link): DROP,
        rule(
            snoop, TAGGED + 1, metadata=from_link, vlan_vid=ANY_VLAN, vlan_pcp=FLOOD_PRIORITY
        ): onward,
        rule(stamp, LINK, metadata=from_link): DROP,
        rule(stamp, TAGGED + 1, metadata=from_link, **_UNSEEN_TAG): DROP,
        rule(route, EDGE + 1, metadata=LAST_STEP, **_UNSEEN_TAG): DROP,
        # A host of no VLAN has hidden a tag behind a priority tag.
        rule(stamp, LINK, metadata=(0, VLAN_FIELD), vlan_vid=ANY_VLAN): DROP,
    }
    for port, _ in pipeline.vlans.access:
        if isinstance(port, Port) and port.dpid == dpid:
            rules[untagging_key(pipeline, port.number)] = Effect((POP, output(port.number)))
    return rules


def untagging_key(pipeline: Pipeline, port: int) -> RuleKey:
    return rule(pipeline.route, EDGE, metadata=LAST_STEP | port, vlan_vid=ANY_VLAN)


def peeking_keys(pipeline: Pipeline, vlan_id: int, vlan: int) -> tuple[RuleKey, RuleKey]:
    beneath = vlan and VLAN_PRESENT | vlan
    return (
        rule(pipeline.snoop, TAGGED, metadata=FROM_LINK, vlan_vid=VLAN_PRESENT | vlan_id),
        rule(pipeline.stamp, TAGGED, metadata=vlan_id << _TAG_SHIFT | FROM_LINK, vlan_vid=beneath),
    )


def peeking_rules(pipeline: Pipeline, tags: int) -> Entries:
    """For the first `tags` tags of both versions."""
    rules: Entries = {}
    for vlan_id in (pipeline.vlan_id(v, tag) for v in range(VERSIONS) for tag in range(tags)):
        for vlan in pipeline.vlans.all:
            off, on = peeking_keys(pipeline, vlan_id, vlan)
            rules[off] = Effect((POP,), vlan_id << _TAG_SHIFT | FROM_LINK, pipeline.stamp)
            rules[on] = Effect(pipeline.tagging(vlan_id), vlan, pipeline.destination)
    return rules
