"""A TCP relay to the controller. With a delay in both directions, it puts the controller far away.

That needs no netem in the kernel. Run as: python -m mtipfrr_lab.testbed._relay PORT TARGET_PORT MS
"""

from __future__ import annotations

import queue
import socket
import sys
import threading
import time
from contextlib import suppress


def _carry(source: socket.socket, sink: socket.socket, delay: float) -> None:
    in_transit: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()

    def deliver() -> None:
        with suppress(OSError):
            while (item := in_transit.get())[1]:
                time.sleep(max(0, item[0] - time.monotonic()))
                sink.sendall(item[1])
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    threading.Thread(target=deliver).start()
    with suppress(OSError):
        while data := source.recv(1 << 16):
            in_transit.put((time.monotonic() + delay, data))
    in_transit.put((0, b""))


def relay(server: socket.socket, target_port: int, delay: float) -> None:
    while True:
        client, _ = server.accept()
        try:
            controller = socket.create_connection(("127.0.0.1", target_port))
        except OSError:
            client.close()
            continue
        for ends in ((client, controller), (controller, client)):
            threading.Thread(target=_carry, args=(*ends, delay)).start()


if __name__ == "__main__":
    relay(
        socket.create_server(("", int(sys.argv[1])), backlog=1024),
        int(sys.argv[2]),
        float(sys.argv[3]) / 1000,
    )
