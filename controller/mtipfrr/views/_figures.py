"""What all Matplotlib figures share."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from mtipfrr._errors import InputError
from mtipfrr._text import write_atomically

MARKERS = "osv^D<>P*"  # so that no figure relies on colour alone


@contextmanager
def new_figure(width: float, height: float) -> Iterator[Figure]:
    """Yields a figure, to be drawn and saved inside the `with` block.

    Names stay text: no dollar sign starts a formula, and no letter becomes an outline or a Type 3
    font, which publishers refuse.
    """
    with matplotlib.rc_context(
        {
            "text.parse_math": False,
            "svg.fonttype": "none",
            "svg.hashsalt": "mtipfrr",
            "pdf.fonttype": 42,
            "font.size": 9,
            "axes.spines.top": False,
            "axes.spines.right": False,
        }
    ):
        yield Figure(figsize=(width, height), layout="constrained")


def format_of(path: str | Path) -> str:
    if (kind := Path(path).suffix.lower()[1:]) not in ("svg", "png", "pdf"):
        raise InputError(f"{path}: the name must end in .svg, .png or .pdf")
    return kind


def rendered(figure: Figure, kind: str) -> bytes:
    """The same figure gives the same bytes."""
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    figure.savefig(picture := io.BytesIO(), format=kind, dpi=200, metadata=undated)
    return picture.getvalue()


def save_figure(figure: Figure, path: str | Path) -> None:
    write_atomically(path, rendered(figure, format_of(path)))


def legend_label(name: str) -> str:
    """The name as a label that Matplotlib shows, even if it starts with an underscore."""
    return f"\u200b{name}" if name.startswith("_") else name
