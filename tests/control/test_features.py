"""A new kind of rule takes one feature and a line in a list, as docs/architecture.md says."""

import re

from mtipfrr.control import _controller
from mtipfrr.control.features._feature import Feature
from mtipfrr.control.machine._protect import Protect
from mtipfrr.control.view._roles import Role
from mtipfrr.dataplane import _pipeline, _rules
from support import frames
from support.commands import ROOT
from support.graphs import ring
from support.simulation import Simulation


def test_the_example_feature_works_through_a_reboot_and_a_takeover(monkeypatch):
    (example,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S
    )
    names = {**vars(_pipeline), **vars(_rules), "Feature": Feature, "Role": Role}
    exec("from __future__ import annotations\n" + example, names)

    class Guarded(Protect):
        def __init__(self, view, reconciler, planner):
            super().__init__(view, reconciler, planner)
            self.features.append(names["RouterGuard"](view, reconciler))

    def is_heard(sim):
        solicitation = frames.solicitation(sim.hosts[0].mac, "fe80::1", "fe80::2")
        sim.send(sim.hosts[0], advertisement := solicitation[:54] + b"\x86" + solicitation[55:])
        return advertisement in sim.hosts[2].inbox

    assert is_heard(Simulation(ring(4)).introduce_hosts())
    monkeypatch.setitem(_controller._MODES, "protect", Guarded)
    sim = Simulation(ring(4)).introduce_hosts()
    sim.power_off(1)
    sim.power_on(1)
    sim.settle()
    changes = sim.changes
    sim.kill_controller()
    sim.start_controller()
    sim.settle()
    assert (is_heard(sim), sim.changes) == (False, changes)
