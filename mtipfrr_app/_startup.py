"""Settings from files and flags, checked before anything listens."""

from __future__ import annotations

import configparser
import json
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import fields, replace

from mtipfrr._errors import InputError
from mtipfrr._text import read_text
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import SECTION, Assignment, Settings, is_loopback, parse_settings
from mtipfrr.network._plan_file import read_plan
from mtipfrr.network._sources import read_network, read_risks
from mtipfrr.schemes._registry import SCHEMES, import_function
from mtipfrr.terminal._arguments import parse_read_options
from mtipfrr.terminal._console import note

# How mtipfrr-controller hands its flags to the app, which the framework's own launcher creates.
FLAGS_VARIABLE = "_MTIPFRR_FLAGS"
# Unlike a flag, a variable does not show in the list of processes.
_TOKEN_VARIABLE = "MTIPFRR_HTTP_TOKEN"


def read_settings(config_files: Iterable[str]) -> Settings:
    assignments = [own for path in config_files for own in assignments_in(path)]
    if token := os.environ.get(_TOKEN_VARIABLE):
        assignments.append(Assignment(_TOKEN_VARIABLE, "http_token", token))
    assignments += map(Assignment._make, json.loads(os.environ.get(FLAGS_VARIABLE, "[]")))
    return parse_settings(assignments)


def read_configuration(config_files: Iterable[str]) -> tuple[Settings, Inventory]:
    """Returns the settings, and what the files that they name hold. Raises InputError."""
    settings = read_settings(config_files)
    if settings.http and not is_loopback(settings.http[0]) and not settings.http_token:
        cause = f"{settings.http[0]} is not loopback, so set http_token or {_TOKEN_VARIABLE}"
        raise InputError(f"http: {cause}")
    options = parse_read_options(settings.topology_flags)
    options = replace(
        options,
        groups=settings.groups or options.groups,
        underlay=settings.underlay or options.underlay,
    )
    risks = read_risks(options, lambda _: None)
    if settings.scheme not in SCHEMES:
        import_function(settings.scheme)
    try:
        network = read_network(settings.topology, note, options) if settings.topology else None
    except InputError as error:
        raise InputError(f"topology: {error}") from None
    saved = read_plan(settings.plan) if settings.plan else None
    if saved and not network:
        described = read_network(settings.plan, lambda _: None)
        network = described.with_weights(saved.tuned_weights)
    if network:
        risks = risks.with_probabilities_of(network)
    return settings, Inventory(network, settings.datapath_ids, risks, saved)


def assignments_in(path: str) -> list[Assignment]:
    """Returns the [mtipfrr] section of an INI file."""
    return [own for section, own in _sections(path) if section.lower() == SECTION]


def stray_settings(config_files: Iterable[str], has_owner: Callable[[str, str], bool]) -> list[str]:
    """Returns a warning for each of our settings in another section, where no app has it."""
    ours = {setting.name for setting in fields(Settings)}
    return [
        f"{own.origin}: {own.name} is ignored under [{section}]; it belongs under [{SECTION}]"
        for path in config_files
        for section, own in _sections(path)
        if section.lower() != SECTION and own.name in ours and not has_owner(section, own.name)
    ]


def _sections(path: str) -> list[tuple[str, Assignment]]:
    text = read_text(path)
    parser = configparser.ConfigParser(
        interpolation=None, default_section="", strict=False, inline_comment_prefixes=("#",)
    )
    try:
        parser.read_string(text, path)
    except configparser.Error as error:
        raise InputError(" ".join(str(error).split())) from None
    # configparser keeps no line numbers.
    lines, section = {}, ""
    for number, line in enumerate(text.splitlines(), 1):
        if header := parser.SECTCRE.match(line.strip()):
            section = header["header"]
        else:
            lines[section, re.split("[=:]", line)[0].strip().lower()] = number
    return [
        (own, Assignment(f"{path}:{lines[own, name]}", name.replace("-", "_"), value.strip("\"'")))
        for own in parser.sections()
        for name, value in parser[own].items()
    ]
