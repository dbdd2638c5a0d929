"""The stand-ins on real sockets, each in a thread: paho for MQTT, the `ocpp` library for OCPP."""

import asyncio
import threading
from contextlib import contextmanager, suppress

import paho.mqtt.client as paho
from ocpp.charge_point import camel_to_snake_case, snake_to_camel_case
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed
from websockets.headers import build_authorization_basic

from tests.live.bridges.ocpp_boxes import OcppBox
from tests.live.support import PASSWORD, paho_client

TICK_S = 0.2


@contextmanager
def plugged_in(box, name, port, password=PASSWORD):
    stop = threading.Event()
    speak = _speak_ocpp if isinstance(box, OcppBox) else _speak_mqtt
    thread = threading.Thread(target=speak, args=(box, name, password, port, stop))
    thread.start()
    try:
        yield box
    finally:
        stop.set()
        thread.join()


def ocpp_login(name, port, password=PASSWORD):
    """The arguments of `connect`."""
    return {
        "uri": f"ws://127.0.0.1:{port}/{name}",
        "subprotocols": ["ocpp1.6"],
        "additional_headers": {"Authorization": build_authorization_basic(name, password)},
        "proxy": None,
    }


def _speak_mqtt(box, name, password, port, stop):
    with paho_client(box.base, reconnect_on_failure=False) as client:
        _speak_through(client, box, name, password, port, stop)


def _speak_through(client, box, name, password, port, stop):
    client.username_pw_set(name, password)
    if box.will:
        client.will_set(*box.will, retain=True)

    def on_connect(*_):
        client.subscribe([(topic_filter, 0) for topic_filter in box.filters])
        box.on_connect()

    client.on_connect = on_connect
    client.on_message = lambda _, __, one: box.on_message(one.topic, one.payload.decode())
    box.send = lambda topic, text, retain: client.publish(topic, text, retain=retain)
    client.connect("127.0.0.1", port)
    ticked_s = box.now()
    while not stop.is_set() and client.loop(TICK_S) == paho.MQTT_ERR_SUCCESS:
        if box.now() > ticked_s + TICK_S:
            ticked_s = box.now()
            box.tick()
    client.disconnect()


class Point(ChargePoint):
    def __init__(self, name, websocket, box):
        super().__init__(name, websocket)
        self.box = box

    @on("GetConfiguration")
    def on_get_configuration(self, **fields):
        return self._ask_box("GetConfiguration", fields)

    @on("ChangeConfiguration")
    def on_change_configuration(self, **fields):
        return self._ask_box("ChangeConfiguration", fields)

    @on("TriggerMessage")
    def on_trigger_message(self, **fields):
        return self._ask_box("TriggerMessage", fields)

    @on("SetChargingProfile")
    def on_set_charging_profile(self, **fields):
        return self._ask_box("SetChargingProfile", fields)

    @on("RemoteStartTransaction")
    def on_remote_start_transaction(self, **fields):
        return self._ask_box("RemoteStartTransaction", fields)

    def _ask_box(self, action, fields):
        answer = self.box.on_call(action, snake_to_camel_case(fields))
        self.box.tick()
        return getattr(call_result, action)(**camel_to_snake_case(answer))


def _speak_ocpp(box, name, password, port, stop):
    async def talk(point, calls):
        while not stop.is_set():
            while calls:
                action, payload = calls.pop(0)
                request = getattr(call, action)(**camel_to_snake_case(payload))
                box.on_answer(snake_to_camel_case(vars(await point.call(request, suppress=False))))
            await asyncio.sleep(TICK_S)
            box.tick()

    async def main():
        async with connect(**ocpp_login(name, port, password)) as websocket:
            point, calls = Point(name, websocket, box), []
            box.send = lambda *one: calls.append(one)
            box.on_connect()
            tasks = [asyncio.create_task(one) for one in (point.start(), talk(point, calls))]
            done, pending = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in pending:
                task.cancel()
            for task in done:
                with suppress(ConnectionClosed):
                    task.result()

    asyncio.run(main())
