"""The controller's settings: one table gives their defaults, checks, flags and help."""

from __future__ import annotations

import configparser
import difflib
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from functools import cached_property
from ipaddress import ip_address
from typing import Any, NamedTuple

from mtipfrr._errors import InputError
from mtipfrr.dataplane._pipeline import GROUP_IDS, TABLES, Pipeline
from mtipfrr.dataplane._vlans import Vlans, qualified
from mtipfrr.dataplane._wiring import Port
from mtipfrr.network._graph import MOST_TOLERATED
from mtipfrr.network.formats._numbers import share
from mtipfrr.schemes._registry import DEFAULT_SCHEME, check_scheme, default_scheme, is_plan_file

MODES = ("protect", "restore", "reactive")
SECTION = "mtipfrr"
DEFAULT_MAX_LOSS = 0.005
VLAN_SETTINGS = ("access_ports", "trunk_ports")
_MOST_VLANS = 256
_SETS_OF_PORTS, _VALUES_BY_PORT = ("ignore_ports", "host_ports"), (*VLAN_SETTINGS, "port_limits")
_PORT_LIMITS = ("max_hosts_per_port", "packet_in_rate", "storm_rate")


def _one_of(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in choices:
            raise ValueError(f"choose from {', '.join(choices)}")
        return text

    return parse


def _scheme(text: str) -> str:
    if is_plan_file(text):
        raise ValueError("a plan file goes in the setting plan")
    return check_scheme(text)


def _yes_or_no(text: str) -> bool:
    if text.lower() not in configparser.ConfigParser.BOOLEAN_STATES:
        raise ValueError("expected true or false")
    return configparser.ConfigParser.BOOLEAN_STATES[text.lower()]


def _whole(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if re.fullmatch(r"-?[0-9]+|0[xX][0-9a-fA-F]+", text):
            value = int(text, 16 if "x" in text.lower() else 10)
            if low <= value <= high:
                return value
        raise ValueError(f"expected a whole number from {low} to {high}")

    return parse


def _seconds(text: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", text) or not 0.1 <= float(text) <= 10**6:
        raise ValueError("expected seconds, from 0.1 to 1000000")
    return float(text)


def _vlan_ids(text: str) -> range:
    bounds = re.fullmatch(r"([0-9]+) *- *([0-9]+)", text)
    if not bounds or not 1 <= int(bounds[1]) <= int(bounds[2]) - 7 <= 4094 - 7:
        raise ValueError("expected FIRST-LAST: at least 8 ids between 1 and 4094")
    return range(int(bounds[1]), int(bounds[2]) + 1)


_dpid = _whole(0, 2**64 - 1)


def _items(text: str) -> list[str]:
    return [item.strip() for item in re.split("[,\n]", text) if item.strip()]


def _pairs(text: str, separator: str, form: str) -> Iterator[tuple[str, str]]:
    for item in _items(text):
        left, found, right = item.rpartition(separator)
        if not found:
            raise ValueError(f"expected {form}, with commas between")
        yield left.strip(), right.strip()


def _port(text: str) -> Port | str:
    """One with a name in it stays text, until its switch has told us its ports."""
    switch, _, port = (part.strip() for part in text.rpartition(":"))
    if not (switch and port):
        raise ValueError("expected SWITCH:PORT, with commas between")
    if all(re.fullmatch("-?[0-9]+|0[xX][0-9a-fA-F]+", part) for part in (switch, port)):
        return Port(_dpid(switch), _whole(1, 0xFFFFFF00)(port))
    if re.search(r"\s", port) or re.search(r":\S+\s", switch):
        raise ValueError("expected SWITCH:PORT, with commas between")
    return f"{switch}:{port}"


def _ports(text: str) -> frozenset[Port | str]:
    return frozenset(map(_port, _items(text)))


def _by_port(form: str, parse: Callable[[str], Any]) -> Callable[[str], tuple[Any, ...]]:
    def parse_all(text: str) -> tuple[tuple[Port | str, Any], ...]:
        values = {}
        for item in _items(text):
            if not (parts := re.fullmatch(r"(.+?:[^\s=:]+)(?: *= *| +)(.+)", item)):
                raise ValueError(f"expected {form}, with commas between ports")
            if (port := _port(parts[1])) in values:
                raise ValueError(f"{parts[1]} is given twice")
            values[port] = parse(parts[2])
        return tuple(sorted(values.items(), key=str))

    return parse_all


_vlan = _whole(1, 4094)


def _vlan_set(text: str) -> frozenset[int]:
    vlans: set[int] = set()
    for word in text.split():
        first, last = _vlan(word.partition("-")[0]), _vlan(word.split("-", 1)[-1])
        if first > last:
            raise ValueError(f"{word} runs backwards")
        vlans.update(range(first, last + 1))
    return frozenset(vlans)


def _limits(text: str) -> tuple[tuple[str, int], ...]:
    parsers = {own.name: own.metadata["parse"] for own in fields(Settings)}
    pairs = [word.partition("=")[::2] for word in re.sub(" *= *", "=", text).split()]
    if any(name not in _PORT_LIMITS for name, _ in pairs):
        raise ValueError(f"a port may have its own {', '.join(_PORT_LIMITS)}")
    return tuple((name, parsers[name](value)) for name, value in pairs)


def _dpids(text: str) -> frozenset[int]:
    return frozenset(map(_dpid, _items(text)))


def _named_dpids(text: str) -> tuple[tuple[str, int], ...]:
    return tuple((name, _dpid(dpid)) for name, dpid in _pairs(text, "=", "NAME=DPID"))


def _address(text: str) -> tuple[str, int] | None:
    if not text:
        return None
    host, _, port = text.rpartition(":")
    if not re.fullmatch("[0-9]{1,5}", port) or int(port) > 0xFFFF:
        raise ValueError("expected ADDRESS:PORT, or just PORT")
    return host.strip("[]") or "127.0.0.1", int(port)


def _loss(text: str) -> float | None:
    if text.lower() == "off":
        return None
    if not re.fullmatch(r"[0-9]*\.?[0-9]+ *%", text) or not 0.1 <= float(text[:-1]) <= 20:
        raise ValueError("expected a percentage from 0.1% to 20%, or off")
    return float(text[:-1]) / 100


def _database(text: str) -> str:
    is_port = re.fullmatch("[0-9]{1,5}", text) and 0 < int(text) <= 0xFFFF
    if text and not is_port and not text.startswith("unix:/"):
        raise ValueError("expected a TCP port, or unix: and an absolute path")
    return text


def _host_names(text: str) -> tuple[str, ...]:
    names = []
    for item in _items(text.lower()):
        address, at, vlan = item.partition("@")
        if not re.fullmatch("([0-9a-f]{2}:){5}[0-9a-f]{2}", address):
            address = str(ip_address(address))
        names.append(qualified(address, _vlan(vlan) if at else 0))
    return tuple(names)


def _token(text: str) -> str:
    if not re.fullmatch(r"[!-~]*", text):
        raise ValueError("expected ASCII with no spaces")
    return text


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class TakesEffect(Enum):
    """When a change of a setting takes effect."""

    RELOAD = "at a reload; so read the setting from `view.settings` each time, and keep no copy"
    REPLAN = "at a reload, which is followed by a new plan"
    RESTART = "at a restart"


RELOAD, REPLAN, RESTART = TakesEffect


def only_a_restart(names: Sequence[str]) -> str:
    reason = "; after the first VLAN, a reload will do" if set(names) & set(VLAN_SETTINGS) else ""
    return f"only a restart can change {', '.join(names)}{reason}"


def _setting(
    default: str, parse: Callable[[str], object], meaning: str, takes_effect: TakesEffect = RESTART
) -> Any:
    facts = {"text": default, "parse": parse, "help": meaning, "takes_effect": takes_effect}
    return field(default=parse(default), metadata=facts)


@dataclass(frozen=True)
class Settings:
    mode: str = _setting("protect", _one_of(*MODES), "protect, restore or reactive")
    scheme: str = _setting(DEFAULT_SCHEME, _scheme, "how backup routes are computed", REPLAN)
    topologies: int = _setting("0", _whole(0, 1000), "backup topologies; 0 for the fewest", REPLAN)
    seed: int = _setting("0", _whole(-(2**63), 2**63), "the same seed gives the same plan", REPLAN)
    plan: str = _setting("", str, "a plan file, to use wherever it fits the network", REPLAN)
    groups: str = _setting("", str, "a file of shared-risk groups; the scheme is then srg", REPLAN)
    underlay: str = _setting("", str, "the topology that carries the links; then layers", REPLAN)
    availability: float | None = _setting(
        "", lambda text: share(text) if text else None, "a target such as 99.9%; then hlp", REPLAN
    )
    plan_deadline: float = _setting(
        "10", _seconds, "seconds until planning falls back on rmrc", RELOAD
    )
    tolerate: int = _setting(
        "0",
        _whole(0, MOST_TOLERATED),
        "dead links to survive; then detour, for which 0 means 2",
        REPLAN,
    )
    or_switches: bool = _setting("false", _yes_or_no, "those failures may be switches too", REPLAN)
    multipath: bool = _setting(
        "false", _yes_or_no, "spread traffic over all equally short paths", REPLAN
    )
    measure: int = _setting(
        "0", _whole(0, 3600), "seconds between readings of the demands; 0 for none", RELOAD
    )
    dry_run: bool = _setting("false", _yes_or_no, "only discover, and report what would be done")
    topology: str = _setting(
        "", str, "a topology with the switches' names and the links' weights", REPLAN
    )
    topology_flags: str = _setting("", str, "how to read it, such as --weight dist", REPLAN)
    datapath_ids: tuple[tuple[str, int], ...] = _setting(
        "", _named_dpids, "NAME=DPID, ...: which switch each name in the topology is", REPLAN
    )
    ignore_ports: frozenset[Port | str] = _setting(
        "", _ports, "SWITCH:PORT, ...: ports to leave alone", RELOAD
    )
    host_ports: frozenset[Port | str] = _setting(
        "", _ports, "SWITCH:PORT, ...: ports that are never links", RELOAD
    )
    access_ports: tuple[tuple[Port | str, int], ...] = _setting(
        "",
        _by_port("SWITCH:PORT=VLAN", _vlan),
        "SWITCH:PORT=VLAN, ...: the VLAN of untagged frames",
        RELOAD,
    )
    trunk_ports: tuple[tuple[Port | str, frozenset[int]], ...] = _setting(
        "",
        _by_port("SWITCH:PORT=VLAN VLAN FIRST-LAST", _vlan_set),
        "SWITCH:PORT=VLAN VLAN FIRST-LAST, ...: the VLANs that a port carries tagged",
        RELOAD,
    )
    flood: str = _setting(
        "switches", _one_of("switches", "controller"), "switches or controller, in protect mode"
    )
    no_groups: frozenset[int] = _setting(
        "", _dpids, "DPID, ...: switches whose fast-failover groups are not to be used"
    )
    lldp_interval: float = _setting("1", _seconds, "seconds between LLDP probes of a port", RELOAD)
    lldp_misses: int = _setting(
        "3", _whole(2, 1000), "rounds of lost probes that take a link out of use", RELOAD
    )
    max_loss: float | None = _setting(
        "0.5%", _loss, "a link that loses more is avoided; off only names those over 0.5%", RELOAD
    )
    bfd: int = _setting(
        "0",
        _whole(0, 60000),
        "ms between BFD's hellos, which we set on every link; 0 for none",
        RELOAD,
    )
    ovsdb: str = _setting(
        "", _database, "PORT of each switch's database (6640 if empty), or unix:PATH", RELOAD
    )
    flap_half_life: int = _setting(
        "10",
        _whole(0, 3600),
        "seconds in which a link's flaps are half forgiven; 0 for no damping",
        RELOAD,
    )
    host_mtu: int = _setting(
        "1500", _whole(0, 60000), "links are probed with frames of this MTU; 0 for never", RELOAD
    )
    host_timeout: float = _setting(
        "300", _seconds, "seconds until a silent host is forgotten", RELOAD
    )
    required_hosts: tuple[str, ...] = _setting(
        "", _host_names, "ADDRESS, ...: hosts whose absence is an outage, by MAC or IP", RELOAD
    )
    max_hosts: int = _setting("4096", _whole(1, 10**6), "hosts in the network", RELOAD)
    max_hosts_per_port: int = _setting("64", _whole(1, 10**6), "hosts behind one port", RELOAD)
    max_flows: int = _setting(
        "20000", _whole(1, 10**7), "flows, in restore and reactive mode", RELOAD
    )
    packet_in_rate: int = _setting(
        "500",
        _whole(10, 10**6),
        "frames a second that one host port may send to the controller",
        RELOAD,
    )
    storm_rate: int = _setting(
        "0",
        _whole(0, 10**8),
        "frames a second that switches flood for one host port; 0 for any",
        RELOAD,
    )
    port_limits: tuple[tuple[Port | str, tuple[tuple[str, int], ...]], ...] = _setting(
        "",
        _by_port("SWITCH:PORT NAME=VALUE", _limits),
        "SWITCH:PORT NAME=VALUE, ...: its own max_hosts_per_port, packet_in_rate or storm_rate",
        RELOAD,
    )
    vlan_ids: range = _setting("3000-3999", _vlan_ids, "the VLAN ids that we use between switches")
    first_table: int = _setting("0", _whole(0, 254 - TABLES), "the first of our five flow tables")
    first_group: int = _setting(
        "0x6d740000",
        _whole(0, 0xFFFFFF00 - GROUP_IDS),
        "the first of our 131072 group ids",
    )
    first_meter: int = _setting(
        "0", _whole(0, 0xFFFE0000), "a host port's meter has this id plus the port's number"
    )
    cookie: int = _setting("0x6d746970667272", _whole(1, 2**64 - 2), "marks our rules")
    paired: bool = _setting("false", _yes_or_no, "be the master or the standby of a pair")
    takeover_after: float = _setting(
        "1.5", _seconds, "seconds without a heartbeat until the standby takes over", RELOAD
    )
    admin_socket: str = _setting(
        "@mtipfrr", str, "the Unix socket for status and drain: a path, @NAME, or empty for none"
    )
    http: tuple[str, int] | None = _setting(
        "127.0.0.1:8653", _address, "ADDRESS:PORT of the status page, or empty for none"
    )
    http_token: str = _setting("", _token, "what clients must show; needed beyond loopback")

    @cached_property
    def pipeline(self) -> Pipeline:
        protect, vlans = self.mode == "protect", Vlans(self.access_ports, self.trunk_ports)
        floods = protect and self.flood == "switches"
        return Pipeline(protect, self.first_table, self.vlan_ids, self.first_group, floods, vlans)

    @cached_property
    def written_ports(self) -> list[tuple[str, Port | str]]:
        """Each port that a setting has, with that setting's name."""
        ports = [(name, port) for name in _SETS_OF_PORTS for port in getattr(self, name)]
        return ports + [(name, port) for name in _VALUES_BY_PORT for port, _ in getattr(self, name)]

    def with_ports(self, found: Mapping[str, Port]) -> Settings:
        """With these ports in the place of their names. The names that are left match no port."""
        changes: dict[str, Any] = {
            name: frozenset(found.get(port, port) for port in getattr(self, name))
            for name in _SETS_OF_PORTS
        }
        for name in _VALUES_BY_PORT:
            changes[name] = tuple((found.get(port, port), own) for port, own in getattr(self, name))
        return replace(self, **changes)

    def at(self, port: Port) -> Settings:
        """With that port's own limits."""
        return self._at_ports.get(port, self)

    @cached_property
    def _at_ports(self) -> dict[Port | str, Settings]:
        return {port: replace(self, **dict(own)) for port, own in self.port_limits}  # type: ignore[arg-type]


class Assignment(NamedTuple):
    """One `name = text`, and where it was given."""

    origin: str
    name: str
    text: str


def parse_settings(assignments: Iterable[Assignment]) -> Settings:
    """Later assignments win."""
    parsers = {setting.name: setting.metadata["parse"] for setting in fields(Settings)}
    values = {}
    for origin, name, text in assignments:
        if name not in parsers:
            nearest = difflib.get_close_matches(name, parsers, n=1)
            hint = f"; did you mean {nearest[0]}?" if nearest else ""
            raise InputError(f"{origin}: there is no setting {name!r}{hint}")
        try:
            values[name] = parsers[name](text)
        except ValueError as error:
            raise InputError(f"{origin}: {name} = {text!r}: {error}") from None
    of_detour = next(filter(values.get, ("tolerate", "or_switches")), None)
    groups, underlay, availability = map(values.get, ("groups", "underlay", "availability"))
    values.setdefault("scheme", default_scheme(groups, underlay, availability, of_detour))
    if of_detour and values["scheme"] != "detour":
        raise InputError(
            f"{of_detour} goes with the scheme detour, and not with {values['scheme']}"
        )
    if values.get("paired") and values.get("dry_run"):
        raise InputError("a dry run cannot be paired: it might take the master's place")
    settings = Settings(**values)
    if len(settings.pipeline.vlans.all) > _MOST_VLANS + 1:
        raise InputError(f"access_ports and trunk_ports may name at most {_MOST_VLANS} VLANs")
    return settings
