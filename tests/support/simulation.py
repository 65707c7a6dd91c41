"""The real controller on modelled switches, with a seeded order of messages and a virtual clock."""

import logging
import random
from collections import defaultdict, deque
from dataclasses import dataclass, field

import networkx as nx

from mtipfrr.control import _commands as cmd
from mtipfrr.control import _events as ev
from mtipfrr.control._controller import TICK_INTERVAL, Controller
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._planning import compute
from mtipfrr.control._settings import Assignment, parse_settings
from mtipfrr.dataplane._rules import CONTROLLER
from mtipfrr.dataplane._wiring import Port
from support import frames
from support.switch_model import ModelSwitch, header_fields


@dataclass(eq=False)
class Host:
    mac: str
    ip: str
    port: Port
    inbox: list = field(default_factory=list)


class Simulation:
    """Node i is the switch with datapath id i + 1, and has `hosts[i]` on port 1."""

    def __init__(self, network, *, seed=0, inventory=None, prepare=None, **settings):
        self.random = random.Random(seed)
        self.now = 1000.0
        self.inventory = inventory or Inventory()
        self.configure(**settings)
        self.switches = {node + 1: ModelSwitch(node + 1) for node in range(len(network.nodes))}
        self.hosts, self.host_at, self.peer, self.links = [], {}, {}, []
        self.cut_links, self.off, self.deaf, self.without_controller = set(), set(), set(), set()
        self.log, self.warnings, self.changes = [], [], 0
        self.controller = None
        self.after_step = None
        self.slow_search, self.searches = False, []  # If slow, searches wait here for the test.
        self._queues = defaultdict(deque)  # each is in order; which goes next is random
        self._connected = set()
        for dpid in self.switches:
            self.add_host(dpid)
        for link in network.links:
            self.add_link(link.a + 1, link.b + 1)
        if prepare:
            prepare(self)
        self.start_controller()

    def configure(self, **settings):
        settings = {"flap_half_life": 0, "scheme": "mrc"} | settings
        self.settings = parse_settings(Assignment("test", k, str(v)) for k, v in settings.items())

    # Building and breaking

    def new_port(self, dpid):
        port = Port(dpid, len(self.switches[dpid].alive) + 1)
        self.set_alive(port, True)
        return port

    def add_host(self, dpid):
        number = len(self.hosts) + 1
        mac = "02:00:00:00:" + number.to_bytes(2, "big").hex(":")
        host = Host(mac, f"10.0.{number >> 8}.{number & 255}", self.new_port(dpid))
        self.hosts.append(host)
        self.host_at[host.port] = host
        return host

    def move_host(self, host, dpid):
        del self.host_at[host.port]
        host.port = self.new_port(dpid)
        self.host_at[host.port] = host

    def add_link(self, one, other):
        a, b = self.new_port(one), self.new_port(other)
        self.peer[a], self.peer[b] = b, a
        self.links.append((a, b))
        return len(self.links) - 1

    def set_alive(self, port, alive):
        if self.switches[port.dpid].alive.get(port.number) != alive:
            self.switches[port.dpid].alive[port.number] = alive
            self._tell(port.dpid, ev.PortChanged(port, alive))

    def _update_carriers(self):
        for link, ends in enumerate(self.links):
            for end in ends:
                self.set_alive(end, link in self.live_links(link))

    def live_links(self, *among):
        return [
            link
            for link in among or range(len(self.links))
            if link not in self.cut_links and not {p.dpid for p in self.links[link]} & self.off
        ]

    def cut(self, link):
        self.cut_links.add(link)
        self._update_carriers()

    def mend(self, link):
        self.cut_links.remove(link)
        self._update_carriers()

    def power_off(self, dpid):
        self.disconnect(dpid)
        self.off.add(dpid)
        self.switches[dpid].wipe()
        self._update_carriers()

    def power_on(self, dpid):
        self.off.remove(dpid)
        self._update_carriers()
        self.connect(dpid)

    def disconnect(self, dpid):
        self.without_controller.add(dpid)
        self._queues.pop(("down", dpid), None)
        self._tell(dpid, ev.SwitchDisconnected(dpid))
        self._connected.discard(dpid)

    def connect(self, dpid):
        self.without_controller.discard(dpid)
        if self.controller:
            self._queues["connect", dpid].append(lambda: self._survey(dpid))

    def _survey(self, dpid):
        if self._queues.get(("up", dpid)):  # What came over the old connection goes first.
            self.connect(dpid)
        elif dpid not in self.without_controller | self._connected:
            switch = self.switches[dpid]
            self._connected.add(dpid)
            found = (dict(switch.alive), switch.has_groups, dict(switch.entries))
            self.handle(ev.SwitchConnected(dpid, *found))

    def start_controller(self):
        self.controller = Controller(self.settings, self.inventory, self.random.randbytes(16))
        for dpid in sorted(self.switches.keys() - self.without_controller):
            self.connect(dpid)

    def kill_controller(self):
        self.controller = None
        self._queues.clear()
        self._connected.clear()

    # The control channel

    def _tell(self, dpid, event):
        if dpid in self._connected:
            self._queues["up", dpid].append(lambda: self.handle(event))

    def handle(self, event):
        for command in self.controller.handle(event, self.now):
            if isinstance(command, cmd.Log):
                self.log.append(command.message)
                self.warnings += [command.message] * (command.level >= logging.WARNING)
            elif isinstance(command, cmd.ComputePlan) and self.slow_search and not command.stand_in:
                self.searches.append(command)
            elif isinstance(command, cmd.ComputePlan):
                self._queues["plan", 0].append(lambda c=command: self.handle(compute(c)))
            elif isinstance(command, cmd.AbandonPlan):
                if self._queues.pop(("plan", 0), None) or self.searches:
                    self.searches.clear()
                    self._queues["plan", 0].append(lambda: self.handle(ev.PlanningAbandoned()))
            else:
                dpid = command.port.dpid if isinstance(command, cmd.SendProbe) else command.dpid
                if dpid in self._connected:
                    self._queues["down", dpid].extend(self._steps(dpid, command))

    def _steps(self, dpid, command):
        switch = self.switches[dpid]

        def install(index):
            self.changes += 1
            if cause := switch.apply(command.changes[index]):
                self._tell(dpid, ev.Refused(dpid, command.batch, index, cause))

        match command:
            case cmd.Install():
                yield from (lambda i=i: install(i) for i in range(len(command.changes)))
                yield lambda: self._tell(dpid, ev.Confirmed(dpid, command.batch))
            case cmd.SendProbe():
                yield lambda: self._emit(command.port, frames.lldp(command.token), [])
            case cmd.SendFrame():
                yield lambda: [self._emit(Port(dpid, n), command.data, []) for n in command.ports]
            case cmd.ReadCounters():
                yield lambda: self._tell(dpid, ev.Counters(dpid, dict(switch.packets)))
            case cmd.Disconnect():
                yield lambda: self.disconnect(dpid)

    def step(self):
        """Deliver one message; or, if there is none, let time pass. Returns whether it passed."""
        if self._queues:
            name = self.random.choice(list(self._queues))
            action = self._queues[name].popleft()
            if not self._queues[name]:
                del self._queues[name]
            action()
            if self.after_step:
                self.after_step()
            return False
        self.now += 0.001 if self.controller and self.controller.busy else TICK_INTERVAL
        if self.controller:
            self.handle(ev.Tick())
        return True

    def flush(self):
        while self._queues:
            self.step()

    def run_for(self, seconds):
        end = self.now + seconds
        while self.now < end or self._queues:
            self.step()

    def status(self):
        return self.controller.status(self.now)

    def settle(self, limit=60):
        """Until the controller has found the network as it is, and has finished changing it."""
        deadline = self.now + limit
        while self.now < deadline:
            self.run_for(TICK_INTERVAL)
            status = self.status()
            if status["quiet"] and len(status["links"]) == len(self.usable_links()):
                return status
        raise AssertionError("never settled:\n" + "\n".join(self.log[-20:]))

    def usable_links(self):
        return [
            link
            for link in self.live_links()
            if not any(
                p in self.deaf or p.dpid in self.without_controller for p in self.links[link]
            )
        ]

    # Traffic

    def send(self, host, frame):
        """Returns the ports at which the frame entered switches."""
        trail = []
        self._enter(host.port, frame, trail)
        return [port for port, _ in trail]

    def _enter(self, port, frame, trail):
        if port.dpid in self.off or port in self.deaf:
            return
        assert (port, frame) not in trail, f"a frame loops: {[p for p, _ in trail]}"
        trail.append((port, frame))
        for number, copy, table in self.switches[port.dpid].receive(port.number, frame):
            if number != CONTROLLER:
                self._emit(Port(port.dpid, number), copy, trail)
            elif header_fields(copy)["eth_type"] == 0x88CC:
                self._tell(port.dpid, ev.ProbeHeard(port, copy[14:]))
            else:
                self._tell(port.dpid, ev.PacketIn(port, table, copy))

    def _emit(self, port, frame, trail):
        if self.switches[port.dpid].alive.get(port.number) and port.dpid not in self.off:
            if port in self.peer:
                self._enter(self.peer[port], frame, trail)
            elif port in self.host_at:
                self.host_at[port].inbox.append(frame)

    def datagram(self, source, goal):
        return frames.ethernet(source.mac, goal.mac, payload=self.random.randbytes(46))

    def forwards(self, source, goal):
        """Whether the switches alone deliver a frame, once and unchanged."""
        goal.inbox.clear()
        frame = self.datagram(source, goal)
        self.send(source, frame)
        return goal.inbox.count(frame) == 1

    def path(self, source, goal):
        return [port.dpid for port in self.send(source, self.datagram(source, goal))]

    def connected_pairs(self):
        graph = nx.empty_graph(self.switches.keys() - self.off - self.without_controller)
        graph.add_edges_from([p.dpid for p in self.links[link]] for link in self.usable_links())
        part = {dpid: min(c) for c in nx.connected_components(graph) for dpid in c}
        hosts = [host for host in self.hosts if host.port.dpid in part]
        pairs = [(a, b) for a in hosts for b in hosts if a is not b]
        return [(a, b) for a, b in pairs if part[a.port.dpid] == part[b.port.dpid]]

    def introduce_hosts(self):
        """Every host announces itself and talks to every other, as after a while in real life."""
        self.settle()
        for host in self.hosts:
            self.send(host, frames.arp_request(host.mac, host.ip, host.ip))
        self.settle()
        for pair in self.connected_pairs():
            self.forwards(*pair)
        self.settle()
        return self

    def unreachable(self, pairs=None):
        pairs = self.connected_pairs() if pairs is None else pairs
        return [(a.port.dpid, b.port.dpid) for a, b in pairs if not self.forwards(a, b)]


class Streams:
    """While this is in force, a frame is sent between some pair after every control message."""

    def __init__(self, simulation, pairs=None):
        self._simulation = simulation
        self._pairs = pairs or simulation.connected_pairs()
        self._sent = []

    def __enter__(self):
        self._simulation.after_step = self._send
        return self

    def _send(self):
        simulation = self._simulation
        source, goal = simulation.random.choice(self._pairs)
        self._sent.append((goal, simulation.datagram(source, goal)))
        simulation.send(source, self._sent[-1][1])

    def __exit__(self, *_):
        self._simulation.after_step = None
        self._simulation.flush()

    @property
    def lost(self):
        assert self._sent
        inboxes = {goal: set(goal.inbox) for goal in {goal for goal, _ in self._sent}}
        return sum(frame not in inboxes[goal] for goal, frame in self._sent)
