"""New settings for a running controller."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from copy import copy
from dataclasses import fields, replace

from mtipfrr.control._events import Reload
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import REPLAN, RESTART, VLAN_SETTINGS, Settings, only_a_restart
from mtipfrr.control.observers._observers import Observers
from mtipfrr.control.view._findings import Revision
from mtipfrr.control.view._port_names import ports_found
from mtipfrr.control.view._roles import Role
from mtipfrr.control.view._view import View
from mtipfrr.planning._jobs import Recipe
from mtipfrr.planning._planner import Planner
from mtipfrr.schemes._registry import DEFAULT_TOLERATE, SCHEMES


class Reloader:
    """The parts read `view.settings` when they need a value, so most changes take no more than
    swapping that. Each setting declares what else its change takes."""

    def __init__(self, view: View, planner: Planner) -> None:
        self._view, self._planner = view, planner
        self.changed: list[str] = []  # by the last reload
        self.need_restart: list[str] = []
        self.refusal: str | None = None

    def refuse(self, cause: str) -> None:
        self.changed, self.refusal = [], cause
        self._view.warn(f"not reloaded, the old settings stay: {cause}")

    def reload(self, event: Reload, observers: Observers) -> None:
        view, old = self._view, self._view.written_settings
        if objection := self._objection(event.settings, event.inventory):
            self.refuse(objection)
            return
        self.refusal = None
        takes = {
            setting.name: setting.metadata["takes_effect"]
            for setting in fields(Settings)
            if getattr(old, setting.name) != getattr(event.settings, setting.name)
        }
        if not view.pipeline.vlans:  # The first VLAN changes the form of nearly every rule.
            takes |= {name: RESTART for name in VLAN_SETTINGS if name in takes}
        self.need_restart = [name for name in takes if takes[name] is RESTART]
        self.changed = [name for name in takes if takes[name] is not RESTART]
        old_files, view.inventory = view.inventory, event.inventory
        kept = {name: getattr(old, name) for name in self.need_restart}
        observers.switches.take_settings(replace(event.settings, **kept))
        self._take_files(old_files, replan=REPLAN in takes.values())
        view.mark_changed(
            *(port for switch in view.switches.values() for port in switch.ports_in(*Role))
        )
        if bool(old.measure) != bool(view.settings.measure):
            view.mark_changed(*view.hosts.values())
        news = f"changed {', '.join(self.changed) or 'nothing'}"
        view.info(f"reloaded the settings: {news}")
        view.record("reloaded", news)
        if self.need_restart:
            view.warn(only_a_restart(self.need_restart))

    def _objection(self, settings: Settings, inventory: Inventory) -> str | None:
        """Returns why these settings would lose traffic, if they would."""
        view, renamed = self._view, copy(self._view)
        renamed.inventory = inventory
        settings = settings.with_ports(ports_found(renamed, settings))
        for cable in sorted(view.links):
            for name in ("ignore_ports", "host_ports"):
                if not getattr(settings, name).isdisjoint(cable) and not view.drains.covers(cable):
                    link = view.inventory.cable_name(cable)
                    return (
                        f"{name} names a port of the link {link}, which is in use: drain it first"
                    )
        return None

    def _take_files(self, old: Inventory, *, replan: bool) -> None:
        view, settings, inventory = self._view, self._view.settings, self._view.inventory
        self._planner.deadline = settings.plan_deadline
        if not replan and not inventory.plans_like(old):
            self.changed.append("the files' contents")
        # A scheme of the user's is read anew for each plan, and may have been edited.
        elif not replan and settings.scheme in SCHEMES:
            return
        self._planner.follow(recipe(settings, inventory), renamed=not inventory.names_like(old))
        view.findings.append(Revision("the settings were reloaded"))

    def status(self) -> dict[str, object]:
        return {"changed": self.changed, "need_restart": self.need_restart, "refused": self.refusal}

    def problems(self) -> list[str]:
        refused = [f"the last reload was refused: {self.refusal}"] if self.refusal else []
        restarts = [only_a_restart([name]) for name in self.need_restart]
        return [*refused, *restarts, *self._doubtful_ports()]

    def _doubtful_ports(self) -> Iterator[str]:
        view = self._view
        counts = Counter(view.settings.written_ports)
        for name, port in sorted(counts, key=str):
            if isinstance(port, str):
                yield f"{name} has {port}, which is no port of a switch that has connected"
            elif counts[name, port] > 1:
                yield f"{name} has {view.port_name(port)} twice, under two names"


def recipe(settings: Settings, inventory: Inventory) -> Recipe:
    return Recipe(
        settings.scheme,
        settings.topologies or None,
        settings.seed,
        settings.availability,
        settings.tolerate or DEFAULT_TOLERATE,
        inventory.risks,
        names_checked=bool(settings.topology),
        saved=inventory.saved_plan,
        saved_name=settings.plan,
        tags=settings.pipeline.tags_per_version if settings.pipeline.protect else None,
        multipath=settings.multipath,
        or_switches=settings.or_switches,
        described=inventory.network,
    )
