"""Each link's weight, capacity, failure probability and delay, from the columns that hold them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from mtipfrr.network.formats._columns import (
    WEIGHT_NAMES,
    capacity_columns,
    delay_columns,
    is_port,
    is_probability,
)
from mtipfrr.network.formats._draft import Draft, Edge
from mtipfrr.network.formats._numbers import (
    decimal_mark,
    is_quantity,
    is_speed,
    is_time,
    looks_numeric,
    milliseconds,
    number,
    probability,
    rate,
)


def _present(edges: Sequence[Edge]) -> list[str]:
    return list(dict.fromkeys(name for edge in edges for name in edge.attributes))


def _column(edges: Sequence[Edge], name: str) -> list[object]:
    """The values of one attribute, without the blanks."""
    return [value for edge in edges if (value := edge.attributes.get(name)) not in (None, "")]


def _amount(value: object, mark: str = ".") -> float | None:
    return milliseconds(value, mark) if is_time(value) else rate(value, mark)


def holds_speeds(edges: Sequence[Edge], name: str) -> bool:
    return any(isinstance(value, str) and is_speed(value) for value in _column(edges, name))


def column_mark(draft: Draft, edges: Sequence[Edge], name: str) -> str:
    mark, doubtful = decimal_mark((edge.attributes.get(name) for edge in edges), draft.decimal_mark)
    if doubtful and not draft.options.decimal:
        line = next(e.line for e in edges if str(e.attributes.get(name)).strip() == doubtful)
        cause = f"{doubtful!r} may hold decimals or thousands; say --decimal . or --decimal ,"
        raise draft.error(line, cause)
    return draft.options.decimal or mark


def _choices(draft: Draft, edges: Sequence[Edge]) -> list[str]:
    """What is worth offering for --weight."""
    return [
        name
        for name in _present(edges)
        if not (name in ("id", "key") or is_port(name) or is_probability(draft.heading(name)))
        and not (name == "weight" and holds_speeds(edges, name))
        and _can_weigh(
            [_amount(edge.attributes.get(name)) for edge in edges], _is_length(draft, name)
        )
    ]


def _can_weigh(amounts: Sequence[float | None], is_length: bool) -> bool:
    return any(amounts) and all((own or 0) > 0 or (is_length and own == 0) for own in amounts)


def _weight_column(draft: Draft, edges: Sequence[Edge]) -> str | None:
    present, wanted = _present(edges), (draft.options.weight or "").lower()
    if wanted and wanted not in (*present, "hops"):
        others = ", ".join([*_choices(draft, edges), "hops"])
        raise draft.error(0, f"--weight {wanted}: links have no such attribute; try {others}")
    if wanted:
        return wanted if wanted in present else None
    for name in (draft.default_weight, *WEIGHT_NAMES):
        # Some tools write a cost of 0 on every link, to mean that there is none.
        unset = name == "cost" and not any(map(number, _column(edges, "cost")))
        if name in present and not unset and not holds_speeds(edges, name):
            return name
    labels = _column(edges, "label")
    if labels and all((number(label) or 0) > 0 for label in labels):
        draft.note(0, "weights are from the links' labels; --weight hops makes all weigh 1")
        return "label"
    if choices := _choices(draft, edges):
        draft.note(0, f"every link weighs 1; --weight can pick {', '.join(choices)}")
    elif any(map(looks_numeric, labels)):
        draft.note(0, "every link weighs 1, since not all of the links' labels are weights")
    return None


def _is_length(draft: Draft, name: str) -> bool:
    return bool(delay_columns({name: draft.heading(name)}))


def _least_length(draft: Draft, edges: Sequence[Edge], name: str, mark: str) -> float:
    """What a link within one site weighs, whose length or delay is 0. For other weights, 0."""
    amounts = [_amount(edge.attributes.get(name), mark) for edge in edges]
    least = min((own for own in amounts if own and own > 0), default=0)
    if not (least and 0 in amounts and _is_length(draft, name)):
        return 0
    cause = (
        f"{amounts.count(0)} links have a {name} of 0, and weigh {least:g}, as the shortest other"
    )
    draft.note(edges[amounts.index(0)].line, cause)
    return least


def weights(draft: Draft, edges: Sequence[Edge]) -> list[float]:
    if (name := _weight_column(draft, edges)) is None:
        return [1.0] * len(edges)
    mark, found, blank = column_mark(draft, edges, name), [], []
    least = _least_length(draft, edges, name, mark)
    for edge in edges:
        value, link = edge.attributes.get(name), f"{edge.a}-{edge.b}"
        if value is None or value == "":
            if draft.options.weight:
                raise draft.error(edge.line, f"{link} has no {name}")
            blank.append(edge)
            value = 1
        if (weight := _amount(value, mark)) is None:
            raise draft.error(edge.line, f"the {name} of {link}, {value!r}, is not a number")
        weight = weight or least
        if not 0 < weight < math.inf:
            cause = f"the {name} of {link}, {value!r}, must be positive and finite"
            raise draft.error(edge.line, f"{cause}; --weight hops makes every link weigh 1")
        found.append(weight)
    if blank:
        draft.note(blank[0].line, f"{len(blank)} links have no {name}, and weigh 1")
    return found


def capacities(draft: Draft, edges: Sequence[Edge]) -> list[float | None]:
    present = _present(edges)
    unnamed = (n for n in present if n in ("weight", "label") or n.startswith("column"))
    names = capacity_columns(present) + [name for name in unnamed if holds_speeds(edges, name)]
    name = next((name for name in names if any(map(is_quantity, _column(edges, name)))), None)
    if name is None:
        return [None] * len(edges)
    mark = column_mark(draft, edges, name)
    for edge in edges:
        if (value := edge.attributes.get(name)) and rate(value, mark) is None:
            draft.note(edge.line, f"the capacity of {edge.a}-{edge.b}, {value!r}, is not a number")
            break
    return [_positive(rate(edge.attributes.get(name), mark)) for edge in edges]


def probabilities(draft: Draft, edges: Sequence[Edge]) -> list[float | None]:
    names = [name for name in _present(edges) if is_probability(name)]

    def of(edge: Edge) -> float | None:
        for name in names:
            if (value := edge.attributes.get(name)) not in (None, ""):
                if (chance := probability(in_unit(draft, name, value))) is None:
                    cause = f"the probability that {edge.a}-{edge.b} is down, {value!r},"
                    raise draft.error(edge.line, f"{cause} must be from 0 to below 1, or end in %")
                return chance
        return None

    return list(map(of, edges))


def in_unit(draft: Draft, name: str, value: object) -> str:
    """A value as text, with a percent sign if its column's heading has one."""
    text = str(value).strip()
    return f"{text.removesuffix('%')}%" if "%" in draft.heading(name) else text


def delays(draft: Draft, edges: Sequence[Edge]) -> list[float | None]:
    """Each edge's delay in milliseconds. A length counts where there is no delay."""
    present = _present(edges)
    factors = delay_columns({name: draft.heading(name) for name in present})
    if "weight" in present and any(map(is_time, _column(edges, "weight"))):
        factors["weight"] = 1
    found: list[float | None] = [None] * len(edges)
    for name, factor in factors.items():
        mark = draft.options.decimal or decimal_mark(_column(edges, name), None)[0]
        for place, edge in enumerate(edges):
            value = edge.attributes.get(name)
            if not found[place] and (amount := _positive(milliseconds(value, mark))):
                found[place] = amount if is_time(value) else amount * factor
    return found


def _positive(amount: float | None) -> float | None:
    return amount if amount and 0 < amount < math.inf else None
