"""Tables in the docs that repeat the code."""

from dataclasses import fields

from mtipfrr.control._machine import TRANSITIONS, Input, State
from mtipfrr.control._settings import Settings
from support.commands import ROOT


def table_rows(page):
    lines = (ROOT / "docs" / page).read_text().splitlines()
    return [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines]


def test_every_setting_is_documented_with_its_default():
    rows = table_rows("controller.md")
    for setting in fields(Settings):
        assert [setting.name, setting.metadata["text"], setting.metadata["help"]] in rows


def test_the_state_machine_is_drawn_from_its_table():
    rows = table_rows("architecture.md")
    assert ["From", *(cause.value for cause in Input)] in rows
    for state in State:
        targets = (TRANSITIONS.get((state, cause)) for cause in Input)
        assert [state.name, *(target.name if target else "" for target in targets)] in rows
