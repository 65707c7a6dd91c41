"""The rule interpreter, held against Open vSwitch's `ofproto/trace` on the rules that it holds."""

import re
import socket
import struct
from itertools import permutations

import pytest

from mtipfrr.dataplane._rules import CONTROLLER
from mtipfrr_app.openflow import _decode
from mtipfrr_lab.testbed._faults import Faults
from mtipfrr_lab.testbed._system import wait_for
from support import frames
from support.lab import start
from support.switch_model import ModelSwitch, parse
from support.wire import Wire

pytestmark = pytest.mark.lab

PORTS = {"access_ports": "1:1=10", "trunk_ports": "2:1=10 20, 3:1=10"}
TAGS = [0, 5 << 13 | 10, 10]  # of the first three hosts' frames, with their priorities
_HELLO, _MULTIPART, _MULTIPART_REPLY, _FLOWS, _GROUPS = 0, 18, 19, 1, 7
_ALL_RULES = struct.pack("!B3xII20xHH4x", 0xFF, 0xFFFFFFFF, 0xFFFFFFFF, 1, 4)


def ask(switch, subject, body=b""):
    """The body of a multipart reply, from the socket that `ovs-ofctl` uses."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(10)
        connection.connect(str(switch.directory / f"{switch.name}.mgmt"))
        connection.sendall(struct.pack("!BBHI", 4, _HELLO, 8, 0))
        connection.sendall(
            struct.pack("!BBHIH6x", 4, _MULTIPART, 16 + len(body), 1, subject) + body
        )
        stream, answer, more = connection.makefile("rb"), b"", True
        while more:
            kind, length = struct.unpack("!xBH4x", stream.read(8))
            message = stream.read(length - 8)
            if kind == _MULTIPART_REPLY:
                answer, more = answer + message[8:], message[3] & 1
        return answer


def model_of(switch):
    model = ModelSwitch(int(switch.dpid, 16))
    for number, group in _decode.groups(ask(switch, _GROUPS)):
        model.meddle(number, group)
    _, rules = _decode.rules(ask(switch, _FLOWS, _ALL_RULES), cookie=1, tables=range(255))
    for key, effect, _ in rules:
        model.meddle(key, effect)
    return model


def live_ports(switch):
    ports = re.findall(r"^ (\d+)\(.*?state: +(\S+)", switch.dpctl("dump-ports-desc"), re.M | re.S)
    return {int(number): state == "LIVE" for number, state in ports}


def tags_of(frame):
    return [(tag.vlan_id, tag.priority) for tag in parse(frame).tags]


def traced(switch, numbers, in_port, frame):
    """The port and the tags of each copy that Open vSwitch would send."""
    trace = switch.appctl("ofproto/trace", switch.name, f"in_port={in_port}", frame.hex())
    actions = re.search("Datapath actions: (.*)", trace)[1]
    tags, copies = tags_of(frame), []
    for action in re.findall(r"push_vlan\(.*?\)|pop_vlan|userspace\(.*?\)\)|\w+", actions):
        if action.startswith("push_vlan"):
            tags = [tuple(map(int, re.findall(r"\d+", action))), *tags]
        elif action == "pop_vlan":
            tags = tags[1:]
        elif action != "drop":
            copies.append((CONTROLLER if "controller" in action else numbers[action], tags))
    return copies


def frames_to_try(bed):
    """(the place of a host, its frame)"""
    hosts = bed.hosts[: len(TAGS)]
    for source, goal in permutations(range(len(hosts)), 2):
        yield source, as_sent(source, frames.ethernet(hosts[source].MAC(), hosts[goal].MAC()))
    mac = hosts[1].MAC()
    for frame in (
        frames.arp_request(mac, "10.9.9.8", "10.9.9.9"),
        frames.solicitation(mac, "fd00::1", "fd00::2"),
        frames.ethernet("06:00:00:00:00:01", hosts[0].MAC()),
        frames.ethernet(mac, "01:80:c2:00:00:05"),  # A masked rule drops it.
        frames.lldp(b"token"),
    ):
        yield 1, as_sent(1, frame)
    yield 1, frames.tagged(frames.ethernet(mac, frames.BROADCAST), 30)


def as_sent(place, frame):
    return frames.tagged(frame, TAGS[place]) if TAGS[place] else frame


def compare(bed, models):
    """Follow each frame through the network. Returns the copies that were sent on links."""
    far_ends, numbers, on_links = {}, [], []
    for ends in bed.ports:
        far_ends.update(permutations(ends.items()))
    for switch, model in zip(bed.switches, models, strict=True):
        model.alive = live_ports(switch)
        pairs = re.findall(r" (\d+)/(\d+):", switch.appctl("dpif/show"))
        numbers.append({in_datapath: int(number) for number, in_datapath in pairs})
    arrivals = [(*bed.homes[place], frame) for place, frame in frames_to_try(bed)]
    while arrivals:
        node, in_port, frame = arrivals.pop()
        outputs = models[node].receive(in_port, frame)
        expected = traced(bed.switches[node], numbers[node], in_port, frame)
        assert [(port, tags_of(copy)) for port, copy, _ in outputs] == expected, parse(frame)
        for port, copy, _ in outputs:
            if (node, port) in far_ends:
                arrivals.append((*far_ends[node, port], copy))
                on_links.append((in_port, port))
    return on_links


def test_it_sends_each_frame_where_open_vswitch_does_and_with_the_same_tags():
    bed = start("square", **PORTS)
    for place, host in enumerate(bed.hosts[: len(TAGS)]):
        Wire(host).send(as_sent(place, frames.arp_request(host.MAC(), host.IP(), host.IP())))
    bed.wait_until(lambda status: sum(h["vlan"] == 10 for h in status["hosts"]) == 3, "hosts")
    bed.wait_ready()
    bed.controller.kill()
    models = [model_of(switch) for switch in bed.switches]
    whole = compare(bed, models)
    assert whole

    ends = bed.ports[link := 0]
    Faults(bed).cut(link, "down")
    for node, port in ends.items():
        wait_for(lambda n=node, p=port: not live_ports(bed.switches[n])[p], "the port to go down")
    assert any(in_port == port for in_port, port in compare(bed, models)), "none turned back"

    bed.switches[0].ovs("ovs-vsctl", "set", "Open_vSwitch", ".", "other_config:vlan-limit=1")
    models[0].vlan_limit = 1
    compare(bed, models)
