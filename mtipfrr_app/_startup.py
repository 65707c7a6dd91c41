"""Settings from files and flags, checked before anything listens."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from dataclasses import replace

from mtipfrr._errors import InputError
from mtipfrr.cli._arguments import parse_read_options
from mtipfrr.cli._console import note
from mtipfrr.control._inventory import Inventory
from mtipfrr.control._settings import Assignment, Settings, is_loopback, parse_settings
from mtipfrr.network._load import load_network, load_risks
from mtipfrr.network._plan_file import read_plan
from mtipfrr.schemes._registry import SCHEMES, load_function
from mtipfrr_app._config_file import assignments_in

# How mtipfrr-controller hands its flags to the app, which the framework's own launcher creates.
FLAGS_VARIABLE = "_MTIPFRR_FLAGS"
# Unlike a flag, a variable does not show in the list of processes.
_TOKEN_VARIABLE = "MTIPFRR_HTTP_TOKEN"


def read_settings(config_files: Iterable[str]) -> Settings:
    assignments = [assignment for path in config_files for assignment in assignments_in(path)]
    if token := os.environ.get(_TOKEN_VARIABLE):
        assignments.append(Assignment(_TOKEN_VARIABLE, "http_token", token))
    assignments += map(Assignment._make, json.loads(os.environ.get(FLAGS_VARIABLE, "[]")))
    return parse_settings(assignments)


def load_settings(config_files: Iterable[str]) -> tuple[Settings, Inventory]:
    """With the files that they name."""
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
    risks = load_risks(options, lambda _: None)
    if settings.scheme not in SCHEMES:
        load_function(settings.scheme)
    try:
        network = load_network(settings.topology, note, options) if settings.topology else None
    except InputError as error:
        raise InputError(f"topology: {error}") from None
    saved = read_plan(settings.plan) if settings.plan else None
    network = network or (saved.network if saved else None)
    risks = risks.with_probabilities_of(network) if network else risks
    return settings, Inventory(network, settings.datapath_ids, risks, saved)
