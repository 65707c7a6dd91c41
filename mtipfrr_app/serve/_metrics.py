"""The controller's status as Prometheus metrics."""

from __future__ import annotations

import math
from collections import Counter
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

from mtipfrr import __version__

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_CONDITIONS = ("ok", "degraded", "outage")
_TOTALS = {
    "link_failures": "Links that have failed, those of failed switches among them.",
    "openflow_errors": "Error messages from switches about our rules and groups.",
    "damaged_rules": "Rules and groups that the audit found missing or changed.",
}
_PER_SWITCH = {
    "confirmed": ("switch_rules", "Rules and groups that the switch has confirmed."),
    "pending": ("switch_pending_changes", "Changes that the switch has yet to confirm."),
    "refused": ("switch_refused_changes", "Changes that the switch has refused."),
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
            ("lost_switches", "Switches that are dead or missing.", len(status["lost_switches"])),
            ("hosts", "Known hosts.", len(status["hosts"])),
            ("unreachable_hosts", "Known hosts that are out of reach.", len(status["unreachable"])),
            ("flows", "Pairs of hosts with rules of their own.", status["flows"]),
            ("backup_topologies", "Backup tags of the latest plan.", status["topologies"]),
            ("coverage_ratio", "The share of affected packets that the plan delivers.", coverage),
        ):
            yield GaugeMetricFamily(f"mtipfrr_{name}", meaning, float(value))
        yield _condition("mtipfrr_condition", "1 for the network's condition.", status)
        yield from _for_alerts(status)
        if pair := status["pair"]:
            yield GaugeMetricFamily("mtipfrr_master", "0 on the standby.", pair["role"] == "master")
            heard = "1 if the other controller of the pair is heard."
            yield GaugeMetricFamily("mtipfrr_partner_heard", heard, pair["partner_heard"])
        yield from _rules(switches)
        yield from _links([*status["links"], *status["failed_links"]])
        for name, meaning in _TOTALS.items():
            yield CounterMetricFamily(f"mtipfrr_{name}", meaning, status["totals"][name])
        for name, meaning in _TIMINGS.items():
            timing = status["timings"][name]
            yield SummaryMetricFamily(
                f"mtipfrr_{name}_seconds", meaning, timing["count"], timing["total"]
            )
            last = math.nan if timing["last"] is None else timing["last"]
            yield GaugeMetricFamily(f"mtipfrr_last_{name}_seconds", meaning, last)


def _for_alerts(status: dict[str, Any]) -> Iterator[Metric]:
    """A standby knows nothing of the network, so it leaves out what speaks of that."""
    version = GaugeMetricFamily("mtipfrr_build_info", "Always 1.", labels=["version"])
    version.add_metric([__version__], 1)
    problems = GaugeMetricFamily("mtipfrr_problems", "Those in the status.", labels=["kind"])
    for kind, count in Counter(problem["kind"] for problem in status["problems"]).items():
        problems.add_metric([kind], count)
    yield from (version, problems)
    if not status["pair"] or status["pair"]["role"] == "master":
        meaning = "1 for the network's condition. A standby has none."
        yield _condition("mtipfrr_network_condition", meaning, status)


def _condition(name: str, meaning: str, status: dict[str, Any]) -> Metric:
    gauge = GaugeMetricFamily(name, meaning, labels=["condition"])
    for word in _CONDITIONS:
        gauge.add_metric([word], status["condition"] == word)
    return gauge


def _rules(switches: list[dict[str, Any]]) -> Iterator[Metric]:
    meaning = "Rules and groups. The states overlap, so do not sum them."
    rules = GaugeMetricFamily("mtipfrr_rules", meaning, labels=["state"])
    for state in ("planned", "installed", "confirmed", "refused"):
        rules.add_metric([state], sum(switch[state] for switch in switches))
    yield rules
    for key, (name, meaning) in _PER_SWITCH.items():
        family = GaugeMetricFamily(f"mtipfrr_{name}", meaning, labels=["switch"])
        for switch in switches:
            family.add_metric([switch["name"]], switch[key])
        yield family


def _links(links: list[dict[str, Any]]) -> Iterator[Metric]:
    labels = ["link", "a", "b"]
    up = GaugeMetricFamily("mtipfrr_link_up", "0 if the link has failed.", labels=labels)
    drained = GaugeMetricFamily("mtipfrr_link_drained", "1 if up and drained.", labels=labels)
    sent = CounterMetricFamily(
        "mtipfrr_link_sent_bytes", "As the sending port counts.", labels=["link", "from", "to"]
    )
    avoided = GaugeMetricFamily(
        "mtipfrr_link_avoided", "1 if kept as a last resort.", labels=labels
    )
    loss = GaugeMetricFamily(
        "mtipfrr_link_loss_ratio", "Of a lossy link, as measured.", labels=["link", "from", "to"]
    )
    rate, utilization = (
        GaugeMetricFamily(f"mtipfrr_link_{name}", meaning, labels=["link", "from", "to"])
        for name, meaning in (
            ("bits_per_second", "Between the sending port's last two readings."),
            ("utilization_ratio", "The same, over the link's capacity."),
        )
    )
    for link in links:
        name, a, b = link["id"], link["a"], link["b"]
        up.add_metric([name, a, b], "cause" not in link)
        drained.add_metric([name, a, b], link.get("drained", False))
        avoided.add_metric([name, a, b], link.get("avoided", False))
        for family, key, factor in (
            (loss, "loss", 1),
            (sent, "bytes_sent", 1),
            (rate, "mbit_per_s", 1e6),
            (utilization, "utilization", 1),
        ):
            for ends, value in zip(((a, b), (b, a)), link.get(key) or (), strict=False):
                if value is not None:
                    family.add_metric([name, *ends], value * factor)
    yield from (up, drained, avoided, loss, sent, rate, utilization)
