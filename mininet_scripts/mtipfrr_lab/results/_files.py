"""Result files."""

from __future__ import annotations

import itertools
import json
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mtipfrr._errors import InputError
from mtipfrr._text import csv_table

RESULTS_FORMAT = 1


def check_directory(directory: Path) -> None:
    """Before the run, so that its results are not lost. Makes nothing."""
    nearest = next(path for path in (directory, *directory.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"--output {directory}: {nearest} is not a directory that can be written")


def save(directory: Path, kind: str, results: Mapping[str, Any], rows_key: str) -> Path:
    """Write a JSON file, and a CSV file with a line for each row. Returns the JSON file's path.

    The rows' time series and control messages are moved into CSV files of their own, and captures
    into pcapng files.
    """
    for path in (*reversed(directory.absolute().parents), directory):
        if not path.exists():
            path.mkdir()
            give_to_caller(path)
    stem = f"{kind}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    path = next(path for name in names if not (path := directory / f"{name}.json").exists())
    series = [
        {"trial": place, "sent_ms": sent, "received_ms": received}
        for place, row in enumerate(results[rows_key])
        for sent, received in row.pop("series", ())
    ]
    messages = [
        {"trial": place, "ms": ms, "type": kind, "messages": count}
        for place, row in enumerate(results[rows_key])
        for ms, kind, count in row.pop("messages", ())
    ]
    for place, row in enumerate(results[rows_key]):
        if "capture" in row:
            capture = path.with_suffix(f".trial{place}.pcapng")
            _write(capture, row["capture"])
            row["capture"] = capture.name
        elif results["settings"].get("keep_captures"):
            row["capture"] = results[rows_key][place - 1]["capture"]  # the same trial's
    for name, rows in (("series", series), ("control", messages)):
        if rows:
            _write(path.with_suffix(f".{name}.csv"), csv_table(rows))
    context = dict(results["settings"])
    context |= {f"version_{name}": version for name, version in results["versions"].items()}
    _write(path, json.dumps(results, indent=2) + "\n")
    _write(
        path.with_suffix(".csv"), csv_table([context | row for row in results[rows_key]], context)
    )
    return path


def _write(path: Path, content: str | bytes) -> None:
    with path.open("xb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
    give_to_caller(path)


def give_to_caller(path: Path) -> None:
    if "SUDO_UID" in os.environ and os.geteuid() == 0:
        os.chown(path, int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1)))
