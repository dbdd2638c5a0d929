"""MQTT 3.1.1: packets, the client and the embedded brokers."""
