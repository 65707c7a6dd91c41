"""Start the app under Ryu's own manager, or under os-ken, which no longer has one."""

from __future__ import annotations

import atexit
import logging
import os
import signal
import sys
from importlib import import_module
from typing import NoReturn

_APP = "mtipfrr_app.app"

# eventlet must patch the standard library before anything uses it, hence a fresh interpreter.
_RUN_RYU = (
    "import sys; del sys.path[0]; from mtipfrr_app._ryu_compat import restore_eventlet_name; "
    "restore_eventlet_name(); from ryu.cmd.manager import main; main(prog='mtipfrr-controller')"
)


def launch(framework: str, options: list[str]) -> NoReturn:
    """`options` are flags that both frameworks know."""
    if framework == "ryu":
        os.execv(sys.executable, [sys.executable, "-c", _RUN_RYU, *options, _APP])
    os.environ["OSKEN_HUB_TYPE"] = "native"
    manager = import_module("os_ken.base.app_manager").AppManager.get_instance()
    import_module("os_ken.controller.controller")  # Registers the flags.
    import_module("os_ken.cfg").CONF(args=options, project="os_ken")
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    # Blocked before any thread starts, so that only this thread receives them.
    stop_signals = {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, stop_signals)
    manager.load_apps([_APP])
    manager.instantiate_apps(**manager.create_contexts())
    signal.sigwait(stop_signals)
    # os-ken's threads cannot be stopped, and a normal exit would wait for them for ever.
    atexit._run_exitfuncs()
    os._exit(0)
