"""The live page and its routes, answered by a simulated network's controller."""

import json
import threading
from contextlib import contextmanager
from functools import partial
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

from mtipfrr.planning._questions import answer
from mtipfrr_app.serve._http import _answer
from mtipfrr_app.serve._page import Routes, Source


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True


class _Silent(WSGIRequestHandler):
    def log_message(self, *_):
        pass


class Served:
    """`with served.loop:` changes the simulation safely. For that long, the controller hangs."""

    def __init__(self, sim):
        self.sim, self.loop, self.tick_age = sim, threading.Lock(), 0
        self.routes = Routes(
            Source(
                self._ask,
                lambda names: answer(self._ask(lambda controller: controller.what_if(names))),
                lambda: self._ask(lambda controller: controller.status(sim.now)),
                lambda: sim.now,
                lambda: sim.now - self.tick_age,
                sim.inventory.coordinates,
            )
        )

    def _ask(self, question):
        with self.loop:
            return question(self.sim.controller)

    def get(self, route, **query):
        """With no wait for the snapshot to age."""
        self.routes._snapshots._taken_at = float("-inf")
        code, body, kind = self.routes.answer(route, query)
        return code, json.loads(body) if kind == "application/json" else body.decode()

    @contextmanager
    def address(self):
        application = partial(_answer, self.routes.answer, "")
        with make_server("127.0.0.1", 0, application, _Server, _Silent) as server:
            threading.Thread(target=server.serve_forever, args=[0.05]).start()
            try:
                yield f"http://127.0.0.1:{server.server_port}/"
            finally:
                server.shutdown()
