"""The real controller on modelled switches, with a seeded order of messages and a virtual clock."""

import logging
import math
import random
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from itertools import permutations

import networkx as nx

from mtipfrr.control import _commands as cmd
from mtipfrr.control import _events as ev
from mtipfrr.control._controller import TICK_INTERVAL, Controller
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import Assignment, parse_settings
from mtipfrr.dataplane._pipeline import LOOP_PROBE
from mtipfrr.dataplane._rules import CONTROLLER
from mtipfrr.dataplane._wiring import Port
from mtipfrr.planning._compute import compute
from mtipfrr.planning._jobs import Effort, PlanningAbandoned, PlanningFailed
from support import frames
from support.switch_model import ModelSwitch

GROUP = "01:00:5e:01:02:03"
LONGEST_FLIGHT = 0.15  # seconds that a slow frame may spend in the network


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
        self.plan_time = lambda job: 0  # seconds; infinite for a job that hangs until it is killed
        self.dies_at = lambda job: False
        self.jobs = []
        self.bfd_down, self.longest_frame = set(), {}  # ports; and by the port that it enters
        self.loss = lambda port: 0  # the share of frames that is lost on the way to a port
        self.received, self.bytes_sent = Counter(), Counter()  # frames, and bytes, by port
        self.speed_mbit = None  # of every port
        self.blocked = {}  # by port: "receives" or "forwards", whichever it is set not to
        self.bridged = {}  # by port: the others on a bridge without spanning tree
        self.segments = {}  # by port: the others on its hub
        self.ignoring_barriers = set()
        self.lag = {}  # by switch: the seconds that it takes for each batch
        self.in_flight = []  # (when it was sent, the port that it is about to enter, frame, hops)
        self._held = {}  # by queue: until when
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
            self._tell(port.dpid, self._port_news(port))

    def _port_news(self, port):
        alive = self.switches[port.dpid].alive[port.number]
        carrier = alive or port in self.bfd_down
        flags = {self.blocked[port]: False} if port in self.blocked else {}
        flags |= {"name": f"eth{port.number}", "speed_mbit": self.speed_mbit}
        return ev.PortChanged(port, alive, carrier=carrier, mac=self.mac_of(port), **flags)

    def block(self, port, what):
        self.blocked[port] = what
        self._tell(port.dpid, self._port_news(port))

    @staticmethod
    def mac_of(port):
        return "0a:00:" + (port.dpid << 16 | port.number).to_bytes(4, "big").hex(":")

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

    def stall(self, dpid, seconds):
        """The switch forwards, and reads nothing from the controller."""
        self._held["down", dpid] = self._held["connect", dpid] = self.now + seconds

    @property
    def stalled_for(self):
        return (
            max([self.now, *(at for name, at in self._held.items() if name != "plan")]) - self.now
        )

    def connect(self, dpid):
        self.without_controller.discard(dpid)
        if self.controller:
            self._queues["connect", dpid].append(lambda: self._survey(dpid))

    def _survey(self, dpid):
        if ("up", dpid) in self._queues:  # What came over the old connection goes first.
            self.connect(dpid)
        elif dpid not in self.without_controller | self._connected:
            switch = self.switches[dpid]
            self._connected.add(dpid)
            ports = [self._port_news(Port(dpid, number)) for number in switch.alive]
            more = switch.meters, switch.has_select_groups
            self.handle(ev.SwitchConnected(dpid, ports, switch.has_groups, *switch.read(), *more))

    def start_controller(self):
        self.controller = Controller(self.settings, self.inventory, self.random.randbytes(16))
        for dpid in sorted(self.switches.keys() - self.without_controller):
            self.connect(dpid)

    def kill_controller(self):
        self.controller = None
        self._queues.clear()
        self._held.pop("plan", None)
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
            elif isinstance(command, cmd.ComputePlan):
                self._plan(command)
            elif isinstance(command, cmd.AbandonPlan):
                self._abandon(command.kill)
            elif isinstance(command, cmd.Disconnect):
                self._queues["hang up"].append(lambda dpid=command.dpid: self._redial(dpid))
            else:
                dpid = command.port.dpid if isinstance(command, cmd.SendProbe) else command.dpid
                if dpid in self._connected:
                    for step in self._steps(dpid, command):
                        self._queues["down", dpid].append(step)

    def _answer(self, dpid, event):
        if dpid not in self.ignoring_barriers:
            self._tell(dpid, event)

    def _plan(self, job):
        assert "plan" not in self._queues and not self.searches, "two jobs at once"
        self.jobs.append(job)
        if self.slow_search and job.effort is Effort.SEARCH:
            self.searches.append(job)
        else:
            self._held["plan"] = self.now + self.plan_time(job)
            self._queues["plan"].append(
                lambda: self.handle(PlanningFailed("killed") if self.dies_at(job) else compute(job))
            )

    def _abandon(self, kill):
        if self._held.get("plan") == math.inf and not kill:
            return
        if self._queues.pop("plan", None) or self.searches:
            self.searches.clear()
            self._held.pop("plan", None)
            answer = PlanningFailed("killed") if kill else PlanningAbandoned()
            self._queues["plan"].append(lambda: self.handle(answer))

    def _redial(self, dpid):
        if dpid in self._connected:
            self.disconnect(dpid)
            self.connect(dpid)

    def _steps(self, dpid, command):
        switch = self.switches[dpid]

        def install(index, change):
            self.changes += 1
            if cause := switch.apply(change):
                self._tell(
                    dpid, ev.Refused(dpid, command.batch, index, cause, cause == "table full")
                )

        def confirm():
            self._answer(dpid, ev.Confirmed(dpid, command.batch))

        match command:
            case cmd.Install():
                if dpid in self.lag:
                    yield lambda: self.stall(dpid, self.lag.get(dpid, 0))
                first = 0
                for stage in command.stages:  # Between barriers, a switch may take any order.
                    numbered = list(enumerate(stage, first))
                    if switch.capacity is None:
                        self.random.shuffle(numbered)
                    yield from (lambda own=own: install(*own) for own in numbered)
                    first += len(stage)
                yield confirm
            case cmd.SendProbe():
                frame = frames.lldp(command.token, command.mirrored, command.size, command.vlan_ids)
                yield lambda: self._emit(command.port, frame, [])
            case cmd.Inspect(_, cmd.Question.COUNT):
                rules = lambda: sum(not isinstance(key, int) for key in switch.read()[0])  # noqa: E731
                yield lambda: self._answer(dpid, ev.Counted(dpid, rules()))
            case cmd.Inspect(_, cmd.Question.RULES):
                yield lambda: self._answer(dpid, ev.RulesRead(dpid, *switch.read()))
            case cmd.Inspect(_, cmd.Question.TRAFFIC):
                yield lambda: self._answer(dpid, self._port_counters(dpid))
            case cmd.SendFrame():
                yield lambda: [self._emit(Port(dpid, n), command.data, []) for n in command.ports]
            case cmd.ReadCounters():
                yield lambda: self._tell(
                    dpid, ev.Counters(dpid, command.table, switch.counters(command.table))
                )

    def _port_counters(self, dpid):
        ports = [Port(dpid, number) for number in self.switches[dpid].alive]
        sent = {port.number: ev.Count(bytes=self.bytes_sent[port]) for port in ports}
        return ev.PortCounters(dpid, sent, {port.number: self.received[port] for port in ports})

    def _runnable(self):
        return [name for name in self._queues if self._held.get(name, 0) <= self.now]

    def step(self):
        """Deliver one message; or, if there is none, let time pass. Returns whether it passed."""
        if self.in_flight and self.random.random() < 0.5:
            self._fly(self.random.randrange(len(self.in_flight)))
        if runnable := self._runnable():
            name = self.random.choice(runnable)
            action = self._queues[name].popleft()
            if not self._queues[name]:
                del self._queues[name]
            action()
            if self.after_step:
                self.after_step()
            return False
        due = self.controller.next_tick if self.controller else math.inf
        self.now = max(self.now + 0.001, min(due, self.now + TICK_INTERVAL))
        self.land(self.now - LONGEST_FLIGHT)
        if self.controller:
            self.handle(ev.Tick())
        return True

    def flush(self):
        while self._runnable():
            self.step()

    def run_for(self, seconds):
        end = self.now + seconds
        while self.now < end or self._runnable():
            self.step()

    def status(self):
        return self.controller.status(self.now)

    def problems(self, kind):
        return " ".join(p["detail"] for p in self.status()["problems"] if p["kind"] == kind)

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
        return [link for link in self.live_links() if self.deaf.isdisjoint(self.links[link])]

    # Traffic

    def send(self, host, frame):
        """Returns the ports at which the frame entered switches."""
        trail = []
        self._enter(host.port, frame, trail)
        return [port for port, _ in trail]

    def inject(self, port, frame):
        self._enter(port, frame, [])

    def send_slowly(self, host, frame):
        """The frame takes a step at a time, so rules may change while it is on its way."""
        self.in_flight.append((self.now, host.port, frame, 0))

    def _fly(self, place):
        sent, port, frame, hops = self.in_flight.pop(place)
        assert hops < 6 * len(self.switches), "a frame in flight loops"
        self._enter(port, frame, [], lambda *next: self.in_flight.append((sent, *next, hops + 1)))

    def land(self, sent_before=math.inf):
        while due := [i for i, flight in enumerate(self.in_flight) if flight[0] <= sent_before]:
            for place in reversed(due):
                self._fly(place)

    def _enter(self, port, frame, trail, carry=None):
        if (
            port.dpid in self.off
            or port in self.deaf
            or len(frame) > self.longest_frame.get(port, 9000)
        ):
            return
        if (share := self.loss(port)) and self.random.random() < share:
            return
        self.received[port] += 1
        if self.blocked.get(port) == "receives":
            return
        assert (port, frame) not in trail, f"a frame loops: {[p for p, _ in trail]}"
        trail.append((port, frame))
        for number, copy, table in self.switches[port.dpid].receive(port.number, frame):
            if number != CONTROLLER:
                self._emit(Port(port.dpid, number), copy, trail, carry)
            elif frames.ethernet_type(copy) == 0x88CC:
                token, tags = frames.token_in(copy), len(frames.tags_in(copy))
                self._tell(port.dpid, ev.ProbeHeard(port, token, len(copy), tags))
            else:
                self._tell(port.dpid, ev.PacketIn(port, table, copy))

    def _emit(self, port, frame, trail, carry=None):
        is_up = self.switches[port.dpid].alive.get(port.number) and port.dpid not in self.off
        if is_up and self.blocked.get(port) != "forwards":
            self.bytes_sent[port] += len(frame)
            for other in self.segments.get(port, ()):
                self._enter(other, frame, list(trail))  # Two copies of a frame are no loop.
            if port in self.bridged and not frame.startswith(b"\x01\x80\xc2"):
                for other in self.bridged[port]:
                    self.in_flight.append((self.now, other, frame, -math.inf))
            if port in self.peer and carry:
                carry(self.peer[port], frame)
            elif port in self.peer:
                self._enter(self.peer[port], frame, trail)
            elif port in self.host_at and frames.ethernet_type(frame) != LOOP_PROBE:
                self.host_at[port].inbox.append(frame)

    def datagram(self, source, goal):
        return frames.ethernet(source.mac, goal.mac, payload=self.random.randbytes(46))

    def forwards(self, source, goal):
        """Whether the switches alone deliver a frame, once and unchanged, and to nobody else."""
        goal.inbox.clear()
        frame = self.datagram(source, goal)
        self.send(source, frame)
        receivers = [host for host in self.hosts if host.inbox[-1:] == [frame]]
        return goal.inbox.count(frame) == 1 and receivers == [goal]

    def broadcast_faults(self):
        """(from, to, copies), where the switches alone do not bring a host exactly one copy."""
        faults, pairs = [], set(self.connected_pairs())
        for source in {source: None for source, _ in self.connected_pairs()}:
            frame = frames.ethernet(source.mac, GROUP, payload=self.random.randbytes(46))
            self.send(source, frame)
            for goal in self.hosts:
                if (copies := goal.inbox[-3:].count(frame)) != ((source, goal) in pairs):
                    faults.append((source.port.dpid, goal.port.dpid, copies))
        return faults

    def path(self, source, goal):
        return [port.dpid for port in self.send(source, self.datagram(source, goal))]

    def connected_pairs(self):
        graph = nx.empty_graph(self.switches.keys() - self.off)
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

    def assert_survives_each_cut(self):
        for link in self.live_links():
            self.cut(link)
            self.flush()
            assert self.unreachable() == []
            self.mend(link)
            if self.controller:
                self.settle()

    def assert_status_is_true(self):
        """It calls a pair reachable just if a frame arrives, with the controller's help or not."""
        status = self.status()
        known = {host["mac"] for host in (*status["hosts"], *status["unreachable"])}
        hosts, cut = [host for host in self.hosts if host.mac in known], False
        for source, goal in permutations(hosts, 2):
            claim, frame = self.controller.path(source.mac, goal.mac), self.datagram(source, goal)
            self.send(source, frame)
            self.flush()
            assert claim["reachable"] == (frame in goal.inbox), claim
            cut |= not claim["reachable"]
        assert (status["condition"] == "outage") == cut, status["condition_reason"]

    def unreachable(self, pairs=None):
        pairs = self.connected_pairs() if pairs is None else pairs
        return [(a.port.dpid, b.port.dpid) for a, b in pairs if not self.forwards(a, b)]


class Streams:
    """While this is in force, frames are sent between some pair after every change of a rule:
    one that arrives at once, and one that stays in flight."""

    def __init__(self, simulation, pairs=None, *, finish=True):
        self._simulation, self._finish = simulation, finish
        self._pairs = pairs or simulation.connected_pairs()
        self._sent, self._moment = [], None

    def __enter__(self):
        self._simulation.after_step = self._send
        return self

    def _send(self):
        simulation = self._simulation
        if self._moment == (moment := (simulation.changes, simulation.now)):
            return
        self._moment = moment
        source, goal = simulation.random.choice(self._pairs)
        for send in (simulation.send, simulation.send_slowly):
            self._sent.append((goal, simulation.datagram(source, goal)))
            send(source, self._sent[-1][1])

    def __exit__(self, *_):
        self._simulation.after_step = None
        self._simulation.land()
        if self._finish:
            self._simulation.flush()

    @property
    def lost(self):
        assert self._sent
        inboxes = {goal: set(goal.inbox) for goal in {goal for goal, _ in self._sent}}
        return sum(frame not in inboxes[goal] for goal, frame in self._sent)
