"""The package as users get it, away from the checkout."""

import json
import shutil
import subprocess
import sys
import zipfile

import pytest

from support.commands import ROOT

pytestmark = pytest.mark.slow


def sh(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from a source archive, so that a file missing from either shows."""
    source = tmp_path_factory.mktemp("source") / "mtipfrr"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "*.egg-info", "build", "dist")
    )
    sh(sys.executable, "-m", "build", source)
    return next((source / "dist").glob("*.whl"))


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    venv = tmp_path_factory.mktemp("venv")
    sh(sys.executable, "-m", "venv", "--without-pip", venv)
    sh(
        sys.executable,
        "-m",
        "pip",
        "--python",
        venv / "bin/python",
        "install",
        "--no-compile",
        wheel,
    )
    return venv / "bin"


def test_every_installed_name_starts_with_mtipfrr_and_no_module_is_missing(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    assert all(name.startswith("mtipfrr") for name in names)
    assert "mtipfrr_ryu.pth" in names
    core = ROOT / "controller"
    wanted = (path for kind in ("py", "js", "css", "html") for path in core.rglob(f"*.{kind}"))
    assert {str(path.relative_to(core)) for path in wanted} <= set(names)


def test_the_planner_works_from_a_wheel(installed, tmp_path):
    assert json.loads(sh(installed / "mtipfrr", "verify", "sprintus", "--json", cwd=tmp_path))["ok"]


@pytest.mark.lab
def test_the_lab_works_from_a_wheel_on_os_ken(installed, tmp_path):
    (tmp_path / "controller.py").write_text("raise SystemExit('the wrong controller')")
    output = sh(installed / "mtipfrr-lab", "run", "square", "--fail=1-4", "--json", cwd=tmp_path)
    results = json.loads(output)
    assert (results["settings"]["framework"], results["trials"][0]["recovered"]) == ("os-ken", True)
