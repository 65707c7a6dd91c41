import functools
import inspect
import itertools
import os
import signal
import sys

import pytest
from hypothesis import settings

from mtipfrr._errors import InputError
from mtipfrr.cli._main import main
from support.browser import browser_problem, opened

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A shell ignores Ctrl-C for what it starts in the background, and our children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
# The tests start Python hundreds of times, and the threads that NumPy starts spin on every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Each controller would take half a second to load eventlet's resolver, and trio behind it.
os.environ.setdefault("EVENTLET_NO_GREENDNS", "yes")
if sys.version_info < (3, 12):  # Ryu and Mininet need distutils, and that of setuptools is slow.
    os.environ.setdefault("SETUPTOOLS_USE_DISTUTILS", "stdlib")


@functools.cache
def _lab_problem():
    from mtipfrr_lab.testbed._doctor import choose_datapath

    try:
        choose_datapath("user")
    except InputError as error:
        return str(error)
    return None


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Spreads tests/lab evenly between the other files, which compute while the lab waits.

    Those files stay whole, so that their fixtures are made once.
    """
    waiting = [item for item in items if item.path.parent.name == "lab"]
    computing = [item for item in items if item.path.parent.name != "lab"]
    if not computing:
        return
    items.clear()
    passed = placed = 0
    for _, group in itertools.groupby(computing, key=lambda item: item.path):
        file = list(group)
        passed += len(file)
        due = len(waiting) * passed // len(computing)
        items += waiting[placed:due] + file
        placed = due


@pytest.fixture(scope="session", autouse=True)
def _one_font_cache(tmp_path_factory):
    """As root, each run of the lab would index the machine's fonts anew for its plots."""
    os.environ.setdefault("MPLCONFIGDIR", str(tmp_path_factory.mktemp("matplotlib")))


def pytest_runtest_setup(item):
    for marker, check in (("lab", _lab_problem), ("browser", browser_problem)):
        if item.get_closest_marker(marker) and (problem := check()):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(problem)


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """A test marked `lab` runs in namespaces of its own, so it can touch nothing else."""
    if not pyfuncitem.get_closest_marker("lab"):
        return None
    from mtipfrr_lab.testbed._sandbox import isolated

    names = inspect.signature(pyfuncitem.obj).parameters

    def test():
        # Linux shares the cores out among sessions. In that of the tests which compute, this one
        # would read its capture more slowly than it fills.
        os.setsid()
        pyfuncitem.obj(**{name: pyfuncitem.funcargs[name] for name in names})

    isolated(test)
    return True


@pytest.fixture(scope="module")
def _browser():
    with opened("about:blank") as page:
        yield page


@pytest.fixture
def page(_browser):
    yield _browser
    errors = _browser.errors()
    _browser.driver.get("about:blank")
    assert errors == []


@pytest.fixture
def run(capsys):
    """Runs `mtipfrr` in this process. Returns its output, or its message if the input is bad."""

    def run(*arguments, status=0):
        assert main(list(map(str, arguments))) == status
        output = capsys.readouterr()
        return output.err if status == 2 else output.out

    return run
