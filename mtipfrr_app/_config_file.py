"""Settings as they stand in a config file, each with its line."""

from __future__ import annotations

import configparser
import re

from mtipfrr._errors import InputError
from mtipfrr._text import read_text
from mtipfrr.control._settings import SECTION, Assignment


def assignments_in(path: str) -> list[Assignment]:
    """The [mtipfrr] section of an INI file."""
    text = read_text(path)
    parser = configparser.ConfigParser(
        interpolation=None, default_section="", strict=False, inline_comment_prefixes=("#",)
    )
    try:
        parser.read_string(text, path)
    except configparser.Error as error:
        raise InputError(" ".join(str(error).split())) from None
    # configparser keeps no line numbers.
    lines, ours = {}, False
    for number, line in enumerate(text.splitlines(), 1):
        if header := parser.SECTCRE.match(line.strip()):
            ours = header["header"].lower() == SECTION
        elif ours:
            lines[re.split("[=:]", line)[0].strip().lower()] = number
    return [
        Assignment(f"{path}:{lines[name]}", name.replace("-", "_"), value.strip("\"'"))
        for section in parser.sections()
        if section.lower() == SECTION
        for name, value in parser[section].items()
    ]
