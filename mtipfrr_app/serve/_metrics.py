"""The controller's status as Prometheus metrics."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    Metric,
    SummaryMetricFamily,
)
from prometheus_client.registry import Collector

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_TOTALS = {
    "link_failures": "Links that have failed, those of failed switches among them.",
    "openflow_errors": "Error messages from switches about our rules and groups.",
}
_TIMINGS = {
    "plan": "Time to compute, prove and compile a plan.",
    "protection": "Time from a failure until the switches have confirmed the next plan.",
}


def exposition(status: dict[str, Any]) -> bytes:
    return generate_latest(_Snapshot(status))


class _Snapshot(Collector):
    def __init__(self, status: dict[str, Any]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status, switches = self._status, self._status["switches"]
        coverage = math.nan if status["coverage"] is None else status["coverage"]
        for name, meaning, value in (
            ("protected", "1 if every recoverable single failure is covered.", status["protected"]),
            ("ready_for_failures", "Further links that may fail.", status["ready_for_failures"]),
            ("switches", "Connected switches.", sum(switch["connected"] for switch in switches)),
            ("links", "Links in use.", len(status["links"])),
            (
                "failed_links",
                "Links that were in use and are not now.",
                len(status["failed_links"]),
            ),
            ("hosts", "Known hosts.", len(status["hosts"])),
            ("flows", "Pairs of hosts with rules of their own.", status["flows"]),
            ("backup_topologies", "Backup tags of the latest plan.", status["topologies"]),
            ("coverage_ratio", "The share of affected packets that the plan delivers.", coverage),
        ):
            yield GaugeMetricFamily(f"mtipfrr_{name}", meaning, float(value))
        rules = GaugeMetricFamily("mtipfrr_rules", "Rules and groups.", labels=["state"])
        for state in ("planned", "installed", "confirmed", "refused"):
            rules.add_metric([state], sum(switch[state] for switch in switches))
        yield rules
        for name, meaning in _TOTALS.items():
            yield CounterMetricFamily(f"mtipfrr_{name}", meaning, status["totals"][name])
        for name, meaning in _TIMINGS.items():
            timing = status["timings"][name]
            yield SummaryMetricFamily(
                f"mtipfrr_{name}_seconds", meaning, timing["count"], timing["total"]
            )
            last = math.nan if timing["last"] is None else timing["last"]
            yield GaugeMetricFamily(f"mtipfrr_last_{name}_seconds", meaning, last)
