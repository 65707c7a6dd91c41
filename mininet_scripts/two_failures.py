"""Two failures in a row. The second hits the path that the flow took after the first.

sudo .venv/bin/python mininet_scripts/two_failures.py
"""

from mtipfrr_lab import Lab

with Lab("grid:3") as lab:
    flow = lab.flow("1", "9", mbit=2)
    lab.fail("1-4", at=0.5)
    lab.fail("8-9", at=2)
    lab.mend("1-4,8-9", at=3)
    lab.settle()
    for outcome in flow.read().outcomes:
        print(f"{outcome.event}: {outcome.max_gap_ms} ms, {outcome.lost} lost, by {outcome.path}")
