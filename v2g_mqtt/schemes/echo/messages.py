from v2g_mqtt.bus.message import Message


class Ping(Message, code=16, kind="request"):
    """From a vehicle to the micro-grid."""


class Pong(Message, code=17, kind="reply"):
    """The answer to the ping of the same round."""
