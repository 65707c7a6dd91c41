"""`compare --packets`: a row for each packet that a failure hits."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from mtipfrr._errors import InputError
from mtipfrr._text import check_writable, csv_text
from mtipfrr.analysis._cases import Measured
from mtipfrr.network._arrays import Floats
from mtipfrr.network._graph import Network
from mtipfrr.network._walk import DELIVERED

_OUTCOMES = np.array(["delivered", "dropped", "looped"])
_CASE = ("network", "scheme", "kind", "failures")
_PACKET = ("failed", "source", "destination", "recoverable", "outcome")
_COSTS = ("cost", "normal_cost", "shortest_cost", "shortest_left_cost")


class PacketFile:
    """There may be millions of rows, so they are written as they come."""

    def __init__(self, file: TextIO) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow((*_CASE, *_PACKET, *_COSTS))

    def write(
        self, name: str, network: Network, scheme: str, kind: str, size: int, measured: Measured
    ) -> None:
        hit, switches = measured.packets, np.array(list(map(csv_text, network.nodes)))
        failed = np.array([csv_text(failure.name) for failure in measured.failures], dtype=str)
        cost = np.where(hit.outcome == DELIVERED, hit.cost, np.nan)
        columns = (
            failed[hit.scenario].tolist(),
            switches[hit.source].tolist(),
            switches[hit.destination].tolist(),
            hit.recoverable.tolist(),
            _OUTCOMES[hit.outcome].tolist(),
            *map(_texts, (cost, hit.normal_cost, measured.intact, measured.left)),
        )
        case = (csv_text(name), csv_text(scheme), kind, size)
        self._writer.writerows((*case, *row) for row in zip(*columns, strict=True))


def _texts(costs: Floats) -> list[str]:
    return [f"{cost:.12g}" if cost < np.inf else "" for cost in costs.tolist()]


@contextmanager
def packet_file(path: Path | None) -> Iterator[PacketFile | None]:
    if path is None:
        yield None
        return
    check_writable(path)
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            yield PacketFile(file)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
