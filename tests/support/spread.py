"""Many flows between two pods of fattree:4, and how many of them each core carries."""

import re
import sys

CORES = ("core0.0", "core0.1", "core1.0", "core1.1")
ECHO_SERVER = """
import selectors, socket
watch = selectors.DefaultSelector()
watch.register(listener := socket.create_server(("", 9000), backlog=2000), selectors.EVENT_READ)
while True:
    for key, _ in watch.select():
        if key.fileobj is listener:
            watch.register(listener.accept()[0], selectors.EVENT_READ)
        elif data := key.fileobj.recv(9):
            key.fileobj.send(data)
        else:
            watch.unregister(key.fileobj)
"""
# It opens the connections, and uses each of them once for every line that it reads.
CLIENT = """
import socket, sys, time
address, flows = (sys.argv[1], 9000), int(sys.argv[2])
while socket.socket().connect_ex(address):
    time.sleep(0.1)
connections = [socket.create_connection(address, 60) for _ in range(flows)]
print("open", flush=True)
for _ in sys.stdin:
    print(sum(own.send(b"x") and own.recv(9) == b"x" for own in connections), flush=True)
"""


def program(code, *arguments):
    """The words that run it, with room for all its sockets."""
    python = [sys.executable, "-S", "-u", "-c", code]
    return ["prlimit", "--nofile=4096", *python, *map(str, arguments)]


def packets_towards(switch, dpid):
    """Those that have taken the switch's routes to another."""
    rules = switch.dpctl("dump-flows", f"metadata={dpid}")
    return sum(map(int, re.findall(r"n_packets=(\d+)", rules)))
