"""Does the gap grow with the number of flows? One flow and 992, side by side on SprintUS.

sudo .venv/bin/python benchmarks/many_flows.py [FLAGS OF mtipfrr-lab run]
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from typing import Any

from mtipfrr.terminal._console import print_table
from mtipfrr_lab.testbed._controller import installed_script


def run_lab(*flags: str) -> Any:
    with tempfile.TemporaryDirectory() as output:
        command = [installed_script("mtipfrr-lab"), "run", "sprintus", "--repeat=3", "--json"]
        command.append("--scheme=mrc")
        command.append("--rate=3")
        command += ["--mode=protect,reactive", f"--output={output}", *flags, *sys.argv[1:]]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    one, many = run_lab(), run_lab("--all-pairs")
    rows: list[list[object]] = [
        ["mode", "one flow", "992: same flow", "992: worst", "worst / one", "fewest alive", "rules"]
    ]
    for mode, alone in one["summary"].items():
        crowd = many["summary"][mode]
        trials = [trial for trial in many["trials"] if trial["mode"] == mode]
        gaps = [alone["gap_ms"], crowd["gap_ms"], crowd["worst_gap_ms"]]
        alive = min(trial["flows_alive"] for trial in trials)
        rows.append([mode, *gaps, f"{gaps[2] / gaps[0]:.2f}", alive, trials[-1]["rules"]])
    print_table(rows)
    protect, reactive = (many["summary"][mode]["worst_gap_ms"] for mode in ("protect", "reactive"))
    print(f"median gaps in ms; with 992 flows protect's is {protect / reactive:.2f} of reactive's")


if __name__ == "__main__":
    main()
