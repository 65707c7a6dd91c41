"""What the heading of a column, or the name of an attribute, says that it holds."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

WEIGHT_NAMES = ("weight", "metric", "cost")
_CAPACITY_NAMES = ("capacity", "bw", "bandwidth", "linkspeedraw")
_SOURCES = {"source", "src", "from", "node1", "nodea", "origin", "start", "s", "u", "a"}
_TARGETS = {
    "target",
    "dst",
    "dest",
    "destination",
    "to",
    "node2",
    "nodeb",
    "end",
    "d",
    "t",
    "v",
    "b",
}
_SWITCH = re.compile("switch|sw|node|device|dpid|router")
_NOUN = re.compile(f"{_SWITCH.pattern}|id|name")

# These match a heading's words, with single spaces between.
_SIDE = "src|source|from|local|in|dst|dest|target|to|remote|peer|out"
_PORT = (
    rf"\b({_SIDE}|[abz])?(port|interface|intf|iface|ifindex)(s|no|num|number|id|name|[abz])?\b"
    "|^(termination [ab]|side [ab] name)$"  # NetBox's
)
_RATE_UNIT = "[kmgt]?(bps|b s|bit s|bit)"
_CAPACITY = rf"((link|max) ?)?(capacity|cap|bw|bandwidth|speed)( (in )?{_RATE_UNIT})?|{_RATE_UNIT}"
_CHANCE, _FAILURE = "prob(ability)?", "(fail(ure)?|down)"
_PROBABILITY = (
    rf"(link ?)?(({_FAILURE} ?)?{_CHANCE}|({_CHANCE}|p) ?(of )?{_FAILURE}|unavailability)( %)?"
)
_LENGTH = r"weight|metric|cost|length|dist|delay|latency|\b(km|miles?|rtt)\b"
_NO_WEIGHT = (
    rf"prob|fail|avail|reliab|mtbf|mttr|risk|capac|bw|bandw|speed|throughput|rate\b|%|{_PORT}"
    r"|loss|drop|error|load|util|usage|traffic|demand|volume"
    rf"|\b({_RATE_UNIT}|cap|p|pf|ber|plr|vlan|flows?|id|index|key)\b|^(link|linkid|no)$"
)
_DELAY = r"((link|prop|propagation) ?)?(delay|latency)( (in )?(?P<unit>[mun]?s))?"
_DISTANCE = r"(link ?)?(length|dist|distance)( (in )?(?P<unit>km|m|mi|miles))?|km"
_MILLISECONDS = {"s": 1e3, "ms": 1.0, "us": 1e-3, "ns": 1e-6}
_KILOMETRES = {"km": 1.0, "m": 1e-3, "mi": 1.609, "miles": 1.609}
_KM_PER_MS = 200  # of light in fibre


def _words(heading: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+|%", re.sub("[\u00b5\u03bc]", "u", heading.lower())))


def is_port(heading: str) -> bool:
    words = _words(heading)
    return bool(re.search(_PORT, words)) and not re.search(f"{_LENGTH}|speed|bw|rate", words)


def may_be_weight(heading: str) -> bool:
    """Whether a column could be a weight: no id, probability, capacity, port, loss or load."""
    words = _words(heading)
    return heading != "#" and bool(re.search(_LENGTH, words) or not re.search(_NO_WEIGHT, words))


def capacity_columns(headings: Iterable[str]) -> list[str]:
    """The plainest name first."""
    found = [h for h in headings if h in _CAPACITY_NAMES or re.fullmatch(_CAPACITY, _words(h))]
    return sorted(found, key=lambda heading: (*_CAPACITY_NAMES, heading).index(heading))


def is_probability(heading: str) -> bool:
    return bool(re.fullmatch(_PROBABILITY, _words(heading)))


def delay_columns(headings: dict[str, str]) -> dict[str, float]:
    """The milliseconds that 1 stands for in each column of delays, and then in each of lengths.

    `headings` has each column's name, and its heading with the unit.
    """
    times, lengths = {}, {}
    for name, heading in headings.items():
        if found := re.fullmatch(_DELAY, _words(heading)):
            times[name] = _MILLISECONDS[found["unit"] or "ms"]
        elif found := re.fullmatch(_DISTANCE, _words(heading)):
            lengths[name] = _KILOMETRES[found["unit"] or "km"] / _KM_PER_MS
    return times | lengths


def _twins(headings: Sequence[str], noun: str) -> tuple[int, int] | None:
    """The one heading for each side of a link that has this noun, as side_a_device or Site Z."""
    texts = [re.sub(r"[\W_]+", " ", heading.lower()).strip() for heading in headings]
    near, far = (
        [place for place, text in enumerate(texts) if re.fullmatch(pattern, text)]
        for side in ("a|src|source|from|local", "[bz]|dst|dest|target|to|remote")
        for pattern in [rf"((side )?({side}) (side |end )?({noun})|({noun}) ({side}))( name)?"]
    )
    # Two such cells alone may be a link, from pop-a to pop-b.
    return (near[0], far[0]) if len(near) == len(far) == 1 and len(headings) > 2 else None


def end_columns(headings: Sequence[str]) -> tuple[int, int] | None:
    """The places of the two switches."""
    for noun in (_SWITCH.pattern, "site|pop|city|host|end(point)?"):
        if twins := _twins(headings, noun):
            return twins
    plain = [re.sub(r"[\W_]", "", heading.lower()) for heading in headings]
    # Without its noun, a single letter is more likely a switch's name: nodeS, switchA.
    bare = [word if len(rest := _NOUN.sub("", word)) < 2 else rest for word in plain]
    a = next((place for place, word in enumerate(bare) if word in _SOURCES), None)
    b = next((place for place, word in enumerate(bare) if word in _TARGETS), None)
    if a is not None and b is not None:
        return a, b
    # Beside two columns of ports: those that say "switch", or else those in front of the ports.
    ports = [place for place, heading in enumerate(headings) if is_port(heading)]
    named = [p for p, word in enumerate(plain) if _SWITCH.search(word) and p not in ports]
    before = [port - 1 for port in ports if port and port - 1 not in ports]
    ends = next((ends for ends in (named, before) if len(ends) == 2 == len(ports)), None)
    return (ends[0], ends[1]) if ends else None
