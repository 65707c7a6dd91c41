"""What is to be built: a network's switches and links under Mininet's names, and the hosts."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from ipaddress import IPv4Interface
from typing import Any

import networkx as nx
from mininet.net import Mininet
from mininet.topo import Topo

from mtipfrr._errors import InputError
from mtipfrr.control._inventory import default_dpids
from mtipfrr.network._graph import Network

Mininet.inited = True  # Mininet.init would change sysctls of the whole machine.

Options = dict[str, Any]  # as Mininet's addHost and addLink take them


@dataclass
class Layout:
    """`switches[i]` and `dpids[i]` belong to node i of the network, and `links[j]` to link j."""

    network: Network
    topo: Any
    switches: list[str]
    dpids: list[int]
    hosts: list[str]
    links: list[Options]
    source: str = ""  # the user's file, if the Topo is theirs

    @property
    def ports(self) -> list[dict[int, int]]:
        """For each link, the port number at both of its nodes."""
        node = {name: place for place, name in enumerate(self.switches)}
        return [{node[own[f"node{n}"]]: own[f"port{n}"] for n in "12"} for own in self.links]

    def routed_pairs(self) -> list[tuple[int, int]]:
        """The nodes that a host with several links joins, as a router does."""
        at = defaultdict(list)
        for own in self.host_links():
            at[own["node1"]].append(own["node2"])
            at[own["node2"]].append(own["node1"])
        hosts = nx.Graph(at).subgraph(self.hosts)
        legs = (
            {
                self.switches.index(peer)
                for host in part
                for peer in at[host]
                if peer in self.switches
            }
            for part in nx.connected_components(hosts)
        )
        return [pair for own in legs for pair in itertools.permutations(own, 2)]

    def host_links(self) -> list[Options]:
        kept = {*self.switches, *self.hosts}
        return [
            options
            for a, b, options in self.topo.links(withInfo=True)
            if {a, b} <= kept and not (self.topo.isSwitch(a) and self.topo.isSwitch(b))
        ]

    def home(self, host: str) -> int | None:
        """The node at which a host's first interface ends."""
        ports = self.topo.ports.get(host)
        peer = ports[min(ports)][0] if ports else None
        return self.switches.index(peer) if peer in self.switches else None

    def node(self, name: str) -> int:
        """Of a switch by either of its names, or of a host."""
        if name not in self.network.nodes:
            if name in self.switches:
                return self.switches.index(name)
            if name in self.hosts and (home := self.home(name)) is not None:
                return home
        try:
            return self.network.node_id(name)
        except InputError as error:
            raise InputError(str(error).replace("no switch", "no host, and no switch")) from None

    def provide_host(self, node: int) -> None:
        """Add one to a switch that has none, in the subnet of the user's first host."""
        if node in map(self.home, self.hosts):
            return
        name = next(name for n in itertools.count(1) if (name := f"h{n}") not in self.topo.g.node)
        given = [self.topo.nodeInfo(host).get("ip") for host in self.hosts]
        taken = [IPv4Interface(ip if "/" in ip else f"{ip}/8") for ip in given if ip]
        options = {}
        if taken and given[0]:
            subnet = taken[0].network
            free = (IPv4Interface((int(ip), subnet.prefixlen)) for ip in subnet.hosts())
            options["ip"] = str(next((own for own in free if own not in taken), ""))
        switch = self.switches[node]
        self.hosts.append(self.topo.addHost(name, **options))
        self.topo.addLink(name, switch, port2=max(self.topo.ports.get(switch) or [0]) + 1)


def plain_layout(network: Network, hosts_per_switch: int = 1) -> Layout:
    """Switch 7 or s7 is s7, with host h7 on port 1. Other names get numbers that are left."""
    topo, numbers = Topo(), _numbers(network)
    switches = [topo.addSwitch(f"s{number}") for number in numbers]
    hosts = []
    for copy in range(hosts_per_switch):
        for number, switch in zip(numbers, switches, strict=True):
            hosts.append(topo.addHost(f"h{number}" + f"x{copy}" * bool(copy)))
            topo.addLink(hosts[-1], switch)
    links = []
    for link in network.links:
        a, b = switches[link.a], switches[link.b]
        links.append(topo.linkInfo(a, b, topo.addLink(a, b)))
    return Layout(network, topo, switches, default_dpids(network), hosts, links)


def shape_links(layout: Layout, warn: Callable[[str], None]) -> None:
    """Give each link the rate and the delay that the network's file states or implies."""
    links = layout.network.links
    capacities = [link.capacity for link in links if link.capacity]
    delays = [link.delay for link in links if link.delay]
    if not (capacities or delays):
        raise InputError("--shape: the topology has no capacities, delays or lengths")
    per_mbit = layout.network.units_per_mbit
    for link, options in zip(links, layout.links, strict=True):
        options |= {"bw": link.capacity / per_mbit} if link.capacity else {}
        options |= {"delay": f"{link.delay:.3f}ms"} if link.delay else {}
    for what, amounts, unit in (
        ("rates", [capacity / per_mbit for capacity in capacities], "Mbit/s"),
        ("delays", delays, "ms"),
    ):
        if amounts:
            warn(f"{len(amounts)} links get {what} of {min(amounts):g} to {max(amounts):g} {unit}")


def _numbers(network: Network) -> list[str]:
    owners: dict[str, str] = {}
    for pattern in ("s([0-9]{1,6})", "([0-9]{1,6})"):
        for name in network.nodes:
            if match := re.fullmatch(pattern, name):
                owners.setdefault(match[1], name)
    own = {name: number for number, name in owners.items()}
    free = (str(number) for number in itertools.count(1) if str(number) not in owners)
    return [own.get(name) or next(free) for name in network.nodes]


def custom_layout(network: Network, topo: Any, source: str, warn: Callable[[str], None]) -> Layout:
    """`network` was read from `topo`, and may be just a part of it."""
    switches = list(network.nodes)
    between: dict[frozenset[str], deque[Options]] = defaultdict(deque)
    for a, b, options in topo.links(withInfo=True):
        between[frozenset((a, b))].append(options)
    links = [between[frozenset((switches[k.a], switches[k.b]))].popleft() for k in network.links]
    dpids = _dpids(topo, switches, source, warn)
    layout = Layout(network, topo, switches, dpids, topo.hosts(), links, source)
    if ignored := {key for name in switches for key in topo.nodeInfo(name)} - {"isSwitch", "dpid"}:
        warn(f"{source}: the lab sets up the switches, and leaves out {', '.join(sorted(ignored))}")
    if len(set(map(layout.home, layout.hosts)) - {None}) < 2:
        warn(f"{source}: fewer than two switches have hosts, so each that has none gets one")
        for node in range(len(switches)):
            layout.provide_host(node)
    return layout


def _dpids(topo: Any, switches: list[str], source: str, warn: Callable[[str], None]) -> list[int]:
    """As in Mininet: the switch's `dpid`, or else the first number in its name."""
    owners: dict[int, str] = {}
    for name in switches:
        if text := topo.nodeInfo(name).get("dpid"):
            if not re.fullmatch("[0-9a-fA-F]{1,16}", digits := str(text).replace(":", "")):
                raise InputError(f"{source}: the dpid of {name}, {text!r}, is not 16 hex digits")
            if (first := owners.setdefault(int(digits, 16), name)) != name:
                raise InputError(f"{source}: {first} and {name} have the same dpid")
    for name in sorted(set(switches) - set(owners.values()), key=switches.index):
        if number := re.search("[0-9]{1,18}", name):
            owners.setdefault(int(number[0]), name)
    own = {name: dpid for dpid, name in owners.items() if dpid}  # Open vSwitch refuses 0.
    free: Iterator[int] = (dpid for dpid in itertools.count(1) if dpid not in owners)
    if lacking := [name for name in switches if name not in own]:
        warn(f"{source}: {len(lacking)} switches, such as {lacking[0]}, get a free datapath id")
    return [own.get(name) or next(free) for name in switches]
