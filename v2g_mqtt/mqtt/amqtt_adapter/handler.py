"""amqtt's protocol handler, with a QoS 1 that neither blocks nor gives up."""

from typing import Any

from amqtt.mqtt import packet_class
from amqtt.mqtt.packet import MQTTFixedHeader, MQTTPacket
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.mqtt.puback import PubackPacket
from amqtt.session import IncomingApplicationMessage, OutgoingApplicationMessage, Session

from v2g_mqtt.mqtt.outbox import MAX_QUEUED_MESSAGES, MAX_UNACKNOWLEDGED


class PatientHandler(BrokerProtocolHandler):
    session: Session

    async def start(self) -> None:
        """Send what is pending. Unlike amqtt's, it starts no reader and awaits no PUBACK."""
        for message in self.session.inflight_out.values():
            await self._send_packet(message.build_publish_packet(dup=True))
        await self._drain()

    async def read_packet(self) -> MQTTPacket[Any, Any, Any] | None:
        """None once the stream has ended."""
        assert self.reader is not None
        header = await MQTTFixedHeader.from_stream(self.reader)
        if header is None:
            return None
        return await packet_class(header).from_stream(self.reader, header)

    async def deliver(self, topic: str, data: bytes | bytearray, qos: int, retain: bool) -> None:
        """While the client is away, QoS 0 is dropped and QoS 1 waits in its session."""
        connected = self.session.transitions.is_connected()
        if qos:
            queue = self.session.retained_messages  # amqtt's name for a session's queue.
            if queue.qsize() == MAX_QUEUED_MESSAGES:
                queue.get_nowait()
            queue.put_nowait(OutgoingApplicationMessage(None, topic, qos, data, retain))
            if connected:
                await self._drain()
        elif connected:
            await self.mqtt_publish(topic, data, qos, retain)

    async def handle_puback(self, puback: PubackPacket) -> None:
        self.session.inflight_out.pop(puback.packet_id, None)
        await self._drain()

    async def _drain(self) -> None:
        queue = self.session.retained_messages
        while not queue.empty() and self.session.inflight_out_count < MAX_UNACKNOWLEDGED:
            message = queue.get_nowait()
            await self.mqtt_publish(message.topic, message.data, message.qos, message.retain)

    async def _handle_qos1_message_flow(
        self, app_message: OutgoingApplicationMessage | IncomingApplicationMessage
    ) -> None:
        if isinstance(app_message, IncomingApplicationMessage):
            await super()._handle_qos1_message_flow(app_message)
            return
        assert app_message.packet_id is not None
        self.session.inflight_out[app_message.packet_id] = app_message
        await self._send_packet(app_message.build_publish_packet())
