"""Text as people save it, and text that must stay text."""

from __future__ import annotations

import csv
import io
import math
import os
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from mtipfrr._errors import InputError

MAX_FILE_BYTES = 32 << 20
_protected: ContextVar[tuple[str, ...]] = ContextVar("protected", default=())
_BINARY_FORMATS = {
    b"PK\3\4": "a ZIP archive, or a workbook such as .xlsx; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Office file such as .xls; save it as CSV",
    b"\x1f\x8b": "compressed by gzip; unpack it",
    b"\x93NUMPY": "a NumPy array; save it with numpy.savetxt",
    b"MATLAB 5.0 MAT": "a MATLAB file; save it with writematrix",
    b"%PDF-": "a PDF document, which is not read",
    b"\x89PNG": "a PNG image, which is not read",
}


def read_text(path: str | Path) -> str:
    """The content of a UTF-8, UTF-16 or Windows-1252 file, with plain line ends."""
    from charset_normalizer import from_bytes

    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: the limit is {MAX_FILE_BYTES >> 20} MB for a file")
    for sign, kind in _BINARY_FORMATS.items():
        if data.startswith(sign):
            raise InputError(f"{path}: this is {kind}")
    # The library ranks readings by how much they look like prose, which a list of names does not.
    # So none is too odd, UTF-16 must show a zero byte and its byte order, and UTF-8 comes first.
    wide = b"\0" in data
    allowed = ["utf_16", "utf_16_le", "utf_16_be"] if wide else ["utf_8", "cp1252"]
    readings = from_bytes(data, cp_isolation=allowed, threshold=math.inf)
    likely = (found for found in readings if not wide or found.bom or str(found)[0].isascii())
    text = str(min(likely, key=lambda found: found.encoding == "cp1252", default="\0"))
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file in UTF-8, UTF-16 or Windows-1252")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


@contextmanager
def protecting(inputs: Iterable[str]) -> Iterator[None]:
    """Inside, none of these files can be written over, under whatever name."""
    token = _protected.set(tuple(filter(os.path.isfile, inputs)))
    try:
        yield
    finally:
        _protected.reset(token)


def _check_is_no_input(path: str | Path) -> None:
    if os.path.isfile(path) and any(os.path.samefile(path, own) for own in _protected.get()):
        raise InputError(f"{path}: this is an input of the command; choose another output")


def write_atomically(path: str | Path, data: bytes) -> None:
    """A reader sees the old file or the new one, and a failed write leaves the old one whole."""
    _check_is_no_input(path)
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
    _check_is_no_input(path)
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
