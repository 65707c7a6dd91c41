"""Text as people save it, and text that must stay text."""

from __future__ import annotations

import codecs
from pathlib import Path

from mtipfrr._errors import InputError

MAX_FILE_BYTES = 32 << 20


def read_text(path: str | Path) -> str:
    """The content of a UTF-8, UTF-16 or Windows-1252 file, with plain line ends."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: the limit is {MAX_FILE_BYTES >> 20} MB for a file")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    raise InputError(f"{path}: this is not a text file")


def _encodings(data: bytes) -> tuple[str, ...]:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    if b"\0" in data[:2] and any(data[:2]) and data[:2].isascii():
        return ("utf-16-le" if data[0] else "utf-16-be",)
    return ("utf-8-sig", "cp1252")


def csv_text(cell: str) -> str:
    """`cell`, with an apostrophe in front if a spreadsheet would run it as a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
