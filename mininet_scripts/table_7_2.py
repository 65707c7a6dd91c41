"""Cevher's Table 7.2: on SprintUS, each link under a flow from switch 0 to 31 fails in turn.

sudo .venv/bin/python mininet_scripts/table_7_2.py [MODE...]
"""

import sys

from mtipfrr_lab import Lab

for mode in sys.argv[1:] or ["protect", "restore", "reactive"]:
    with Lab("sprintus", mode=mode, scheme="mrc") as lab:
        flow = lab.flow("0", "31", mbit=10)
        for place, link in enumerate(["0-2", "2-23", "23-24", "24-30", "30-7", "7-31"]):
            lab.fail(link, at=2 * place + 0.5)
            lab.mend(link, at=2 * place + 1.5)
            lab.settle()
        for outcome in flow.read().outcomes[::2]:
            links = len(outcome.path) - 1 if outcome.path else "no"
            print(
                f"{mode} {outcome.event}: {outcome.gap_ms} ms, {outcome.lost} lost, {links} links"
            )
