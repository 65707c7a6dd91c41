"""Cevher's Table 7.2: on SprintUS, each link under a flow from switch 0 to 31 fails in turn.

sudo .venv/bin/python mininet_scripts/table_7_2.py [MODE...]
"""

import sys
import time

from mtipfrr_lab import Lab

for mode in sys.argv[1:] or ["protect", "restore", "reactive"]:
    with Lab("sprintus", mode=mode, scheme="mrc") as lab:
        for link in ["0-2", "2-23", "23-24", "24-30", "30-7", "7-31"]:
            flow = lab.flow("0", "31", mbit=10)
            lab.fail(link, at=0.2)
            time.sleep(1)  # From the fault itself, which a busy machine may bring late.
            flow.stop()
            lab.mend(link)
            lab.settle()
            [cut] = flow.read().outcomes
            links = len(cut.path) - 1 if cut.path else "no"
            print(f"{mode} {link}: {cut.gap_ms} ms, {cut.lost} lost, {links} links")
