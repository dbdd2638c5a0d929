"""The calls of umqtt.simple that the charger makes, since pip cannot install that library.

It runs under MicroPython. A real one on MICROPYPATH comes first.
"""

import socket
import struct


class MQTTException(Exception):  # noqa: N818
    pass


def counted(text):
    data = text.encode() if isinstance(text, str) else text
    return struct.pack(">H", len(data)) + data


class MQTTClient:
    def __init__(self, client_id, server, port, user, password, keepalive, ssl):
        self.address, self.tls, self.stream = (server, port), ssl, None
        self.head = counted("MQTT") + b"\x04\xe6" + struct.pack(">H", keepalive)
        self.head += counted(client_id)
        self.login = counted(user) + counted(password)

    def set_last_will(self, topic, payload, retain):
        assert retain
        self.will = counted(topic) + counted(payload)

    def set_callback(self, callback):
        self.callback = callback

    def connect(self, timeout):
        if self.stream:
            self.stream.close()
        self.stream = socket.socket()
        self.stream.settimeout(timeout)
        self.stream.connect(socket.getaddrinfo(*self.address)[0][-1])
        if self.tls:
            self.stream = self.tls.wrap_socket(self.stream, server_hostname=self.address[0])
        self.write(0x10, self.head + self.will + self.login)
        if code := self.stream.read(4)[3]:
            raise MQTTException(code)

    def subscribe(self, topic_filter, qos):
        self.write(0x82, b"\0\1" + counted(topic_filter) + bytes([qos]))

    def publish(self, topic, payload, retain):
        self.write(0x30 | retain, counted(topic) + payload)

    def ping(self):
        self.write(0xC0, b"")

    def check_msg(self):
        self.stream.setblocking(False)
        first = self.stream.read(1)
        self.stream.setblocking(True)
        if first is None:
            return
        if not first:
            raise OSError(-1)
        length = self.stream.read(1)[0]
        assert length < 128
        body = self.stream.read(length) if length else b""
        if first[0] >> 4 == 3:
            end = 2 + body[1]
            packet_id = body[end : end + 2] if first[0] & 6 else b""
            self.callback(body[2:end], body[end + len(packet_id) :])
            if packet_id:
                self.write(0x40, packet_id)

    def write(self, first, body):
        assert len(body) < 128
        self.stream.write(bytes([first, len(body)]) + body)
