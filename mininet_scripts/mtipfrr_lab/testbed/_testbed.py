"""A running network: Mininet, an Open vSwitch for each switch, and the controller."""

from __future__ import annotations

import json
import re
import subprocess
import sys
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Address, IPv4Interface
from itertools import zip_longest
from typing import Any

import networkx as nx
from mininet.log import setLogLevel
from mininet.net import Mininet

from mtipfrr._errors import InputError, blame
from mtipfrr.network._graph import Link, Network
from mtipfrr.network._plan_file import demands_by_source
from mtipfrr.network.formats._numbers import is_time, milliseconds
from mtipfrr_lab._errors import LabError, TimedOut
from mtipfrr_lab.testbed._controller import OPENFLOW_PORT, ControllerProcess, Status
from mtipfrr_lab.testbed._layout import Layout, plain_layout
from mtipfrr_lab.testbed._links import LabLink
from mtipfrr_lab.testbed._nodes import Bridge, LabHost, LabSwitch, confine_nat
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._system import PATIENCE, network_of, run, wait_for

_CONTROLLER_ADDRESS = IPv4Address("172.31.0.1")
_RELAY_PORT, _STANDBY_PORT, _CLOSED_PORT = 6654, 6655, 6656
_PARALLEL_BOOTS = 4
_LONGEST_PATH = 8  # in links, as far as delays are concerned


@dataclass(frozen=True)
class Setup:
    framework: str
    datapath: str
    settings: Mapping[str, object] = field(default_factory=dict)  # the controller's
    bfd_ms: int | None = None
    hosts_per_switch: int = 1
    flow_cache: bool = False
    controller_delay_ms: float | None = None
    named: bool = False  # whether the controller needs the switches' names
    app: str = ""  # another Ryu app, to run in place of our controller
    patience: float = PATIENCE  # for traffic to pass, in seconds
    standby: bool = False  # whether to run a pair of controllers


class Testbed:
    """Make it inside `isolated`, which is also what takes it down.

    `switches[i]` belongs to node i of the network, and so does `hosts[i]` in a plain layout.
    `ports[j]` maps both nodes of link j to their port numbers. `homes[k]` is the node and the
    port of `hosts[k]`; hosts with no address, or none on a switch, are only in `net`.
    Of a pair, `controller` is the one that was the master when we last waited for anything.
    """

    def __init__(self, layout: Layout | Network, setup: Setup) -> None:
        if isinstance(layout, Network):
            layout = plain_layout(layout, setup.hosts_per_switch)
        self.layout, self.network, self.dpids = layout, layout.network, list(layout.dpids)
        self.patience = setup.patience
        self.dead_links: set[int] = set()
        self.lossy_links: dict[int, int] = {}  # each with the node whose frames it loses
        self.unmanaged: set[int] = set()  # the nodes whose control link is cut
        pairing = {"paired": True} if setup.standby else {}
        settings = {**self._description(setup.named), **pairing, **setup.settings}
        self.controller = ControllerProcess(setup.framework, settings, setup.app)
        self.controller.start()
        self.standby: ControllerProcess | None = None
        if setup.standby:
            settings |= {"admin_socket": "@mtipfrr-second", "http": ""}
            self.standby = ControllerProcess(setup.framework, settings, port=_STANDBY_PORT)
            self.standby.start()
        self._build()
        port = OPENFLOW_PORT
        if delay := setup.controller_delay_ms:
            port = _RELAY_PORT
            relay = ["-m", "mtipfrr_lab.testbed._relay", *map(str, (port, OPENFLOW_PORT, delay))]
            subprocess.Popen([sys.executable, *relay], cwd=SCRATCH, start_new_session=True)
        targets = tuple(map(_target, [port, *[_STANDBY_PORT] * setup.standby]))
        vlans = any(settings.get(name) for name in ("access_ports", "trunk_ports"))
        self._bridge = Bridge(targets, setup.datapath, setup.bfd_ms, setup.flow_cache, vlans)
        self.controller.wait_until_listening()  # A refused switch waits seconds to call again.
        self._boot(range(len(self.switches)))

    def _description(self, named: bool) -> dict[str, object]:
        """The controller is told nothing but what LLDP cannot show: capacities, weights and failure
        probabilities that differ, and all that its other files or a user's scheme may use."""
        network = self.network
        alike = len({(k.weight, k.failure_probability) for k in network.links}) < 2
        if alike and not named and not any(link.capacity for link in network.links):
            return {}
        links = [
            {"source": k.a, "target": k.b, "weight": k.weight, "capacity": k.capacity}
            | {"probability": k.failure_probability, "delay": k.delay}
            for k in network.links
        ]
        places = zip_longest(network.nodes, network.positions)
        nodes = [{"id": node, "name": name, "pos": pos} for node, (name, pos) in enumerate(places)]
        path = SCRATCH / "topology.json"
        graph = {"demands": demands_by_source(network, range(len(network.nodes)))}
        path.write_text(
            json.dumps({"multigraph": True, "nodes": nodes, "links": links, "graph": graph})
        )
        if not self.layout.source:
            return {"topology": path}
        ids = (f"{name}={dpid}" for name, dpid in zip(network.nodes, self.dpids, strict=True))
        return {"topology": path, "datapath_ids": ", ".join(ids)}

    def _build(self) -> None:
        layout = self.layout
        setLogLevel("output")
        confine_nat()
        self.net = net = Mininet(
            switch=LabSwitch, host=LabHost, link=LabLink, controller=None, autoSetMacs=True
        )
        self.switches: list[LabSwitch] = [
            net.addSwitch(name, dpid=f"{dpid:016x}")
            for name, dpid in zip(layout.switches, self.dpids, strict=True)
        ]
        try:
            for name in layout.hosts:
                net.addHost(name, **layout.topo.nodeInfo(name))
            cables = [net.addLink(**options | {"cls": None}) for options in layout.links]
            for options in layout.host_links():
                net.addLink(**options | {"cls": None})
            net.build()
        except Exception as error:
            if not layout.source or isinstance(error, LabError):
                raise
            raise blame(layout.source, error) from error
        self.cables: list[Any] = []  # Mininet's links
        self.ports: list[dict[int, int]] = []
        self.link_at: dict[tuple[int, str], int] = {}  # by node and interface
        for cable in cables:
            self._record(cable)
        self._find_hosts()

    def _record(self, cable: Any) -> None:
        ends = {self.switches.index(end.node): end for end in (cable.intf1, cable.intf2)}
        self.link_at |= {(node, end.name): len(self.cables) for node, end in ends.items()}
        self.ports.append({node: end.node.ports[end] for node, end in ends.items()})
        self.cables.append(cable)

    def _find_hosts(self) -> None:
        self.hosts: list[LabHost] = []
        self.homes: list[tuple[int, int]] = []
        for host in self.net.hosts:
            if host.intfs and host.IP() and (cable := host.defaultIntf().link):
                far = cable.intf2 if cable.intf1.node is host else cable.intf1
                if far.node in self.switches:
                    self.hosts.append(host)
                    self.homes.append((self.switches.index(far.node), far.node.ports[far]))

    def _boot(self, nodes: range) -> None:
        """Control is out of band: a veth leads from each switch to the controller's namespace."""
        ours = []
        for node in nodes:
            address, pid = _CONTROLLER_ADDRESS + 1 + node, self.switches[node].pid
            ours.append(f"link add ctl{node} up type veth peer name control netns {pid}")
            ours.append(f"address add {_CONTROLLER_ADDRESS} peer {address} dev ctl{node}")
        run(["ip", "-batch", "-"], stdin="\n".join(ours))

        def boot(node: int) -> None:
            address = _CONTROLLER_ADDRESS + 1 + node
            theirs = f"address add {address} peer {_CONTROLLER_ADDRESS} dev control\n"
            with network_of(self.switches[node].pid):
                run(["ip", "-batch", "-"], stdin=theirs + "link set control up\nlink set lo up")
            self.switches[node].boot(self._bridge)

        with ThreadPoolExecutor(_PARALLEL_BOOTS) as pool:
            list(pool.map(boot, nodes))

    def follow_mininet(self) -> None:
        """Put into service the switches, links and hosts that were added to `net`, and take out
        the links that were deleted."""
        known = len(self.switches)
        if new := [switch for switch in self.net.switches if switch not in self.switches]:
            self.switches += new
            self.dpids += [int(switch.dpid, 16) for switch in new]
            nodes = (*self.network.nodes, *(switch.name for switch in new))
            self.network = replace(self.network, nodes=nodes, positions=())
            self._boot(range(known, len(self.switches)))
        for cable in {own.link for switch in self.switches for own in switch.vanished()}:
            self.net.delLink(cable)
        for switch in self.switches:
            for gone in switch.attached - set(switch.intfs.values()):
                switch.detach(gone)
            for interface in () if switch.stopped else set(switch.intfs.values()) - switch.offered:
                switch.attach(interface)
        self.dead_links |= {link for link, cable in enumerate(self.cables) if not cable.intf1}
        for cable in set(self.net.links) - set(self.cables):
            ends = {cable.intf1.node, cable.intf2.node}
            if len(ends) == 2 and ends <= set(self.switches):
                self._record(cable)
                links = (*self.network.links, Link(*self.ports[-1]))
                self.network = replace(self.network, links=links)
        self._find_hosts()

    def add_cable(self, a: int, b: int) -> int:
        """Between two nodes, while they run. Returns the new link."""
        self.net.addLink(self.switches[a], self.switches[b])
        self.follow_mininet()
        return len(self.cables) - 1

    def remove_cable(self, link: int) -> None:
        """The link keeps its number, and stays dead."""
        self.net.delLink(self.cables[link])
        self.follow_mininet()

    def host(self, name: str) -> int:
        """The place in `hosts` of the one with this name or address, or of a switch's first."""
        if name not in self.network.nodes:
            for place, host in enumerate(self.hosts):
                if name in (host.name, host.IP()):
                    return place
        return self.host_on(self.node(name))

    def host_on(self, node: int) -> int:
        for place, (home, _) in enumerate(self.homes):
            if home == node:
                return place
        raise InputError(f"switch {self.network.nodes[node]} has no host with an address")

    def node(self, name: str) -> int:
        """Of a switch by either of its names, or of a host."""
        nodes = self.network.nodes  # with those that were added since the start
        return nodes.index(name) if name in nodes else self.layout.node(name)

    @property
    def longest_delay(self) -> float:
        """Seconds that a packet may spend on links, with a detour, there and back."""
        delays = [
            milliseconds(delay) or 0
            for cable in self.net.links
            if is_time(delay := cable.intf1.params.get("delay"))
        ]
        return 4 * sum(sorted(delays)[-_LONGEST_PATH:]) / 1000

    @property
    def faulty_links(self) -> set[int]:
        return self.dead_links | self.lossy_links.keys()

    @property
    def dead_switches(self) -> set[int]:
        return {node for node, own in enumerate(self.switches) if own.frozen or own.stopped}

    def tc(self, link: int, node: int, verb: str, *words: object) -> str:
        """Work on the queue through which `node` sends into `link`. What it shows is JSON."""
        switch = self.switches[node]
        interface = switch.intfs[self.ports[link][node]]
        return switch.ovs("tc", "-statistics", "-json", "qdisc", verb, "dev", interface, *words)

    def live_links(self) -> list[int]:
        dead = self.dead_switches
        return [
            link
            for link, ends in enumerate(self.ports)
            if link not in self.dead_links and not ends.keys() & dead
        ]

    def components(self, without: Collection[int] = ()) -> list[int]:
        """A label for each node, the same for nodes that live links join, `without` some nodes."""
        labels = list(range(len(self.switches)))
        for link in self.live_links():
            if self.ports[link].keys().isdisjoint(without):
                keep, lose = (labels[node] for node in self.ports[link])
                labels = [keep if label == lose else label for label in labels]
        return labels

    def joins(self, components: Sequence[int], host: int, other: int) -> bool:
        """Whether two of `hosts` lie in one of those components, or in two that routers join."""
        start, goal = (components[self.homes[own][0]] for own in (host, other))
        if start == goal or not self.layout.source or self._share_a_subnet(host, other):
            return start == goal
        routers = nx.Graph((components[a], components[b]) for a, b in self.layout.routed_pairs())
        return start in routers and goal in nx.node_connected_component(routers, start)

    def _share_a_subnet(self, *hosts: int) -> bool:
        ends = (self.hosts[own].defaultIntf() for own in hosts)
        return len({IPv4Interface(f"{end.ip}/{end.prefixLen or 8}").network for end in ends}) == 1

    def knows_the_network(self, status: Status) -> bool:
        dpid_of = {switch["name"]: switch["dpid"] for switch in status["switches"]}
        seen = {
            frozenset((dpid_of[link[end]], link[f"{end}_port"]) for end in "ab")
            for link in status["links"]
        }
        real = {
            frozenset((self.dpids[node], port) for node, port in self.ports[link].items())
            for link in self.live_links()
        }
        connected = {switch["dpid"] for switch in status["switches"] if switch["connected"]}
        absent = self.dead_switches | self.unmanaged
        present = {dpid for node, dpid in enumerate(self.dpids) if node not in absent}
        # A switch with no control link cannot report its links, and a new controller never saw it.
        silent = {self.dpids[node] for node in self.unmanaged}
        missed = [ends for ends in real - seen if not any(dpid in silent for dpid, _ in ends)]
        return seen <= real and not missed and present <= connected

    def knows_the_losses(self, status: Status) -> bool:
        """Whether it calls just those of the live links lossy that are."""
        dpid_of = {switch["name"]: switch["dpid"] for switch in status["switches"]}
        named = {(dpid_of[k["a"]], k["a_port"]) for k in status["links"] if k.get("loss")}
        lossy = (self.ports[link] for link in self.lossy_links.keys() & self.live_links())
        return named == {min((self.dpids[n], port) for n, port in ends.items()) for ends in lossy}

    def wait_until(
        self, holds: Callable[[Status], object], what: str, timeout: float | None = None
    ) -> Status:
        """With no `timeout`, for as long as the controller gets on."""

        def check() -> Status | None:
            self._follow_master()
            status = self.controller.status()
            return status if status and holds(status) else None

        seconds = (timeout or PATIENCE) + len(self.switches) / 4
        try:
            return wait_for(check, what, seconds, progress=None if timeout else self._progress)
        except TimedOut as error:
            raise TimedOut(f"{error}; the controller said:\n{self.controller.log_tail()}") from None

    def _follow_master(self) -> None:
        status = self.standby.status() if self.standby else None
        if self.standby and status and status["pair"] and status["pair"]["role"] == "master":
            self.controller, self.standby = self.standby, self.controller

    def wait_for_takeover(self) -> None:
        heir = self.standby

        def has_happened() -> bool:
            self._follow_master()
            return self.controller is heir

        wait_for(has_happened, "the standby to take over")

    def set_reach(self, node: int, *controllers: ControllerProcess) -> None:
        """The switch calls only these, and hangs up on any other at once."""
        # Open vSwitch would clear its tables if it had nobody to call.
        ports = [own.port for own in controllers] or [_CLOSED_PORT]
        self.switches[node].set_controllers(list(map(_target, ports)))

    def _progress(self) -> Hashable:
        """Memory grows while the controller and its planning process load and compute."""
        status = self.controller.status() or {"switches": [], "links": []}
        rules = sum(switch["confirmed"] for switch in status["switches"])
        memory = self.controller.memory_mb() // 2
        return len(status["switches"]), len(status["links"]), rules, memory

    def wait_ready(self) -> Status:
        """Until the controller knows the network as it is now, and has finished changing it."""
        return self.wait_until(
            lambda status: status["quiet"] and self.knows_the_network(status),
            "the network to be ready",
        )

    def shorten_backoff(self) -> None:
        """From up to 8 s between calls to a lost controller, to 1 s. Open vSwitch 3.1 heeds
        `max_backoff` only if it reads its settings while it is connected."""
        self.wait_ready()
        with ThreadPoolExecutor(_PARALLEL_BOOTS) as pool:
            list(pool.map(LabSwitch.read_settings_again, self.switches))

    def start_afresh(self, app: str = "", **settings: object) -> None:
        """A new controller, and empty switches."""
        self.controller.kill()
        for switch in self.switches:
            if self.controller.app:  # It may have changed anything, such as the ports' flags.
                switch.start()
            else:
                switch.dpctl("del-flows")
                switch.dpctl("del-groups")
        self.controller.app = app
        self.controller.settings.update(settings)
        self.controller.start()


def _target(port: int) -> str:
    return f"tcp:{_CONTROLLER_ADDRESS}:{port}"


def installed_path(bed: Testbed, source: int, destination: int) -> tuple[list[int], list[int]]:
    """The nodes and the links from one host to another; none if it ends nowhere."""
    sender, receiver = bed.hosts[source], bed.hosts[destination]
    header = f"udp,dl_src={sender.MAC()},dl_dst={receiver.MAC()}"
    (first, in_port), vlan_tci = bed.homes[source], 0
    nodes, links = [first], list[int]()
    seen = set()
    while (state := (nodes[-1], in_port, vlan_tci)) not in seen:
        seen.add(state)
        node, switch = nodes[-1], bed.switches[nodes[-1]]
        if node in bed.dead_switches:
            break
        packet = f"in_port={in_port},vlan_tci={vlan_tci},{header}"
        trace = switch.appctl("ofproto/trace", switch.bridge, packet)
        outputs = re.findall(r"^ +(?:output:(\d+)|IN_PORT)$", trace, re.MULTILINE)
        if not outputs:
            break
        out_port = int(outputs[-1] or in_port)
        if (node, out_port) == bed.homes[destination]:
            return nodes, links
        link = next((i for i in bed.live_links() if bed.ports[i].get(node) == out_port), None)
        if link is None:
            break
        vlan_tci = int([vlan_tci, *re.findall(r"set_field:(\d+)->vlan_vid", trace)][-1])
        links.append(link)
        nodes.append(bed.network.links[link].other(node))
        in_port = bed.ports[link][nodes[-1]]
    return [], []
