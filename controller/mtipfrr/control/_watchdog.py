"""The periodic care of each switch: heartbeats, probes, and refused rules."""

from __future__ import annotations

from mtipfrr.control._commands import Disconnect
from mtipfrr.control._discovery import Discovery
from mtipfrr.control._events import Confirmed, Refused
from mtipfrr.control._fabric import Fabric, Switch

UNRESPONSIVE_AFTER = 10.0
# Spreads the switches' turns evenly, however their ids are numbered.
_GOLDEN_RATIO = 0.6180339887


class Watchdog:
    def __init__(self, fabric: Fabric, discovery: Discovery) -> None:
        self._fabric = fabric
        self._discovery = discovery
        self._next_turn: dict[int, float] = {}
        self._warned: dict[int, int] = {}  # the last batch whose refusals were logged
        self._connections = 0

    def connected(self, switch: Switch) -> None:
        self._connections += 1
        share = self._connections * _GOLDEN_RATIO % 1
        self._next_turn[switch.dpid] = (
            self._fabric.now + share * self._fabric.settings.lldp_interval
        )
        self._fabric.touch(switch.dpid, heartbeat=True)

    def disconnected(self, switch: Switch) -> None:
        self._next_turn.pop(switch.dpid, None)
        self._warned.pop(switch.dpid, None)

    def confirmed(self, switch: Switch, event: Confirmed) -> None:
        switch.ledger.confirm(event.batch)
        if event.batch == switch.heartbeat_batch:
            switch.heartbeat_batch = None
            switch.heartbeats += 1
            self._discovery.heartbeat_confirmed(switch)

    def refused(self, switch: Switch, event: Refused) -> None:
        self._fabric.totals["openflow_errors"] += 1
        if self._fabric.settings.dry_run:
            what: object = "the LLDP rule"
        elif (what := switch.ledger.refuse(event.batch, event.index, event.cause)) is None:
            return
        if self._warned.get(switch.dpid) != event.batch:
            self._warned[switch.dpid] = event.batch
            name = self._fabric.inventory.name(switch.dpid)
            what = f"group {what}" if isinstance(what, int) else what
            self._fabric.warn(f"switch {name} refused rules ({event.cause}), first {what}")

    def tick(self) -> None:
        fabric, interval = self._fabric, self._fabric.settings.lldp_interval
        for dpid, turn in self._next_turn.items():
            if fabric.now < turn:
                continue
            self._next_turn[dpid] = fabric.now + interval - (fabric.now - turn) % interval
            switch = fabric.switches[dpid]
            if switch.heartbeat_batch is None:
                self._discovery.probe_switch(switch)
                switch.ledger.retry_refused()
                fabric.touch(dpid, heartbeat=True)
            elif fabric.now - switch.heartbeat_sent > UNRESPONSIVE_AFTER:
                fabric.warn(f"switch {fabric.inventory.name(dpid)} does not answer")
                fabric.send(Disconnect(dpid))
