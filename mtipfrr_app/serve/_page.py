"""The routes of the live page, its JSON API, the metrics and the health check."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr.control._settings import Settings
from mtipfrr.network._graph import Link, Network
from mtipfrr.views._html import page
from mtipfrr_app._framework import hub
from mtipfrr_app._worker import layout_elsewhere
from mtipfrr_app.serve import _metrics
from mtipfrr_app.serve._http import Reply, as_json, serve

_FRESH_FOR = 0.25  # seconds; however many clients ask, the event loop is asked no more often

Answer = dict[str, Any]
Coordinates = Mapping[str, tuple[float, float] | None]


def serve_page(
    settings: Settings,
    status: Callable[[], Answer],
    path: Callable[[str, str], Answer],
    coordinates: Coordinates,
) -> None:
    """Returns at once. `status` and `path` are called on clients' threads, and may block."""
    if not settings.http:
        return
    log, routes = logging.getLogger("mtipfrr"), _Routes(status, path, coordinates)
    try:
        url = serve(*settings.http, routes.answer, settings.http_token)
    except OSError as error:
        log.warning("http %s:%s is not available: %s", *settings.http, error)
    else:
        log.info("the status page is at %s", url)


class _Routes:
    def __init__(
        self,
        status: Callable[[], Answer],
        path: Callable[[str, str], Answer],
        coordinates: Coordinates,
    ) -> None:
        self._ask_status, self._ask_path, self._coordinates = status, path, coordinates
        self._page = Reply(200, page("live", "mtipfrr").encode(), "text/html; charset=utf-8")
        self._status_lock, self._layout_lock = hub.BoundedSemaphore(1), hub.BoundedSemaphore(1)
        self._stale_at = -math.inf
        self._status: tuple[Answer, Reply]
        self._layout = (Network((), ()), as_json({"positions": {}}))

    def answer(self, route: str, query: dict[str, str]) -> Reply:
        match route:
            case "/":
                return self._page
            case "/api/status":
                return self._snapshot()[1]
            case "/api/map":
                return self._map()
            case "/api/path":
                return self._path(query)
            case "/metrics":
                return Reply(200, _metrics.exposition(self._snapshot()[0]), _metrics.CONTENT_TYPE)
            case "/health":
                status = self._snapshot()[0]
                health = {key: status[key] for key in ("protected", "summary", "unprotected")}
                return as_json(health, 200 if status["protected"] else 503)
        return as_json(
            {"error": "try /, /api/status, /api/map, /api/path, /metrics or /health"}, 404
        )

    def _snapshot(self) -> tuple[Answer, Reply]:
        with self._status_lock:
            if time.monotonic() >= self._stale_at:
                status = self._ask_status()
                self._status, self._stale_at = (
                    (status, as_json(status)),
                    time.monotonic() + _FRESH_FOR,
                )
            return self._status

    def _path(self, query: dict[str, str]) -> Reply:
        if not {"from", "to"} <= query.keys():
            return as_json({"error": "expected ?from=HOST&to=HOST, each a MAC or IP address"}, 400)
        try:
            return as_json(self._ask_path(query["from"], query["to"]))
        except InputError as error:
            return as_json({"error": str(error)}, 404)

    def _map(self) -> Reply:
        """Failed links count too, so that a failure does not move the map."""
        with self._layout_lock:
            status = self._snapshot()[0]
            pairs = sorted({(k["a"], k["b"]) for k in (*status["links"], *status["failed_links"])})
            names = sorted({switch["name"] for switch in status["switches"]}.union(*pairs))
            ids = {name: node for node, name in enumerate(names)}
            links = tuple(Link(ids[a], ids[b]) for a, b in pairs)
            network = Network(tuple(names), links, tuple(map(self._coordinates.get, names)))
            if network != self._layout[0]:
                positions = dict(zip(names, layout_elsewhere(network), strict=True))
                self._layout = (network, as_json({"positions": positions}))
            return self._layout[1]
