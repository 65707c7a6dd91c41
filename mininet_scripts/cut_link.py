"""Ping across a ring while a link is cut: a plain Mininet script to copy from.

    ryu-manager mtipfrr_app.app
    sudo python3 mininet_scripts/cut_link.py [user]

It uses the machine's own Open vSwitch; `user` selects the userspace datapath.
"""

import sys
import time
from functools import partial

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

datapath = sys.argv[1] if sys.argv[1:] else "kernel"
switch = partial(OVSSwitch, protocols="OpenFlow13", failMode="secure", datapath=datapath)
net = Mininet(switch=switch, controller=None, waitConnected=True)
net.addController("c0", RemoteController, ip="127.0.0.1", port=6653)
ring = [net.addSwitch(f"s{number}") for number in range(1, 5)]
for place, one in enumerate(ring):
    net.addLink(one, ring[place - 1])
h1, h2 = net.addHost("h1"), net.addHost("h2")
net.addLink(h1, ring[0])
net.addLink(h2, ring[1])

try:
    net.start()
    h1.cmd("ping -c 3 -i 0.5 -w 20", h2.IP())  # Returns once the controller has found the ring.
    ping = h1.popen(["ping", "-q", "-c", "200", "-i", "0.01", h2.IP()], text=True)
    time.sleep(1)
    net.configLinkStatus("s1", "s2", "down")
    print(ping.communicate()[0])
finally:
    net.stop()
