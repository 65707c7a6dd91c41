"""Several connections with one datapath id, on real sockets. These need no root."""

import asyncio

import pytest

from bench import Bench
from support import frames
from support.processes import each_framework
from wire_switch import WireSwitch


def duplicates(status):
    return [p["detail"] for p in status["problems"] if p["kind"] == "duplicate datapath id"]


async def auxiliary_connection(bench, holder):
    extra = WireSwitch(holder.dpid)
    extra.auxiliary = 1
    await extra.connect(holder._controller_port)
    await asyncio.sleep(0.3)
    extra.packet_in(1, frames.arp_request("02:00:00:00:00:01", "10.0.0.1", "10.0.0.1"))
    status = await bench.wait(lambda status: status["hosts"], 10)
    assert (status["hosts"][0]["switch"], duplicates(status)) == ("s1", [])
    assert extra.disconnections == extra.tables.changes == 0
    extra.leave()


async def second_switch(bench, holder):
    twin = WireSwitch(holder.dpid)
    await twin.connect(holder._controller_port)
    (problem,) = duplicates(await bench.wait(duplicates, 10))
    assert "127.0.0.1 has the id of s1" in problem
    await asyncio.sleep(2.5)
    assert twin.disconnections == twin.tables.changes == 0
    twin.leave()
    await bench.wait(lambda status: not duplicates(status), 10)


async def reboot_that_leaves_the_old_connection_open(bench, holder):
    rebooted, rules = WireSwitch(holder.dpid), holder.tables.rules
    rebooted.alive, rebooted.peers = holder.alive, holder.peers
    for port, (peer, number) in holder.peers.items():
        peer.peers[number] = (rebooted, port)
    holder._transport.pause_reading()
    await rebooted.connect(holder._controller_port)
    await bench.wait(lambda status: rebooted.tables.rules == rules and status["protected"], 8)
    rebooted.leave()


@pytest.mark.slow
@each_framework
def test_a_connection_keeps_its_place_for_as_long_as_it_answers(framework):
    bench = Bench(4)

    async def run():
        async with bench.controller([f"--framework={framework}"]) as process:
            await bench.quiet()
            for newcomer in (auxiliary_connection, second_switch):
                await newcomer(bench, bench.switches[0])
                assert (await bench.quiet())["protected"]
                assert bench.disconnections == 0
            await reboot_that_leaves_the_old_connection_open(bench, bench.switches[0])
            assert process.log().count("has the datapath id of s1") == 1
            assert "Traceback" not in process.log()

    asyncio.run(run())
