"""What the docs repeat of the code, and their links."""

import re
import shlex
from dataclasses import fields

import pytest

from mtipfrr.cli import _main
from mtipfrr.control._settings import RESTART, Settings
from mtipfrr.control.machine._machine import as_markdown
from mtipfrr_app.cli import _controller as controller_cli
from mtipfrr_lab.cli import _main as lab_cli
from support.commands import ROOT


def table_rows(page):
    lines = (ROOT / "docs" / page).read_text().splitlines()
    return [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines]


def test_every_setting_is_documented_with_its_default():
    rows = table_rows("controller.md")
    for setting in fields(Settings):
        assert [setting.name, setting.metadata["text"], setting.metadata["help"]] in rows


def test_the_settings_that_need_a_restart_are_listed():
    listed = (ROOT / "docs/deployment.md").read_text().split("These need a restart:")[1]
    expected = {own.name for own in fields(Settings) if own.metadata["takes_effect"] is RESTART}
    assert set(re.findall(r"`(\w+)`", listed.split(".")[0])) == expected


def test_the_state_machine_is_printed_from_its_table():
    assert as_markdown() in (ROOT / "docs/architecture.md").read_text()


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        path = page.parent / (name or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_command_in_the_docs_has_flags_that_exist():
    parsers = {"mtipfrr": _main, "mtipfrr-lab": lab_cli, "mtipfrr-controller": controller_cli}
    blocks = (
        b for page in PAGES for b in re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)
    )
    text = "\n".join(blocks).replace("sudo ", "").replace("./run lab", "mtipfrr-lab")
    lines = re.findall(r"^mtipfrr[^>&\n]*", text.replace("\\\n", ""), re.MULTILINE)
    assert len(lines) > 30
    for program, *words in (shlex.split(line, comments=True) for line in lines):
        parsers[program].build_parser().parse_args(words)
