"""The operator's commands, against a running controller with modelled switches on its sockets."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from bench import Bench
from mtipfrr._errors import NotNow
from mtipfrr.terminal._admin import ask
from mtipfrr_app.cli._main import main

pytestmark = pytest.mark.slow


def test_drain_what_if_status_path_and_forget(capsys, tmp_path):
    (network := tmp_path / "network.txt").write_text("s1 s2\ns1 s2\ns2 s3\ns3 s1\ns3 s4\n")
    bench = Bench(str(network))

    async def say(*words, code=0):
        assert await asyncio.to_thread(main, [*words, f"--admin-socket={bench._admin}"]) == code
        return "".join(capsys.readouterr())

    async def condition():
        return " ".join((await say("status")).splitlines()[0].split())

    async def drain_by_each_name():
        for name, link in (("s1-s2/2", "1:3-2:3"), ("2:2", "1:2-2:2"), ("0x3:2", "2:4-3:2")):
            assert await say("drain", name) == f"{name} is drained\n"
            assert [k["id"] for k in (await bench.status())["links"] if k["drained"]] == [link]
            await say("undrain", name)
        assert "not a known" in await say("drain", "s1-s2/3", code=2)

    async def ask_what_if():
        assert "rerouted s2 > s3," in " ".join((await say("what-if", "s2-s3")).split())
        assert "10.0.0.4 at s4" in await say("what-if", "s1-s2", "s3-s4", code=1)
        assert (await say("what-if")).splitlines()[1].startswith("switch s3 ")
        assert "without s3-s4, hosts are cut off: 10.0.0.4 at s4" in await say(
            "drain", "s3-s4", code=1
        )
        await say("undrain", "s3-s4")
        for command in ("demands", "rebalance"):
            assert "set measure" in await say(command, code=2)
        with ThreadPoolExecutor(16) as pool:
            questions = [
                asyncio.wrap_future(pool.submit(ask, bench._admin, "what-if")) for _ in range(16)
            ]
            answers = await asyncio.gather(*questions, return_exceptions=True)
        assert {type(answer) for answer in answers} == {dict, NotNow}

    async def lose_a_switch():
        assert await say("path", "10.0.0.1", "10.0.0.4") == "delivered: s1 > s3 > s4\n"
        assert "has sent anything" in await say("path", "10.0.0.1", "10.9.9.9", code=2)
        assert "listed as lost" in await say("forget", "s4", code=2)
        switch, port = bench.links[-1]
        switch.set_link(port, alive=False)
        await bench.quiet()
        cause = "switch s4 is in another part of the network"
        assert (
            await condition()
            == f"condition outage: 1 host is out of reach: {cause}; failed links: s3-s4"
        )
        assert (await say("path", "10.0.0.1", "10.0.0.4", code=1)).endswith(f": {cause}\n")
        bench.switches[3].leave()
        await bench.wait(lambda status: status["lost_switches"], 30)
        assert "unreachable: switch s4 is dead" in await say("path", "10.0.0.1", "10.0.0.4", code=1)
        await bench.quiet()
        assert await say("forget", "s4") == "s4 is forgotten; the condition is ok\n"

    async def session():
        async with bench.controller(["--scheme=mrc"]):
            await bench.quiet()
            await bench.add_hosts()
            assert await condition() == "condition ok: all known hosts are connected"
            await drain_by_each_name()
            await ask_what_if()
            await lose_a_switch()

    asyncio.run(session())


def test_the_help_names_each_way_to_name_a_link(capsys):
    for command in ("drain", "undrain", "forget"):
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert {"A-B/2", "DPID:PORT"} <= set(capsys.readouterr().out.split())
