"""Help with examples, tables, and exit statuses."""

from __future__ import annotations

import argparse
import contextlib
import errno
import io
import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from mtipfrr._errors import InputError

CHECK_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_WRITE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def with_example(summary: str, *examples: str) -> dict[str, Any]:
    """Keyword arguments for a parser whose --help ends with examples."""
    return {
        "description": summary,
        "epilog": "example:\n" + "\n".join(f"  {example}" for example in examples),
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }


def add_command(
    commands: argparse._SubParsersAction[argparse.ArgumentParser],
    name: str,
    summary: str,
    *examples: str,
) -> argparse.ArgumentParser:
    return commands.add_parser(name, help=summary, **with_example(summary, *examples))


def positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    """An argparse type for a number above zero."""

    def number(text: str) -> float:
        value = kind(text)
        if not 0 < value < math.inf:
            raise argparse.ArgumentTypeError(f"{text} is not a positive number")
        return value

    return number


def run_command(program: str, command: Callable[[], int]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every terminal has every letter.
    try:
        status = command()
        sys.stdout.flush()
    except InputError as error:
        print(f"{program}: {error}", file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print(f"{program}: out of memory; the scheme mrt needs the least", file=sys.stderr)
        return BAD_INPUT
    except BrokenPipeError:
        _drop_output()  # The reader, such as head, has had enough.
        return 0
    except OSError as error:
        if error.errno not in _WRITE_ERRORS:
            raise
        with contextlib.suppress(OSError):  # stderr may go to the same disk.
            note(f"{program}: {error.filename or 'the output is cut short'}: {error.strerror}")
        _drop_output()
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    return status


def _drop_output() -> None:
    """Python would try what is left in the buffers again as it exits, and complain."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def note(message: str) -> None:
    """Progress and warnings go to stderr, so that stdout holds results only."""
    print(message, file=sys.stderr, flush=True)


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def print_table(rows: Iterable[Sequence[object]]) -> None:
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else str(value)
