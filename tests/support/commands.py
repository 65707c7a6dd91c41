"""Run the installed commands as a user would."""

import subprocess
from pathlib import Path

from mtipfrr_lab.testbed._controller import installed_script

ROOT = Path(__file__).resolve().parents[2]
SAMPLES = ROOT.parent / "shared" / "samples"


def command(program, *arguments, **options):
    words = [installed_script(program), *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=900, **options)
