"""Numbers as people write them."""

from __future__ import annotations

import re
from collections.abc import Iterable

# A single mark before exactly three digits may be decimal, or may group thousands.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED = re.compile(r"[+-]?\d{1,3}([ '\u00a0\u202f\u2009\u2019]\d{3})+([.,]\d+)?")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?(inf|infinity|nan)", re.IGNORECASE)
_RATE = re.compile(r"([\d.,]+) *(?:(?i:([kmgt]?)(?:bps|b/s|bit/s|bit))|([MGT])(?:b?E)?)")
_TIME = re.compile(r"([\d.,]+) *([mun\u00b5\u03bc]?)s(?:ec)?", re.IGNORECASE)


def number(value: object, mark: str = ".") -> float | None:
    """`value` as a number, with `mark` as the decimal mark; None if it is not one."""
    if isinstance(value, bool) or value is None:
        return None
    text = str(value).strip().replace("\u2212", "-")
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    if isinstance(value, str):
        grouping = "," if mark == "." else "."
        if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{grouping}\d{{3}})+(\{mark}\d*)?", text):
            text = text.replace(grouping, "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def looks_numeric(value: object) -> bool:
    return number(value) is not None or number(value, ",") is not None


def rate(value: object, mark: str = ".") -> float | None:
    """A number, or a rate such as 10Gbps in bits a second."""
    if (unit := _RATE.fullmatch(str(value).strip())) and (
        amount := number(unit[1], mark)
    ) is not None:
        return float(amount * 1000 ** " kmgt".index((unit[2] or unit[3] or " ").lower()))
    return number(value, mark)


def milliseconds(value: object, mark: str = ".") -> float | None:
    """A number, or a time such as 5ms or 200 us."""
    if (unit := _TIME.fullmatch(str(value).strip())) and (amount := number(unit[1])) is not None:
        return amount * {"": 1e3, "m": 1.0, "n": 1e-6}.get(unit[2].lower(), 1e-3)
    return number(value, mark)


def is_speed(value: object) -> bool:
    return bool(_RATE.fullmatch(str(value).strip()))


def is_time(value: object) -> bool:
    return bool(_TIME.fullmatch(str(value).strip()))


def is_quantity(value: object) -> bool:
    return looks_numeric(value) or is_speed(value) or is_time(value)


def probability(value: object) -> float | None:
    """A number from 0 to below 1, or as much in percent; None for anything else."""
    text = str(value).strip()
    if (amount := number(text.removesuffix("%"))) is not None and text.endswith("%"):
        amount /= 100
    return amount if amount is not None and 0 <= amount < 1 else None


def share(text: str) -> float:
    """Reads a share above 0 and at most 1. More than 1 can only be meant in percent."""
    amount = number(text.strip().removesuffix("%"))
    if amount is None or not 0 < amount <= 100:
        raise ValueError("expected a share, such as 0.999 or 99.9%")
    return amount / 100 if amount > 1 or "%" in text else amount


def decimal_mark(values: Iterable[object], habit: str | None) -> tuple[str, str | None]:
    """The decimal mark of a column; and, if nothing settles it, a value that it would change.

    `habit` is "," for a file with semicolons, whose author may write 1.310 for 1310.
    """
    doubtful = None
    for text in (value.strip() for value in values if isinstance(value, str)):
        marks = re.findall("[.,]", text)
        if _AMBIGUOUS.fullmatch(text):
            if marks == [","] or habit == ",":
                doubtful = doubtful or text
        elif marks and looks_numeric(text):
            repeated = marks.count(marks[-1]) > 1
            return ({".": ",", ",": "."}[marks[-1]] if repeated else marks[-1]), None
    return ".", doubtful
