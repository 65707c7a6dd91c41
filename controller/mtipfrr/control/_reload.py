"""New settings for a running controller."""

from __future__ import annotations

from dataclasses import fields, replace

from mtipfrr.control._events import Reload
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import REPLAN, RESTART, Settings
from mtipfrr.control.observers._observers import Observers
from mtipfrr.control.view._findings import Revision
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
        view, old = self._view, self._view.settings
        if objection := self._objection(event.settings):
            self.refuse(objection)
            return
        self.refusal = None
        takes = {
            setting.name: setting.metadata["takes_effect"]
            for setting in fields(Settings)
            if getattr(old, setting.name) != getattr(event.settings, setting.name)
        }
        self.need_restart = [name for name in takes if takes[name] is RESTART]
        self.changed = [name for name in takes if takes[name] is not RESTART]
        view.settings = replace(event.settings, **{n: getattr(old, n) for n in self.need_restart})
        self._take_files(event.inventory, replan=REPLAN in takes.values())
        observers.switches.reloaded(old)
        view.mark_changed(
            *(port for switch in view.switches.values() for port in switch.ports_in(*Role))
        )
        if bool(old.measure) != bool(view.settings.measure):
            view.mark_changed(*view.hosts.values())
        news = f"changed {', '.join(self.changed) or 'nothing'}"
        view.info(f"reloaded the settings: {news}")
        view.record("reloaded", news)
        if self.need_restart:
            view.warn(f"only a restart can change {', '.join(self.need_restart)}")

    def _objection(self, settings: Settings) -> str | None:
        """Returns why these settings would lose traffic, if they would."""
        view = self._view
        for cable in sorted(view.links):
            for name in ("ignore_ports", "host_ports"):
                if not getattr(settings, name).isdisjoint(cable) and not view.drains.covers(cable):
                    link = view.inventory.cable_name(cable)
                    return (
                        f"{name} names a port of the link {link}, which is in use: drain it first"
                    )
        return None

    def _take_files(self, inventory: Inventory, *, replan: bool) -> None:
        view, settings = self._view, self._view.settings
        old, view.inventory = view.inventory, inventory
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
        return refused + [f"only a restart can change {name}" for name in self.need_restart]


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
