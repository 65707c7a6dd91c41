"""The routes of the live page, its JSON API, the metrics and the health checks."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mtipfrr._errors import InputError, NotNow
from mtipfrr.control._controller import Controller
from mtipfrr.control._settings import Settings
from mtipfrr.network._graph import Link, Network
from mtipfrr.views._html import page
from mtipfrr.views._layout import layout
from mtipfrr_app._accepting import Acceptor
from mtipfrr_app._framework import hub, let_connections_run
from mtipfrr_app.serve import _metrics
from mtipfrr_app.serve._http import Reply, as_json, serve

_FRESH_FOR = 0.25  # seconds; however many clients ask, the event loop is asked no more often
_STALLED_AFTER, _PATIENCE = 3.0, 25.0  # for the network's health, and for any other route
_ROUTES = (
    "/, /api/status, /api/map, /api/path, /api/tree, /api/what-if, /metrics, /health or "
    "/health/network"
)

Answer = dict[str, Any]


class Source(NamedTuple):
    """A running controller, as seen from clients' threads. The first three wait for it."""

    ask: Callable[[Callable[[Controller], Answer]], Answer]
    what_if: Callable[[list[str]], Answer]
    status: Callable[[], Answer]
    clock: Callable[[], float]
    ticked_at: Callable[[], float]  # when the loop last got through its periodic work
    coordinates: Mapping[str, tuple[float, float] | None]


def serve_page(settings: Settings, source: Source, acceptor: Acceptor) -> None:
    """Start to answer at the address that the settings give, if any."""
    if not settings.http:
        return
    log = logging.getLogger("mtipfrr")
    try:
        url = serve(*settings.http, Routes(source).answer, settings.http_token, acceptor)
    except OSError as error:
        log.warning("http %s:%s is not available: %s", *settings.http, error)
    else:
        log.info("the status page is at %s", url)


class Routes:
    def __init__(self, source: Source) -> None:
        self._source, self._snapshots = source, _Snapshots(source)
        text = page("live", "mtipfrr", scripts=["places", "foresight"])
        self._page = Reply(200, text.encode(), "text/html; charset=utf-8")
        self._layout_lock = hub.BoundedSemaphore(1)
        self._laid_out, self._positions = Network((), ()), as_json({"positions": {}})

    def answer(self, route: str, query: dict[str, str]) -> Reply:
        try:
            return self._answer(route, query)
        except NotNow as error:
            return as_json({"error": str(error)}, 429)
        except InputError as error:
            return as_json({"error": str(error)}, 404)
        except TimeoutError as error:
            return as_json({"error": str(error)}, 503)

    def _answer(self, route: str, query: dict[str, str]) -> Reply:
        match route, query:
            case "/", _:
                return self._page
            case "/api/status", _:
                return self._snapshots.latest().as_json
            case "/api/map", _:
                return self._map(self._snapshots.latest().status)
            case "/api/path", {"from": source, "to": goal}:
                return as_json(self._source.ask(lambda controller: controller.path(source, goal)))
            case "/api/path", _:
                expected = "?from=HOST&to=HOST, each a MAC or IP address or a switch"
            case "/api/tree", {"topology": tag, "to": goal} if tag.isdecimal() and len(tag) < 6:
                return as_json(self._source.ask(lambda controller: controller.tree(int(tag), goal)))
            case "/api/tree", _:
                expected = "?topology=NUMBER&to=SWITCH"
            case "/api/what-if", _ if query.keys() <= {"fail", "token"}:
                return as_json(self._source.what_if(query.get("fail", "").splitlines()))
            case "/api/what-if", _:
                expected = "?fail=NAME,NAME; or nothing, for each single failure"
            case "/metrics", _:
                text = _metrics.exposition(self._snapshots.latest().status)
                return Reply(200, text, _metrics.CONTENT_TYPE)
            case "/health", _:
                status = self._snapshots.latest().status
                health = {key: status[key] for key in ("protected", "summary", "unprotected")}
                return as_json(health, 200 if status["protected"] else 503)
            case "/health/network", _:
                return self._network_health()
            case _:
                raise InputError(f"try {_ROUTES}")
        return as_json({"error": f"expected {expected}"}, 400)

    def _network_health(self) -> Reply:
        try:
            status = self._snapshots.latest(_STALLED_AFTER).status
        except TimeoutError as error:
            return as_json({"condition": "stalled", "condition_reason": str(error)}, 503)
        health = {key: status[key] for key in ("condition", "condition_reason", "unreachable")}
        return as_json(health, 503 if status["condition"] == "outage" else 200)

    def _map(self, status: Answer) -> Reply:
        """Returns each switch's position. Lost ones count too, so that the map keeps still."""
        known_links = (*status["links"], *status["failed_links"])
        pairs = sorted({(link["a"], link["b"]) for link in known_links})
        switches = (*status["switches"], *status["lost_switches"])
        names = sorted({switch["name"] for switch in switches}.union(*pairs))
        ids = {name: node for node, name in enumerate(names)}
        links = tuple(Link(ids[a], ids[b]) for a, b in pairs)
        network = Network(tuple(names), links, tuple(map(self._source.coordinates.get, names)))
        with self._layout_lock:
            if network != self._laid_out:
                positions = dict(zip(names, layout(network, let_connections_run), strict=True))
                self._laid_out, self._positions = network, as_json({"positions": positions})
            return self._positions


class _Snapshot(NamedTuple):
    status: Answer
    as_json: Reply


class _Snapshots:
    """One thread asks for the status on behalf of all clients, who can so give up waiting."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._asking = hub.BoundedSemaphore(1)
        self._taken_at = -math.inf
        self._latest: _Snapshot | Exception

    def latest(self, patience: float = _PATIENCE) -> _Snapshot:
        """Returns a fresh status.

        Raises TimeoutError unless the loop both answers and does its periodic work.
        """
        began = time.monotonic()
        ticks_since = self._source.clock() - _FRESH_FOR
        while True:
            is_fresh = self._taken_at >= began - _FRESH_FOR
            if is_fresh and self._source.ticked_at() >= ticks_since:
                break
            if time.monotonic() > began + patience:
                raise TimeoutError(f"the controller has stalled for at least {patience:.0f} s")
            if not is_fresh and self._asking.acquire(blocking=False):
                hub.spawn(self._take)
            hub.sleep(0.005)
        if isinstance(latest := self._latest, Exception):
            raise RuntimeError("there is no status") from latest
        return latest

    def _take(self) -> None:
        try:
            status = self._source.status()
            self._latest = _Snapshot(status, as_json(status))
        except Exception as error:
            self._latest = error
        self._taken_at = time.monotonic()
        self._asking.release()
