"""Text as people save it, and text that must stay text."""

from __future__ import annotations

import codecs
import csv
import io
import os
import secrets
from collections.abc import Iterable, Mapping, Sequence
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


def write_atomically(path: str | Path, data: bytes) -> None:
    """A reader sees the old file or the new one, and a failed write leaves the old one whole."""
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
    try:
        if target.exists() and not target.is_file():  # such as /dev/null, or a pipe
            target.write_bytes(data)
            return
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def check_writable(path: str | Path) -> None:
    """Before long work, so that its result is not lost."""
    target = Path(path).resolve()
    if target.is_dir():
        raise InputError(f"{path}: this is a directory")
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: {target.parent} is not a directory that can be written")


def csv_text(cell: str) -> str:
    """`cell`, with an apostrophe in front if a spreadsheet would run it as a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def csv_table(rows: Sequence[Mapping[str, object]], last: Iterable[str] = ()) -> str:
    """A column for every key, those in `last` at the end. Lists become words."""
    text, ending = io.StringIO(), dict.fromkeys(last)
    columns = dict.fromkeys(key for row in rows for key in row if key not in ending)
    writer = csv.DictWriter(text, [*columns, *ending], lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, list | tuple):
        value = " ".join(map(str, value))
    return csv_text(value) if isinstance(value, str) else value
