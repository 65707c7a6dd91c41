"""New settings for a running controller."""

from __future__ import annotations

from dataclasses import fields, replace

from mtipfrr.control._events import Reload
from mtipfrr.control._fabric import Fabric
from mtipfrr.control._findings import EdgeChanged, Revision
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import Change, Settings
from mtipfrr.control.topology._drains import Drains
from mtipfrr.control.topology._switches import Switches
from mtipfrr.planning._jobs import Recipe
from mtipfrr.planning._planner import Planner
from mtipfrr.schemes._registry import DEFAULT_TOLERATE, SCHEMES


class Reloader:
    """The parts read `fabric.settings` when they need a value, so most changes take no more than
    swapping that. Each setting declares what else its change takes."""

    def __init__(self, fabric: Fabric, planner: Planner) -> None:
        self._fabric, self._planner = fabric, planner
        self.changed: list[str] = []  # by the last reload
        self.need_restart: list[str] = []
        self.refusal: str | None = None

    def refuse(self, cause: str) -> None:
        self.changed, self.refusal = [], cause
        self._fabric.warn(f"not reloaded, the old settings stay: {cause}")

    def reload(self, event: Reload, switches: Switches, drains: Drains) -> None:
        fabric, old = self._fabric, self._fabric.settings
        if objection := switches.objection(event.settings, drains):
            self.refuse(objection)
            return
        self.refusal = None
        takes = {
            setting.name: setting.metadata["change"]
            for setting in fields(Settings)
            if getattr(old, setting.name) != getattr(event.settings, setting.name)
        }
        self.need_restart = [name for name in takes if takes[name] is Change.RESTART]
        self.changed = [name for name in takes if takes[name] is not Change.RESTART]
        fabric.settings = replace(event.settings, **{n: getattr(old, n) for n in self.need_restart})
        self._take_files(event.inventory, replan=Change.REPLAN in takes.values())
        switches.reloaded(old)
        fabric.findings.extend(map(EdgeChanged, fabric.switches))
        news = f"changed {', '.join(self.changed) or 'nothing'}"
        fabric.info(f"reloaded the settings: {news}")
        fabric.record("reloaded", news)
        if self.need_restart:
            fabric.warn(f"only a restart can change {', '.join(self.need_restart)}")

    def _take_files(self, inventory: Inventory, *, replan: bool) -> None:
        fabric, settings = self._fabric, self._fabric.settings
        old, fabric.inventory = fabric.inventory, inventory
        self._planner.deadline = settings.plan_deadline
        if not replan and not inventory.plans_like(old):
            self.changed.append("the files' contents")
        # A scheme of the user's is read anew for each plan, and may have been edited.
        elif not replan and settings.scheme in SCHEMES:
            return
        self._planner.follow(recipe(settings, inventory), renamed=not inventory.names_like(old))
        fabric.findings.append(Revision("the settings were reloaded"))

    def status(self) -> dict[str, object]:
        return {"changed": self.changed, "need_restart": self.need_restart, "refused": self.refusal}

    def problems(self) -> list[str]:
        refused = [f"the last reload was refused: {self.refusal}"] * bool(self.refusal)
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
    )
