"""Steady traffic in a simulation."""

from support import frames

_FRAME_MBIT = 1250 * 8e-6


def carry(sim, demands, seconds=7):
    """Sends so many Mbit/s between the hosts of these switches, evenly over the hash's slots."""
    began, sent = sim.now, dict.fromkeys(demands, 0)
    while sim.now < began + seconds:
        sim.run_for(0.04)
        for (a, b), mbit in demands.items():
            source, goal = sim.hosts[a - 1], sim.hosts[b - 1]
            while sent[a, b] < (sim.now - began) * mbit / _FRAME_MBIT:
                sent[a, b] += 1
                payload = bytes(1235) + bytes([sent[a, b] % 64])
                sim.send(source, frames.ethernet(source.mac, goal.mac, payload=payload))
            goal.inbox.clear()
