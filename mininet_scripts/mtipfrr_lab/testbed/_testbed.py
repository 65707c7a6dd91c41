"""A running network: Mininet, an Open vSwitch for each switch, and the controller."""

from __future__ import annotations

import json
import re
import subprocess
import sys
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from itertools import zip_longest

from mininet.log import setLogLevel
from mininet.net import Mininet

from mtipfrr.control._inventory import default_dpids
from mtipfrr.network._graph import Network
from mtipfrr_lab._errors import TimedOut
from mtipfrr_lab.testbed._controller import ControllerProcess, Status
from mtipfrr_lab.testbed._nodes import LabHost, LabLink, LabSwitch
from mtipfrr_lab.testbed._sandbox import SCRATCH
from mtipfrr_lab.testbed._system import network_of, run, wait_for

_CONTROLLER_ADDRESS = IPv4Address("172.31.0.1")
_CONTROLLER_PORT, _RELAY_PORT = 6653, 6654
_PARALLEL_BOOTS = 4

_HOST_PORT = 1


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


class Testbed:
    """Make it inside `isolated`, which is also what takes it down.

    `switches[i]` and `hosts[i]` belong to node i of the network, and `ports[j]` maps both nodes
    of link j to their port numbers.
    """

    def __init__(self, network: Network, setup: Setup) -> None:
        self.network = network
        self.dpids = default_dpids(network)
        self.dead_links: set[int] = set()
        self.dead_switches: set[int] = set()
        self.controller = ControllerProcess(
            setup.framework, {**self._description(setup.named), **setup.settings}
        )
        self.controller.start()

        setLogLevel("output")
        Mininet.inited = True  # Mininet.init would change sysctls of the whole machine.
        self.net = Mininet(
            switch=LabSwitch, host=LabHost, link=LabLink, controller=None, autoSetMacs=True
        )
        self._build(setup.hosts_per_switch)
        self._wire_control_network()
        port = _CONTROLLER_PORT
        if delay := setup.controller_delay_ms:
            port = _RELAY_PORT
            relay = ["-m", "mtipfrr_lab.testbed._relay", *map(str, (port, _CONTROLLER_PORT, delay))]
            subprocess.Popen([sys.executable, *relay], cwd=SCRATCH, start_new_session=True)
        target = f"tcp:{_CONTROLLER_ADDRESS}:{port}"
        options = (setup.datapath, setup.bfd_ms, setup.flow_cache)
        with ThreadPoolExecutor(_PARALLEL_BOOTS) as pool:
            list(pool.map(lambda switch: switch.boot(target, *options), self.switches))

    def _description(self, named: bool) -> dict[str, object]:
        """The controller is told nothing but what LLDP cannot show: weights that differ, failure
        probabilities, and the names that its other files use."""
        network = self.network
        alike = len({(link.weight, link.failure_probability) for link in network.links}) < 2
        if alike and not named:
            return {}
        links = [
            {"source": k.a, "target": k.b, "weight": k.weight, "probability": k.failure_probability}
            for k in network.links
        ]
        places = zip_longest(network.nodes, network.positions)
        nodes = [{"id": node, "name": name, "pos": pos} for node, (name, pos) in enumerate(places)]
        path = SCRATCH / "topology.json"
        path.write_text(json.dumps({"multigraph": True, "nodes": nodes, "links": links}))
        return {"topology": path}

    def _build(self, hosts_per_switch: int) -> None:
        numbers = [re.fullmatch("s?([0-9]{1,6})", name) for name in self.network.nodes]
        labels = [number[1] for number in numbers if number]
        if len(set(labels)) != len(numbers):
            labels = [str(place + 1) for place in range(len(numbers))]
        self.switches: list[LabSwitch] = [
            self.net.addSwitch(f"s{label}", dpid=f"{dpid:016x}")
            for label, dpid in zip(labels, self.dpids, strict=True)
        ]
        for copy in range(hosts_per_switch):
            for label, switch in zip(labels, self.switches, strict=True):
                self.net.addLink(self.net.addHost(f"h{label}" + f"x{copy}" * bool(copy)), switch)
        self.hosts: list[LabHost] = self.net.hosts
        self.ports: list[dict[int, int]] = []
        for link in self.network.links:
            one, other = self.switches[link.a], self.switches[link.b]
            cable = self.net.addLink(one, other)
            self.ports.append({link.a: one.ports[cable.intf1], link.b: other.ports[cable.intf2]})
        self.net.build()

    def _wire_control_network(self) -> None:
        """Out of band: a veth from each switch to the controller's namespace."""
        ours = []
        for node, switch in enumerate(self.switches):
            address = _CONTROLLER_ADDRESS + 1 + node
            ours.append(f"link add ctl{node} up type veth peer name control netns {switch.pid}")
            ours.append(f"address add {_CONTROLLER_ADDRESS} peer {address} dev ctl{node}")
        run(["ip", "-batch", "-"], stdin="\n".join(ours))
        for node, switch in enumerate(self.switches):
            address = _CONTROLLER_ADDRESS + 1 + node
            theirs = f"address add {address} peer {_CONTROLLER_ADDRESS} dev control\n"
            with network_of(switch.pid):
                run(["ip", "-batch", "-"], stdin=theirs + "link set control up\nlink set lo up")

    def tc(self, link: int, node: int, verb: str, *words: object) -> str:
        """Work on the queue through which `node` sends into `link`. What it shows is JSON."""
        switch = self.switches[node]
        interface = switch.intfs[self.ports[link][node]]
        return switch.ovs("tc", "-statistics", "-json", "qdisc", verb, "dev", interface, *words)

    def live_links(self) -> list[int]:
        return [
            link
            for link, ends in enumerate(self.ports)
            if link not in self.dead_links and not ends.keys() & self.dead_switches
        ]

    def components(self) -> list[int]:
        """A label for each node, the same for nodes that live links join."""
        labels = list(range(len(self.switches)))
        for link in self.live_links():
            keep, lose = (labels[node] for node in self.ports[link])
            labels = [keep if label == lose else label for label in labels]
        return labels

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
        alive = {dpid for node, dpid in enumerate(self.dpids) if node not in self.dead_switches}
        return seen == real and alive <= connected

    def wait_until(
        self, holds: Callable[[Status], object], what: str, timeout: float = 60
    ) -> Status:
        def check() -> Status | None:
            status = self.controller.status()
            return status if status and holds(status) else None

        try:
            return wait_for(check, what, timeout + len(self.switches) / 4)
        except TimedOut as error:
            raise TimedOut(f"{error}; the controller said:\n{self.controller.log_tail()}") from None

    def wait_ready(self) -> Status:
        """Until the controller knows the network as it is now, and has finished changing it."""
        return self.wait_until(
            lambda status: status["quiet"] and self.knows_the_network(status),
            "the network to be ready",
        )

    def start_afresh(self, **settings: object) -> None:
        """A new controller, and empty switches."""
        self.controller.kill()
        for switch in self.switches:
            switch.dpctl("del-flows")
            switch.dpctl("del-groups")
        self.controller.settings.update(settings)
        self.controller.start()


def installed_path(bed: Testbed, source: int, destination: int) -> tuple[list[int], list[int]]:
    """The nodes and the links from one switch's host to another's; none if it ends nowhere."""
    sender, receiver = bed.hosts[source], bed.hosts[destination]
    header = f"udp,dl_src={sender.MAC()},dl_dst={receiver.MAC()}"
    nodes, links = [source], list[int]()
    in_port, vlan_tci = _HOST_PORT, 0
    seen = set()
    while (state := (nodes[-1], in_port, vlan_tci)) not in seen:
        seen.add(state)
        node, switch = nodes[-1], bed.switches[nodes[-1]]
        if node in bed.dead_switches:
            break
        packet = f"in_port={in_port},vlan_tci={vlan_tci},{header}"
        trace = switch.appctl("ofproto/trace", switch.name, packet)
        outputs = re.findall(r"^ +(?:output:(\d+)|IN_PORT)$", trace, re.MULTILINE)
        if not outputs:
            break
        out_port = int(outputs[-1] or in_port)
        if (node, out_port) == (destination, _HOST_PORT):
            return nodes, links
        link = next((i for i, ends in enumerate(bed.ports) if ends.get(node) == out_port), None)
        if link is None or link in bed.dead_links:
            break
        vlan_tci = int([vlan_tci, *re.findall(r"set_field:(\d+)->vlan_vid", trace)][-1])
        links.append(link)
        nodes.append(bed.network.links[link].other(node))
        in_port = bed.ports[link][nodes[-1]]
    return [], []
