"""Each fault of amqtt 0.12.1 is shown in the stock broker, and shown closed in the adapter."""

import asyncio
import socket
from contextlib import suppress
from functools import partial

import anyio
import pytest
from amqtt.broker import Broker

from benchmarks.stock_amqtt import open_stock_amqtt
from tests.mqtt.bench import Bench, open_bench, play
from v2g_mqtt.clock.clock import Clock
from v2g_mqtt.mqtt.amqtt_adapter import open_amqtt
from v2g_mqtt.mqtt.packets import (
    ConnAck,
    Connect,
    Disconnect,
    PingReq,
    Publish,
    ReturnCode,
    SubAck,
    Subscribe,
)

WILL = Publish("status", b"gone")
SURE = Publish("a", b"x", 1, packet_id=1)
PERSISTENT = {"clean_session": False, "username": "user"}
NAMED = {"username": "user"}

open_stock_with_login = partial(open_stock_amqtt, allow_anonymous=False)


def fault(*, stock, adapter, open_stock=open_stock_amqtt, open_adapter=open_amqtt):
    """Makes a test of a script, from what it returns on each broker."""

    def decorate(script):
        @pytest.mark.asyncio
        async def test():
            for open_server, expected in ((open_stock, stock), (open_adapter, adapter)):
                async with open_bench(open_server) as bench:
                    assert await script(bench) == expected

        return test

    return decorate


@fault(stock=[Publish("bid", b"sealed", retain=True)], adapter=[])
async def test_retained_messages_for_the_filters_of_others(bench):
    auctioneer = await bench.join("auctioneer", ("bid", 0))
    await auctioneer.send(Publish("bid", b"sealed", retain=True))
    return (await bench.dial().send(Connect("rival")))[1:]


@fault(stock=[1], adapter=[0])
async def test_delivery_at_the_subscribers_qos(bench):
    car = await bench.join("car", ("a", 1))
    return [message.qos for message in await car.send(Publish("a", b"x"))]


@fault(stock=2, adapter=1)
async def test_a_copy_for_each_overlapping_filter(bench):
    car = await bench.join("car", ("a", 0), ("#", 0))
    return len(await car.send(Publish("a", b"x")))


@fault(stock=[], adapter=[WILL])
async def test_keep_alive_is_not_enforced(bench):
    watcher = await bench.join("watcher", ("status", 0))
    await bench.join("car", keep_alive_s=10, will=WILL)
    await bench.wait(100)
    return watcher.take()


@pytest.mark.parametrize("clean", [True, False])
def test_a_session_is_taken_before_the_login_is_checked(clean):
    async def script(bench):
        car = await bench.join("car", ("a", 0), **PERSISTENT)
        stranger = bench.dial()
        [refusal] = await stranger.send(Connect("car", clean_session=clean))
        assert refusal.code == ReturnCode.NOT_AUTHORISED
        assert stranger.closed
        return await car.send(Publish("a", b"x"))

    guarded = partial(open_amqtt, authenticate=lambda _, username, __: username is not None)
    assert play(open_stock_with_login, script) == []
    assert play(guarded, script) == [Publish("a", b"x")]


def test_authenticate_gets_the_login_as_it_was_sent():
    logins = []

    def authenticate(*login):
        logins.append(login)
        return True

    async def script(bench):
        await bench.join("car", username="é", password=b"\xff\0")
        await bench.join("")

    play(partial(open_amqtt, authenticate=authenticate), script)
    assert logins == [("car", "é", b"\xff\0"), ("", None, None)]


@fault(stock=[], adapter=[SURE._replace(duplicate=True)], open_stock=open_stock_with_login)
async def test_a_puback_is_given_up(bench):
    car = await bench.join("car", ("a", 1), **PERSISTENT)
    await car.send(SURE)
    await bench.wait(6)
    await car.lose()
    return (await bench.dial().send(Connect("car", **PERSISTENT)))[1:]


async def queued_while_away(bench, *then):
    await (await bench.join("car", ("a", 1), **PERSISTENT)).lose()
    await (await bench.join("grid", **NAMED)).send(SURE)
    return (await bench.dial().send(Connect("car", **PERSISTENT), *then))[1:]


@fault(stock=[], adapter=[SURE])
async def test_nothing_is_queued_for_an_anonymous_session(bench):
    return await queued_while_away(bench)


@fault(stock=[SURE._replace(retain=True)], adapter=[SURE], open_stock=open_stock_with_login)
async def test_queued_messages_are_marked_as_retained(bench):
    return await queued_while_away(bench)


@fault(stock=False, adapter=True, open_stock=open_stock_with_login)
async def test_requests_wait_until_the_queue_is_acknowledged(bench):
    return SubAck(2, (0,)) in await queued_while_away(bench, Subscribe(2, (("b", 0),)))


@fault(stock=False, adapter=True)
async def test_messages_just_before_a_disconnect_are_lost(bench):
    grid, car = await bench.join("grid", ("a", 0)), await bench.join("car")
    messages = [Publish("a", bytes([n])) for n in range(10)]
    await car.send(*messages, Disconnect())
    return grid.take() == messages


@fault(stock=(False, []), adapter=(True, [WILL]))
async def test_a_clean_takeover_leaves_the_older_connection_open(bench):
    watcher, older = await bench.join("watcher", ("status", 0)), await bench.join("car", will=WILL)
    await bench.join("car")
    return older.closed, watcher.take()


@fault(stock=[ConnAck(session_present=True)], adapter=[ConnAck()])
async def test_a_clean_session_outlives_its_connection(bench):
    await (await bench.join("car")).lose()
    return await bench.dial().send(Connect("car", clean_session=False))


@fault(stock=[], adapter=[WILL._replace(retain=True)], open_stock=open_stock_with_login)
async def test_a_resumed_session_forgets_to_retain_its_will(bench):
    await (await bench.join("car", **PERSISTENT)).lose()
    car = bench.dial()
    await car.send(Connect("car", will=WILL._replace(retain=True), **PERSISTENT))
    await car.lose()
    watcher = await bench.join("watcher", **NAMED)
    return (await watcher.send(Subscribe(1, (("status", 0),))))[1:]


@fault(stock=False, adapter=True)
async def test_a_malformed_packet_leaves_the_connection_open(bench):
    car = await bench.join("car")
    await car.send(b"\x30\x03\x00\x01\xff")
    return car.closed


@fault(stock=([], False), adapter=([Publish("a", b"")], False))
async def test_a_dollar_topic_leaves_its_publisher_connected_and_unheard(bench):
    car = await bench.join("car", ("a", 0))
    await car.send(Publish("$x", b""))
    return await car.send(Publish("a", b"")), car.closed


@fault(stock=True, adapter=False)
async def test_an_idle_broker_wakes_every_second(bench):
    await bench.wait(10)
    return bench.clock.step()


def test_every_filter_is_scanned_on_each_publish(monkeypatch):
    compared = []
    monkeypatch.setattr(Broker, "_matches", lambda _, *pair: compared.append(pair))

    async def script(bench):
        compared.clear()
        cars = [await bench.join(f"car{n}", (f"to/{n}", 0)) for n in range(20)]
        await cars[0].send(Publish("elsewhere", b""))
        return len(compared)

    assert play(open_stock_amqtt, script) == 20
    assert play(open_amqtt, script) == 0


@pytest.mark.parametrize("ending", ["return", "raise", "cancel"])
@pytest.mark.asyncio
async def test_leaving_leaves_nothing_behind(ending, caplog, monkeypatch):
    clock = asyncio.get_running_loop().clock
    monkeypatch.delattr(socket, "socket")
    with anyio.CancelScope() as scope, suppress(KeyError):
        async with open_amqtt(clock) as server:
            bench = Bench(clock, server)
            await bench.join("car", will=WILL)
            await (await bench.join("watcher", ("#", 1))).send(SURE, b"\x30\x09half")
            bench.log.clear()
            if ending == "raise":
                raise KeyError
            if ending == "cancel":
                scope.cancel()
                await anyio.sleep_forever()
    assert (bench.log, len(asyncio.all_tasks())) == ([(0, 0, None), (0, 1, None)], 1)
    assert not caplog.records


def test_it_runs_on_an_ordinary_loop_and_keeps_the_clocks_time():
    async def main():
        clock = Clock()
        async with open_amqtt(clock) as server:
            car = Bench(clock, server).dial()
            for packet in (Connect("car", keep_alive_s=60), PingReq()):
                asyncio.get_running_loop().call_soon(car.feed, packet.encode())
                await asyncio.sleep(0)
            clock.run_until(90)
            return len(car.take()), car.closed

    assert asyncio.run(main()) == (2, True)
