"""The real planning process, with a scheme that hangs or dies. These need no root."""

import asyncio

import pytest

from bench import Bench

SCHEMES = {
    "hangs": ("signal.pthread_sigmask(0, {signal.SIGUSR1}); time.sleep(999)", "its deadline"),
    "dies": ("os.kill(os.getpid(), signal.SIGKILL)", "the planning process ended with -9"),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("framework", "fate"), [("ryu", "hangs"), ("ryu", "dies"), ("os-ken", "hangs")]
)
def test_the_network_is_protected_and_the_cause_is_named(framework, fate, tmp_path):
    body, cause = SCHEMES[fate]
    (path := tmp_path / "bad.py").write_text(f"import os, signal, time\ndef f(network): {body}")
    bench = Bench(12)

    def protected_with(links):
        return bench.wait(lambda s: s["protected"] and len(s["links"]) == links, 90)

    async def run():
        flags = [f"--framework={framework}", f"--scheme={path}:f"]
        if fate == "hangs":
            flags.append("--plan-deadline=0.5")
        async with bench.controller(flags):
            await protected_with(len(bench.links))
            for switch, port in bench.links[:2]:
                switch.set_link(port, alive=False)
            return await protected_with(len(bench.links) - 2)

    problems = asyncio.run(run())["problems"]
    assert [p for p in problems if p["kind"] == "planning" and cause in p["detail"]]
    assert bench.disconnections == 0
