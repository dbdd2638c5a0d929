"""Bridges for chargers and plugs that speak MQTT in their own way."""
