"""Our encoding against the framework's parser, our decoding against ours, and the connection."""

import queue
import struct
from types import SimpleNamespace

import pytest
from os_ken.ofproto import ofproto_parser

from mtipfrr.control import _commands as cmd
from mtipfrr.control import _events as ev
from mtipfrr.control._settings import Settings
from mtipfrr.dataplane._rules import (
    Action,
    Change,
    Effect,
    FailoverGroup,
    Meter,
    meter_key,
    output,
    rule,
)
from mtipfrr.dataplane._wiring import Port
from mtipfrr_app import _framework
from mtipfrr_app._framework import ofp, parser
from mtipfrr_app.openflow import _decode, _encode
from mtipfrr_app.openflow._connection import Connection
from support import frames
from support.graphs import ring
from support.simulation import Simulation

SETTINGS = Settings()
_framework.leave_our_rules_unparsed()


@pytest.fixture(scope="module")
def entries():
    """Every kind of rule and group that any mode installs."""
    found = {}
    for mode in ("protect", "restore"):
        sim = Simulation(ring(5), mode=mode, ignore_ports="1:9").introduce_hosts()
        sim.send(sim.hosts[0], frames.solicitation(sim.hosts[0].mac, "fd00::1", "fd00::2"))
        sim.set_alive(Port(1, 9), True)
        sim.handle(ev.Drain("s1-s2", True))
        sim.settle()
        found |= sim.switches[1].entries | sim.switches[3].entries
    sim = Simulation(ring(5), access_ports="1:1=10", trunk_ports="1:1=20", storm_rate=9)
    found |= sim.introduce_hosts().switches[1].entries
    return {key: value for key, value in found.items() if not isinstance(value, Meter)}


def split(data):
    while data:
        length = int.from_bytes(data[2:4], "big")
        yield data[:length]
        data = data[length:]


def as_stats(key, value, cookie=SETTINGS.cookie, packets=7):
    """What a switch would report after our message."""
    message = _encode.modification(Change(key, value, False), 1, SETTINGS.cookie)
    if isinstance(key, int):
        return struct.pack("!H", len(message) - 8) + message[10:]
    head = struct.pack("!HB9xH10xQQ8x", len(message), key.table, key.priority, cookie, packets)
    return head + message[48:]


def test_the_framework_reads_from_our_bytes_what_we_meant(entries):
    for key, effect in entries.items():
        if not isinstance(key, int):
            data = _encode.modification(Change(key, effect, False), 9, SETTINGS.cookie)
            message = parser.OFPFlowMod.parser(None, *ofproto_parser.header(data), data)
            assert (message.table_id, message.priority, message.xid) == (*key[:2], 9)
            assert dict(message.match.items()) == dict(key.match)
            own = {type(part).__name__: part for part in message.instructions}
            applied = getattr(own.get("OFPInstructionActions"), "actions", [])
            assert len(applied) == len(effect.actions)
            ports = [action.port for action in applied if hasattr(action, "port")]
            assert ports == [value for kind, value in effect.actions if kind == "output"]
            assert getattr(own.get("OFPInstructionGotoTable"), "table_id", None) == effect.goto
            written = getattr(own.get("OFPInstructionWriteMetadata"), "metadata", None)
            assert written == effect.metadata


def test_groups_are_encoded_as_the_framework_encodes_them(entries):
    groups = {key: group for key, group in entries.items() if isinstance(key, int)}
    assert groups
    for key, group in groups.items():
        buckets = [
            parser.OFPBucket(watch_port=b.watch_port, actions=list(map(_encode._action, b.actions)))
            for b in group.buckets
        ]
        theirs = parser.OFPGroupMod(Datapath(), ofp.OFPGC_MODIFY, ofp.OFPGT_FF, key, buckets)
        theirs.set_xid(3)
        theirs.serialize()
        assert _encode.modification(Change(key, group, True), 3, 0) == theirs.buf


def test_what_a_switch_reports_is_decoded_to_what_was_sent(entries):
    rules = {key: value for key, value in entries.items() if not isinstance(key, int)}
    decoded = _decode.rules(
        b"".join(map(as_stats, rules, rules.values())), SETTINGS.cookie, range(5)
    )
    assert ([own[:2] for own in decoded[0]], decoded[1]) == (list(rules.items()), [])
    groups = {key: entries[key] for key in entries.keys() - rules.keys()}
    assert dict(_decode.groups(b"".join(map(as_stats, groups, groups.values())))) == groups


class Datapath:
    id, xid, ofproto, ofproto_parser = 1, 0, ofp, parser

    def __init__(self):
        self.send_q, self.sent = queue.Queue(), []

    def send(self, data):
        self.sent += map(ofproto_parser.header, split(data))


def receive(connection, kind, xid, body=b""):
    data = struct.pack("!BBHI", 4, kind, 8 + len(body), xid) + body
    return connection.translate(
        ofproto_parser.msg(connection.datapath, 4, kind, len(data), xid, data)
    )


def surveyed(rules=(), has_groups=True, live=ofp.OFPPS_LIVE, meters=()):
    connection = Connection(Datapath(), SETTINGS)
    connection.survey()
    xids = (m[3] for m in connection.datapath.sent if m[1] == 18)
    features, meter_features, configs, groups, flows, ports = xids

    def reply(xid, subject, body=b"", more=False):
        return receive(connection, 19, xid, struct.pack("!HH4x", subject, more) + body)

    if has_groups:
        reply(features, ofp.OFPMP_GROUP_FEATURES, struct.pack("!I36x", 1 << ofp.OFPGT_FF))
        reply(groups, ofp.OFPMP_GROUP_DESC, as_stats(5, FailoverGroup(())))  # not in our range
    else:
        for xid in (features, groups):
            receive(connection, ofp.OFPT_ERROR, xid, struct.pack("!HH", 1, 2))
    if meters:
        reply(meter_features, ofp.OFPMP_METER_FEATURES, struct.pack("!3I4x", 500, 2, 15))
        mods = (_encode.modification(Change(*own, False), 1, 0) for own in meters)
        reply(configs, ofp.OFPMP_METER_CONFIG, b"".join(b"\0\x18" + mod[10:] for mod in mods))
    for own in rules:
        assert reply(flows, ofp.OFPMP_FLOW, as_stats(*own), more=True) is None
    reply(flows, ofp.OFPMP_FLOW)
    states = {1: live, 2: ofp.OFPPS_LINK_DOWN, ofp.OFPP_LOCAL: 0}
    body = b"".join(struct.pack("!I32xI24x", *port) for port in states.items())
    connection.datapath.sent.clear()
    return connection, reply(ports, ofp.OFPMP_PORT_DESC, body)


@pytest.mark.parametrize("has_groups", [True, False])
def test_a_survey_in_parts_becomes_one_event(has_groups):
    rules = {rule(0, 5, in_port=port): Effect((output(3),)) for port in (1, 2)}
    connection, event = surveyed(rules.items(), has_groups)
    assert [(own.port.number, own.alive) for own in event.ports] == [(1, True), (2, False)]
    assert event.fast_failover == has_groups
    assert event.entries == rules
    assert connection.datapath.unparsed_xids == set()


def test_a_foreign_rule_is_told_from_ours_and_counts_only_in_our_tables():
    ours, theirs, elsewhere = (rule(table, 5, in_port=1) for table in (0, 4, 5))
    _, event = surveyed([(ours, Effect()), (theirs, Effect(), 1), (elsewhere, Effect(), 1)])
    assert (list(event.entries), list(event.foreign)) == ([ours], [theirs])


@pytest.mark.parametrize("live", [0, ofp.OFPPS_LIVE])
def test_the_live_bit_counts_only_on_a_switch_that_has_set_it(live):
    connection, event = surveyed(live=live)
    assert event.ports[0].alive
    news = receive(connection, ofp.OFPT_PORT_STATUS, 0, struct.pack("!B7xI60x", 2, 1))
    assert (news.alive, news.carrier) == (not live, True)


def test_a_meter_is_ours_only_if_one_of_our_rules_uses_it():
    rules = {rule(3, 4, in_port=1): Effect(goto=4, meter=1)}
    ours, theirs = (meter_key(1), Meter(50)), (meter_key(2), Meter(60))
    _, event = surveyed(rules.items(), meters=[ours, theirs])
    assert (event.meters, event.entries) == (500, {**rules, ours[0]: ours[1]})
    assert surveyed()[1].meters == 0


def test_a_counter_of_all_ones_is_no_count():
    connection, _ = surveyed()
    connection.queue(cmd.ReadCounters(1, 0))
    connection.flush()
    counts = {rule(0, 5, in_port=1): 2**64 - 1, rule(0, 5, in_port=2): 3}
    body = b"".join(as_stats(key, Effect(), packets=count) for key, count in counts.items())
    head = struct.pack("!HH4x", ofp.OFPMP_FLOW, 0)
    event = receive(connection, 19, connection.datapath.sent[0][3], head + body)
    assert [count.packets for count in event.counts.values()] == [None, 3]


def test_stages_have_barriers_between_them_and_answers_find_their_change():
    connection, _ = surveyed()
    routes = [
        Change(rule(4, 5, in_port=port), Effect((Action("group", 9),)), False) for port in (1, 2)
    ]
    connection.queue(cmd.Install(1, 7, [[Change(9, FailoverGroup(()), False)], routes]))
    connection.flush()
    kinds, xids = zip(*((kind, xid) for _, kind, _, xid in connection.datapath.sent), strict=True)
    assert kinds == (15, 20, 14, 14, 20)
    assert receive(connection, ofp.OFPT_BARRIER_REPLY, xids[1]) is None
    refusal = receive(connection, ofp.OFPT_ERROR, xids[3], struct.pack("!HH", 5, 1))
    assert refusal == ev.Refused(1, 7, 2, "OFPFMFC_TABLE_FULL(1)", full=True)
    assert receive(connection, ofp.OFPT_BARRIER_REPLY, xids[4]) == ev.Confirmed(1, 7)


def test_a_switch_that_reads_nothing_never_blocks_the_sender():
    connection, _ = surveyed()
    connection.datapath.send_q = SimpleNamespace(qsize=lambda: 16)
    connection.queue(cmd.Install(1, 1, []))
    connection.flush()
    assert connection.datapath.sent == []
    connection.datapath.send_q = queue.Queue()
    connection.flush()
    assert len(connection.datapath.sent) == 1
