"""Overload a link, and have the controller spread the traffic that it measures.

sudo .venv/bin/python mininet_scripts/rebalance.py
"""

from mtipfrr_lab import Lab

LINKS = [f"leaf{leaf}-spine{spine}" for leaf in (1, 2) for spine in (1, 2, 3)]

with Lab("leafspine:2,3", capacity=3, shape=True, set={"measure": 2}) as lab:
    flow = lab.flow("leaf1", "leaf2", mbit=4, traffic="many")

    def watch(moment: str, seconds: float = 1.5) -> None:
        lab.wait(until=lab.now() + 0.5)  # for the queues to fill or to empty
        lab.start_recording()
        lab.wait(until=seconds)
        reading = flow.read()
        print(f"{moment}: {reading.lost} of {reading.sent} lost")

    watch("4 Mbit/s on links of 3", seconds=5)
    print(lab.controller("rebalance"), end="")
    watch("rebalanced")
    lab.fail("controller")
    for link in LINKS:
        lab.fail(link)
        watch(f"no controller, and {link} cut")
        lab.mend(link)
