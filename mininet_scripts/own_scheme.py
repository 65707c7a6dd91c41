"""A scheme of one's own, measured with the controller dead. The controller imports this file.

sudo .venv/bin/python mininet_scripts/own_scheme.py
"""

import mtipfrr


def other_way_round(network: mtipfrr.Network) -> mtipfrr.Plan:
    """A backup topology for each link, in which that link is too dear to use."""
    links = range(len(network.links))
    weights = [[1000.0 if link == spared else 1.0 for link in links] for spared in links]
    return mtipfrr.plan_from_weights(network, weights)


if __name__ == "__main__":
    from mtipfrr_lab import Lab  # Not above: Mininet cannot be imported inside ryu-manager.

    with Lab("ring:5", scheme=f"{__file__}:other_way_round") as lab:
        flow = lab.flow("1", "3", mbit=2)
        lab.fail("controller")
        lab.fail("2-3", at=0.5)
        lab.wait(until=1.5)
        cut = flow.read().outcomes[-1]
        print(f"{cut.event}: {cut.gap_ms} ms, {cut.lost} lost, by {cut.path}")
